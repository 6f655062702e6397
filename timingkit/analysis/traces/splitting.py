"""Splits an event table into traces."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.analysis.traces.trace import DETAILS, Trace
from timingkit.estimators.checks import Floats
from timingkit.events.table import runs_of


def split_all(tables: Iterable[pd.DataFrame]) -> Iterator[Trace]:
    """Each table gives a piece of each trace that it has rows of."""
    elapsed = 0.0
    for table in tables:
        columns = _Columns(table, elapsed)
        yield from _split(table, columns)
        elapsed += float(columns.duration.sum())


def _split(table: pd.DataFrame, columns: _Columns) -> Iterator[Trace]:
    """They come by name and then by run, in the order of the rows. Failures with no duration are set apart."""
    names = table["name"].array
    runs = len(columns.run_labels)
    group = names.codes if columns.run is None else names.codes.astype(np.int64) * runs + columns.run
    timed_groups = groups = len(names.categories) * runs
    if columns.is_untimed.any():
        group = group + timed_groups * columns.is_untimed.astype(np.int64)
        groups *= 2
    group = group.astype(np.min_scalar_type(groups))  # NumPy sorts small integers by radix.
    group[(table["kind"] == "think").to_numpy()] = groups
    order = np.argsort(group, kind="stable")
    ends = np.searchsorted(group, np.arange(groups, dtype=group.dtype), "right", order)
    sizes = np.diff(ends, prepend=0)
    texts = names.categories.tolist()
    for number in np.flatnonzero(sizes).tolist():
        name, run = divmod(number % timed_groups, runs)
        rows = order[ends[number] - sizes[number] : ends[number]]
        yield columns.trace(texts[name], run, rows, is_timed=number < timed_groups)


class _Columns:
    """`elapsed` is the sum of the durations of any earlier tables."""

    def __init__(self, table: pd.DataFrame, elapsed: float) -> None:
        optional = ("tick", "start_tick", "end_tick", *DETAILS)
        self._numbers = {name: table[name].to_numpy() for name in optional if name in table}
        ticks = {name: values for name, values in self._numbers.items() if name.endswith("tick") and len(values)}
        self._constants = {name: float(values[0]) for name, values in ticks.items() if (values == values[0]).all()}

        self._is_request = (table["kind"] == "request").to_numpy()
        self._has_requests = self._is_request.any()
        self._are_all_requests = self._is_request.all()

        ok = table["ok"]
        self._failed = ~ok.to_numpy() if ok.dtype == bool else ~ok.to_numpy(bool, na_value=True)
        self._no_outcome = None if ok.dtype == bool else ok.isna().to_numpy()

        self.duration = table["duration"].to_numpy()
        self.is_untimed = np.isnan(self.duration)
        if self.is_untimed.any():
            self.duration = np.nan_to_num(self.duration)

        self.run: Any = None
        self.run_labels: list[str | None] = [None]
        if "run" in table:
            self.run, self.run_labels = runs_of(table["run"])

        self._start = table["start"].to_numpy()
        self._began = self._first_of_each_run(self._start)
        self._stand_in: Floats | None = None
        if np.isnan(self._start).any():
            self._stand_in = elapsed + np.cumsum(self.duration) - self.duration
            self._stand_in_began = self._first_of_each_run(self._stand_in)

    def _first_of_each_run(self, start: Floats) -> Floats:
        if self.run is None:
            return np.array([np.fmin.reduce(start, initial=np.inf)])
        first = np.full(len(self.run_labels), np.inf)
        np.fmin.at(first, self.run, start)
        return first

    def _largest(self, column: str, rows: NDArray[np.intp]) -> float:
        if column in self._constants:
            return self._constants[column]
        return float(np.fmax.reduce(self._numbers[column].take(rows))) if column in self._numbers else math.nan

    def trace(self, name: str, run: int, rows: NDArray[np.intp], is_timed: bool) -> Trace:
        start = self._start.take(rows)
        began = self._began
        has_timestamps = True
        if self._stand_in is not None and np.isnan(start).any():
            start = self._stand_in.take(rows)
            began = self._stand_in_began
            has_timestamps = False
        end_tick = self._largest("end_tick", rows)
        details = {column: self._numbers[column].take(rows) for column in DETAILS if column in self._numbers}
        return Trace(
            name=name,
            start=start,
            duration=self.duration.take(rows),
            failed=self._failed.take(rows),
            details={column: values for column, values in details.items() if not np.isnan(values).all()},
            run=self.run_labels[run],
            run_began=float(began[run]),
            is_request=bool(self._are_all_requests or (self._has_requests and self._is_request.take(rows).any())),
            is_timed=is_timed,
            has_timestamps=has_timestamps,
            has_outcomes=self._no_outcome is None or not self._no_outcome[rows].any(),
            tick=float(np.nan_to_num(self._largest("tick", rows))),
            stamp_tick=float(np.nan_to_num(np.fmax(self._largest("start_tick", rows), end_tick))),
            stamped_at_end=not math.isnan(end_tick),
        )
