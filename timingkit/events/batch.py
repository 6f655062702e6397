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
from timingkit.model.errors import InputError
from timingkit.model.formatting import listing


class Stream(Protocol):
    """Events that can be gone through more than once, a batch at a time. The facts may come with any batch."""

    @property
    def is_live(self) -> bool:
        """Whether a process is still adding to it."""

    def span(self) -> tuple[float, float]:
        """When its first and its last event ended."""

    def batches(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Batch]:
        """At least one, with the events that ended between these times."""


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
        return float((ends := self._ends()).min(initial=math.inf)), float(ends.max(initial=-math.inf))

    def batches(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Batch]:
        if math.isinf(since) and math.isinf(until):
            yield self
        else:
            ends = self._ends()
            yield Batch(self.table[(ends >= since) & (ends < until)].reset_index(drop=True), self.facts)


def as_one_batch(batches: Iterable[Batch]) -> Batch:
    first, *rest = batches
    if not rest:
        return first
    tables = [batch.table for batch in (first, *rest) if len(batch.table)] or [first.table]
    return Batch(checked(concatenated(tables)), merged_facts([each.facts for each in (first, *rest)]))


def merged_facts(parts: Sequence[Facts]) -> Facts:
    facts = Facts.merged(parts)
    return dataclasses.replace(facts, findings=tuple(dict.fromkeys(facts.findings)))


def chosen_run(tables: Iterable[pd.DataFrame], run: str, source: str) -> tuple[str | None, set[str | None]]:
    """And all the runs. The one named "latest" began last, or without timestamps is the last in the rows."""
    firsts = [table["start"].groupby(table["run"].astype(str), sort=False).min() for table in tables if "run" in table]
    if not firsts:
        if run == "latest":
            return None, set()
        raise InputError(f"{source} has no run {run!r}: it holds a single run, with no name. Leave that option out.")
    began = pd.concat(firsts).groupby(level=0, sort=False).min().fillna(-np.inf).sort_values(kind="stable")
    chosen = str(began.index[-1]) if run == "latest" else str(run)
    if chosen not in began.index:
        raise InputError(f'{source} has no run {run!r}. Choose "latest" or one of: {listing(list(began.index), 12)}.')
    return chosen, set(began.index)


def rows_of_run(table: pd.DataFrame, run: str) -> pd.DataFrame:
    return table[table["run"].astype(str) == run].drop(columns="run").reset_index(drop=True)


def only_run(batch: Batch, run: str, source: str) -> Batch:
    chosen, runs = chosen_run([batch.table], run, source)
    return batch if chosen is None else Batch(rows_of_run(batch.table, chosen), batch.facts.of_run(chosen, runs))
