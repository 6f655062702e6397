"""How events travel inside the library: as a batch, with their run's facts beside them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from timingkit.events.facts import Facts
from timingkit.events.table import checked, concatenated
from timingkit.findings import catalogue
from timingkit.model.errors import InputError
from timingkit.model.formatting import listing

_MOST_RUNS_LISTED = 12


class Stream(Protocol):
    """Events that can be gone through more than once, a batch at a time. The facts may come with any batch."""

    @property
    def is_live(self) -> bool:
        """Say whether a process is still adding to it."""

    def span(self) -> tuple[float, float]:
        """Say when its first and its last event ended."""

    def batches(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Batch]:
        """Give at least one batch, with the events that ended between these times."""


class Batch(NamedTuple):
    """`table` has the standard types that `checked` gives, and nothing in its `attrs`. It is a `Stream` of itself."""

    table: pd.DataFrame
    facts: Facts

    @property
    def is_live(self) -> bool:
        return False

    def _ends(self) -> Any:
        ends = self.table["start"].to_numpy() + np.nan_to_num(self.table["duration"].to_numpy())
        if np.isnan(ends).any():
            raise InputError("Some of these events have no timestamps, so no window of time can be chosen.")
        return ends

    def span(self) -> tuple[float, float]:
        ends = self._ends()
        return float(ends.min(initial=math.inf)), float(ends.max(initial=-math.inf))

    def batches(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Batch]:
        if math.isinf(since) and math.isinf(until):
            yield self
        else:
            ends = self._ends()
            inside = self.table[(ends >= since) & (ends < until)]
            yield Batch(inside.reset_index(drop=True), self.facts)


def as_one_batch(batches: Iterable[Batch]) -> Batch:
    parts = list(batches)
    if len(parts) == 1:
        return parts[0]
    tables = [part.table for part in parts if len(part.table)] or [parts[0].table]
    return Batch(checked(concatenated(tables)), merged_facts([part.facts for part in parts]))


def span_of(batches: Iterable[Batch]) -> tuple[float, float]:
    """Say when the first and the last of their events ended."""
    spans = [batch.span() for batch in batches]
    return min(first for first, _ in spans), max(last for _, last in spans)


def merged_facts(parts: Sequence[Facts]) -> Facts:
    facts = Facts.merged(parts)
    return dataclasses.replace(facts, findings=tuple(dict.fromkeys(facts.findings)))


def chosen_run(tables: Iterable[pd.DataFrame], run: str, source: str) -> tuple[str | None, set[str | None]]:
    """Give the name of the run that is meant, and the names of all. A single run with no name is None.

    The one called "latest" began last, or without timestamps is the last in the rows.
    """
    firsts = [table["start"].groupby(table["run"].astype(str), sort=False).min() for table in tables if "run" in table]
    if not firsts:
        if run == "latest":
            return None, set()
        raise InputError(f"{source} has no run {run!r}: it holds a single run, with no name. Leave that option out.")
    began = pd.concat(firsts).groupby(level=0, sort=False).min()
    in_order = list(began.fillna(-np.inf).sort_values(kind="stable").index)
    chosen = str(in_order[-1]) if run == "latest" else str(run)
    if chosen not in in_order:
        choices = listing(in_order, _MOST_RUNS_LISTED)
        raise InputError(f'{source} has no run {run!r}. Choose "latest" or one of: {choices}.')
    return chosen, set(in_order)


def rows_of_run(table: pd.DataFrame, run: str) -> pd.DataFrame:
    return table[table["run"].astype(str) == run].drop(columns="run").reset_index(drop=True)


def only_run(events: Stream, run: str, source: str) -> Stream:
    """Narrow events to one of their runs, by its name or as "latest". `source` names them in an error."""
    chosen, runs = chosen_run((batch.table for batch in events.batches()), run, source)
    return events if chosen is None else _OneRun(events, chosen, runs)


class _OneRun(NamedTuple):
    """A `Stream` of the events that belong to `run`, which is one of `all_runs`."""

    events: Stream
    run: str
    all_runs: set[str | None]

    @property
    def is_live(self) -> bool:
        return self.events.is_live

    def span(self) -> tuple[float, float]:
        return span_of(self.batches())

    def batches(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Batch]:
        for table, facts in self.events.batches():
            findings = tuple(each for each in facts.findings if each.code != catalogue.APPENDED_RUNS.code)
            own_facts = dataclasses.replace(facts.of_run(self.run, self.all_runs), findings=findings)
            yield from Batch(rows_of_run(table, self.run), own_facts).batches(since, until)
