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
            batches = stream.batches() if window == TimeWindow() else _through(window, stream)
            yield from batches if len(self.streams) == 1 else _numbered(batches, number)

    def whole(self, window: TimeWindow | None = None) -> Batch:
        return as_one_batch(self.batches(window or TimeWindow()))


def _through(window: TimeWindow, stream: Stream) -> Iterator[Batch]:
    oldest, newest = stream.span()
    if oldest > newest:  # nothing has ended, though something may be in flight
        oldest = newest = real_epoch_time()
    since = window.since.given(newest)
    until = window.until.given(newest)
    first = max(since, oldest)
    last = min(until, newest)
    findings = [
        catalogue.CHOSEN_WINDOW(since=first, until=last)
        if first <= last
        else catalogue.EMPTY_WINDOW(since=oldest, until=newest)
    ]
    if stream.is_live and window.since.is_relative and (idle := real_epoch_time() - newest) > -window.since.seconds:
        findings.append(catalogue.STALE_WINDOW(idle=idle))
    covered = first, min(until, real_epoch_time()) if stream.is_live and until < math.inf else last
    for table, facts in stream.batches(since, until):
        facts = _within(facts, since, until).with_findings(*findings)
        if facts.omitted and (since > -math.inf or until <= newest):  # there is no telling which of them were inside
            unknown = [catalogue.WINDOW_NOT_HELD(since=oldest)] if since < oldest else []
            facts = facts.with_evicted(()).with_findings(*unknown)
        if since > oldest:
            facts = dataclasses.replace(facts, complete_since=max(since, facts.complete_since or since))
        yield Batch(table, dataclasses.replace(facts, is_windowed=since > oldest or until <= newest, window=covered))


def _within(facts: Facts, since: float, until: float) -> Facts:
    going = [each for each in facts.in_flight if each.start < until and each.start + each.age >= since]
    return dataclasses.replace(
        facts,
        in_flight=tuple(each._replace(age=min(each.age, until - each.start)) for each in going),
        died=tuple(each for each in facts.died if since <= each.time < until),
    )


def _numbered(batches: Iterator[Batch], number: int) -> Iterator[Batch]:
    new: dict[str | None, str] = {}
    for table, facts in batches:
        codes = np.zeros(len(table), np.intp)
        labels = [str(number)]
        if "run" in table and len(table):
            codes, old = pd.factorize(table["run"], use_na_sentinel=False)
            labels = [new.setdefault(str(label), f"{number}.{len(new) + 1}") for label in old]
        runs = [each.run for each in facts.in_flight] + [each.run for each in facts.died]
        renamed = {run: new.get(run, [str(number), *new.values()][-1]) for run in runs}
        yield Batch(
            table.assign(run=pd.Categorical.from_codes(codes, pd.Index(labels))), facts.with_runs_renamed(renamed.get)
        )
