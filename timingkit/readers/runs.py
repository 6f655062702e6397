"""Finds where one run ends and the next begins, in a file that several were appended to."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from timingkit.estimators.checks import Floats

# By judgement. A break between runs is long in itself, beside the pace of the events, and beside the runs.
_SHORTEST_BREAK = 30.0  # seconds
_CERTAIN_BREAK = 300.0  # seconds
_TIMES_THE_USUAL_GAP = 50
_FEWEST_EVENTS = 10  # in a run
_TIMES_THE_RUN = 5  # for a table that need not be a load test's, and so may have quiet hours
_MOST_PERIODS = 10_000  # a file with more pauses holds no runs


class _BusyPeriod(NamedTuple):
    began: float
    ended: float
    events: int

    def extended_by(self, later: _BusyPeriod) -> _BusyPeriod:
        return _BusyPeriod(self.began, max(self.ended, later.ended), self.events + later.events)


class RunSplitter:
    """Takes a file's tables in any order."""

    def __init__(self) -> None:
        self._periods: list[_BusyPeriod] = []
        self._can_split = True

    def add(self, table: pd.DataFrame) -> None:
        start = table["start"].to_numpy()
        if "run" in table or len(self._periods) >= _MOST_PERIODS or np.isnan(start).any():
            self._can_split = False
        if self._can_split and len(start):
            end = start + np.nan_to_num(table["duration"].to_numpy())
            self._periods += _busy_periods(start, end)

    def later_starts(self, is_load_test: bool) -> list[float]:
        """Says when each run but the first began."""
        if not self._can_split:
            return []
        # The periods of different tables may touch or overlap.
        periods = _merged_unless(_has_pause_between, sorted(self._periods))
        runs = _merged_unless(lambda before, after: _has_break_between(before, after, is_load_test), periods)
        return [run.began for run in runs[1:]]


def _busy_periods(start: Floats, end: Floats) -> list[_BusyPeriod]:
    if np.abs(np.diff(start)).max(initial=0) < _SHORTEST_BREAK:
        return [_BusyPeriod(start.min(), end.max(), len(start))]
    order = np.argsort(start, kind="stable")
    start = start[order]
    latest_end = np.maximum.accumulate(end[order])
    after_pauses = 1 + np.flatnonzero(start[1:] - latest_end[:-1] >= _SHORTEST_BREAK)
    bounds = itertools.pairwise([0, *after_pauses.tolist(), len(start)])
    return [_BusyPeriod(start[first], latest_end[stop - 1], stop - first) for first, stop in bounds]


def _merged_unless(
    are_apart: Callable[[_BusyPeriod, _BusyPeriod], bool], periods: Iterable[_BusyPeriod]
) -> list[_BusyPeriod]:
    merged: list[_BusyPeriod] = []
    for period in periods:
        if merged and not are_apart(merged[-1], period):
            merged[-1] = merged[-1].extended_by(period)
        else:
            merged.append(period)
    return merged


def _has_pause_between(before: _BusyPeriod, after: _BusyPeriod) -> bool:
    return after.began - before.ended >= _SHORTEST_BREAK


def _has_break_between(before: _BusyPeriod, after: _BusyPeriod, is_load_test: bool) -> bool:
    gap = after.began - before.ended
    length = before.ended - before.began
    needed = min(_CERTAIN_BREAK, length / 2) if is_load_test else max(_CERTAIN_BREAK, _TIMES_THE_RUN * length)
    could_be_runs = min(before.events, after.events) >= _FEWEST_EVENTS and length > 0
    is_sudden = gap >= _TIMES_THE_USUAL_GAP * length / before.events
    return could_be_runs and is_sudden and gap >= needed
