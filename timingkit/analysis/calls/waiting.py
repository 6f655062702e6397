"""Finds calls that were held up by a call elsewhere, as when that blocks an event loop or holds a lock.

The sign is an operation that is always long, and just after whose end other calls end that are usually short.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit.analysis.calls.events import Calls
from timingkit.analysis.links import Rows
from timingkit.estimators.checks import Floats

# The `tails` study sets these.
_SHORTEST_WAIT_SECONDS = 0.002
_TIMES_THE_USUAL = 5
_LEAST_SHARE_OF_THE_WAIT = 0.5
_MOST_DELAY_TO_RESUME = 0.5  # as a share of the other call's duration
_LEAST_SHARE_THAT_BLOCK = 0.5
_LEAST_SHARE_CAUGHT_OPEN = 0.9
_FEWEST_THAT_BLOCK = 3
_FEWEST_WAITING_FOR_EACH = 1.5


class Waits(NamedTuple):
    """For each row: the seconds that it waited, the code of the name that it waited for or 0, and whose time that is.

    Waiting at a lock is the waiter's own. A call that stops the whole process is the cause, whatever else was open.
    """

    seconds: Floats
    name: Any
    owner: Any


def waits_in(calls: Calls) -> Waits:
    waits = Waits(np.zeros(len(calls.name)), np.zeros(len(calls.name), np.intp), calls.name.copy())
    usual = np.zeros(len(calls.names))
    medians = pd.Series(calls.duration).groupby(calls.name).median()
    usual[medians.index] = medians
    is_late = calls.self_time >= np.maximum(_TIMES_THE_USUAL * usual[calls.name], _SHORTEST_WAIT_SECONDS)
    late = np.flatnonzero(is_late & ~np.isnan(calls.start))
    counts = np.bincount(calls.name, minlength=len(usual))
    may_block = (usual >= _SHORTEST_WAIT_SECONDS) & (counts >= _FEWEST_THAT_BLOCK) & (counts <= len(late))
    # Of a call and one that it only wraps, the one that does the work comes last, and so is the one that stays.
    work = np.bincount(calls.name, np.nan_to_num(calls.self_time), len(usual))
    for name in sorted(np.flatnonzero(may_block).tolist(), key=work.__getitem__):
        blockers = np.flatnonzero((calls.name == name) & ~np.isnan(calls.end))
        held_up, by_which, seconds = _held_up_by(calls, blockers, late[calls.name[late] != name])
        blocking = len(np.unique(by_which))
        is_often = blocking >= max(_LEAST_SHARE_THAT_BLOCK * len(blockers), _FEWEST_THAT_BLOCK)
        if is_often and len(held_up) >= _FEWEST_WAITING_FOR_EACH * blocking:
            waits.seconds[held_up] = seconds
            waits.name[held_up] = name
            # Calls can still begin to wait for a lock that is held, but none can begin on a blocked event loop.
            stops_the_process = np.mean(calls.start[held_up] <= calls.start[by_which]) >= _LEAST_SHARE_CAUGHT_OPEN
            waits.owner[held_up] = name if stops_the_process else calls.name[held_up]
    return waits


def _held_up_by(calls: Calls, blockers: Rows, late: Rows) -> tuple[Rows, Rows, Floats]:
    """Pair each late call with the blocker of its process that ended last before it, and keep the pairs that fit."""
    if not len(blockers):
        return blockers, blockers, np.zeros(0)

    def moments(rows: Rows) -> Any:
        return calls.process[rows] + 1j * calls.end[rows]  # NumPy sorts these by process, and then by time.

    blockers = blockers[np.argsort(moments(blockers))]
    other = blockers.take(np.searchsorted(moments(blockers), moments(late), "right") - 1, mode="clip")
    overlap = calls.end[other] - np.maximum(calls.start[other], calls.start[late])
    delay = calls.end[late] - calls.end[other]
    fits = (calls.process[other] == calls.process[late]) & (overlap >= _LEAST_SHARE_OF_THE_WAIT * calls.self_time[late])
    fits &= (delay >= 0) & (delay <= _MOST_DELAY_TO_RESUME * calls.duration[other])
    fits &= calls.duration[late] - calls.self_time[late] < overlap / 2  # Otherwise it may be the other's own caller.
    return late[fits], other[fits], np.minimum(overlap, calls.self_time[late])[fits]
