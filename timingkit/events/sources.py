"""Several streams as one, each a run (or several) of its own, seen through a window of time."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from timingkit.events.batch import Batch, Stream, as_one_batch
from timingkit.events.facts import Facts
from timingkit.events.time_window import TimeWindow
from timingkit.findings import catalogue
from timingkit.model.unpatched import real_epoch_time


class Sources:
    def __init__(self, streams: Sequence[Stream]) -> None:
        self.streams = streams
        self.is_in_memory = all(isinstance(stream, Batch) for stream in streams)

    def batches(self, window: TimeWindow) -> Iterator[Batch]:
        for number, stream in enumerate(self.streams, 1):
            batches = stream.batches() if window == TimeWindow() else _batches_in_window(window, stream)
            yield from batches if len(self.streams) == 1 else _with_numbered_runs(batches, number)

    def whole(self, window: TimeWindow | None = None) -> Batch:
        return as_one_batch(self.batches(window or TimeWindow()))


def _batches_in_window(window: TimeWindow, stream: Stream) -> Iterator[Batch]:
    oldest, newest = stream.span()
    if oldest > newest:
        # Nothing has ended, though something may be in flight.
        oldest = newest = real_epoch_time()
    since = window.since.given(newest)
    until = window.until.given(newest)
    first = max(since, oldest)
    last = min(until, newest)
    if first <= last:
        findings = [catalogue.CHOSEN_WINDOW(since=first, until=last)]
    else:
        findings = [catalogue.EMPTY_WINDOW(since=oldest, until=newest)]
    if stream.is_live and window.since.is_relative:
        idle = real_epoch_time() - newest
        if idle > -window.since.seconds:
            findings.append(catalogue.STALE_WINDOW(idle=idle))
    covered_until = min(until, real_epoch_time()) if stream.is_live and until < math.inf else last
    is_windowed = since > oldest or until <= newest
    for table, facts in stream.batches(since, until):
        facts = _facts_between(facts, since, until).with_findings(*findings)
        if facts.omitted and (since > -math.inf or until <= newest):
            # There is no telling which of the omitted events were inside the window.
            unknown = [catalogue.WINDOW_NOT_HELD(since=oldest)] if since < oldest else []
            facts = facts.with_evicted(()).with_findings(*unknown)
        if since > oldest:
            facts = dataclasses.replace(facts, complete_since=max(since, facts.complete_since or since))
        yield Batch(table, dataclasses.replace(facts, is_windowed=is_windowed, window=(first, covered_until)))


def _facts_between(facts: Facts, since: float, until: float) -> Facts:
    going = [each for each in facts.in_flight if each.start < until and each.start + each.age >= since]
    return dataclasses.replace(
        facts,
        in_flight=tuple(each._replace(age=min(each.age, until - each.start)) for each in going),
        died=tuple(each for each in facts.died if since <= each.time < until),
    )


def _with_numbered_runs(batches: Iterator[Batch], number: int) -> Iterator[Batch]:
    new_labels: dict[str | None, str] = {}
    for table, facts in batches:
        codes = np.zeros(len(table), np.intp)
        labels = [str(number)]
        if "run" in table and len(table):
            codes, old_labels = pd.factorize(table["run"], use_na_sentinel=False)
            labels = [new_labels.setdefault(str(label), f"{number}.{len(new_labels) + 1}") for label in old_labels]
        runs = [each.run for each in facts.in_flight] + [each.run for each in facts.died]
        latest = [str(number), *new_labels.values()][-1]
        renamed = {run: new_labels.get(run, latest) for run in runs}
        run_column = pd.Categorical.from_codes(codes, pd.Index(labels))
        yield Batch(table.assign(run=run_column), facts.with_runs_renamed(renamed.get))
