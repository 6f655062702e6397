"""Finds where one run ends and the next begins, in a file that several were appended to."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

# By judgement. A break between runs is long in itself, beside the pace of the events, and beside the runs.
_SHORTEST_BREAK = 30.0
_CERTAIN_BREAK = 300.0
_TIMES_THE_USUAL_GAP = 50
_FEWEST_EVENTS = 10
_TIMES_THE_RUN = 5  # for a table that need not be a load test's, and so may have quiet hours
_MOST_STRETCHES = 10_000


class _Stretch(NamedTuple):
    began: float
    ended: float
    events: int


class Breaks:
    """Takes a file's tables in any order."""

    def __init__(self) -> None:
        self._busy: list[_Stretch] = []
        self._is_knowable = True

    def add(self, table: pd.DataFrame) -> None:
        start = table["start"].to_numpy()
        self._is_knowable &= "run" not in table and len(self._busy) < _MOST_STRETCHES and not np.isnan(start).any()
        if not (self._is_knowable and len(start)):
            return
        end = start + np.nan_to_num(table["duration"].to_numpy())
        if np.abs(np.diff(start)).max(initial=0) < _SHORTEST_BREAK:
            self._busy.append(_Stretch(start.min(), end.max(), len(start)))
            return
        order = np.argsort(start, kind="stable")
        start = start[order]
        end = np.maximum.accumulate(end[order])
        cuts = [0, *(1 + np.flatnonzero(start[1:] - end[:-1] >= _SHORTEST_BREAK)).tolist(), len(start)]
        self._busy += [_Stretch(start[a], end[b - 1], b - a) for a, b in itertools.pairwise(cuts)]

    def found(self, is_load_test: bool) -> list[float]:
        """When each run but the first began."""
        runs: list[_Stretch] = []
        for stretch in sorted(self._busy) if self._is_knowable else ():
            runs.append(stretch)
            if len(runs) > 1 and stretch.began - runs[-2].ended < _SHORTEST_BREAK:
                runs[-2:] = [_joined(*runs[-2:])]
        apart: list[_Stretch] = []
        for run in runs:
            apart.append(run)
            if len(apart) > 1 and not _is_break(apart[-2], run, is_load_test):
                apart[-2:] = [_joined(*apart[-2:])]
        return [run.began for run in apart[1:]]


def _joined(first: _Stretch, second: _Stretch) -> _Stretch:
    return _Stretch(first.began, max(first.ended, second.ended), first.events + second.events)


def _is_break(before: _Stretch, after: _Stretch, is_load_test: bool) -> bool:
    gap = after.began - before.ended
    length = before.ended - before.began
    needed = min(_CERTAIN_BREAK, length / 2) if is_load_test else max(_CERTAIN_BREAK, _TIMES_THE_RUN * length)
    is_sudden = gap >= _TIMES_THE_USUAL_GAP * length / before.events
    return min(before.events, after.events) >= _FEWEST_EVENTS and length > 0 and is_sudden and gap >= needed
