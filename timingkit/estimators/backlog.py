"""Finds overload: work that arrives faster than it is served, so that a backlog and its waiting grow without end."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats, evenly_spread

# Set by the `overload` study.
_STANDARD_ERRORS, _SHORT_RUN_CAUTION = 1.2, 40  # of the backlog's growth; the second is divided by the count
_SMALLEST_EXCESS = 0.03  # seconds of waiting added each second, which is also the share of arrivals left unserved
_DRAINED = 0.15  # a backlog that falls to this share of its usual size in the last third is a spell, not overload
_ABRUPT = 0.8  # a climb with this share in one jump is a stall or a change of speed, not a queue
_BLOCKS, _EVENTS_PER_BLOCK = (10, 40), 10
_FEWEST_EVENTS = 30
_ONSET = 0.1  # rates are measured from when the backlog last stood at this share of its final size


class Overload(NamedTuple):
    """Rates are per second. `early` and `late` are mean durations at the start and at the end."""

    offered: float
    served: float
    early: float
    late: float


def is_climbing(start: Floats, duration: Floats) -> bool:
    """A quick test that every overload passes. The events are about in order of start."""
    third = len(start) // 3
    if not third:
        return False
    rise = duration[-third:].mean() - duration[:third].mean()
    return bool(rise > _SMALLEST_EXCESS * (start[-third:].mean() - start[:third].mean()))


def find_overload(start: Floats, duration: Floats, unfinished: Floats, stamp_tick: float = 0.0) -> Overload | None:
    """`unfinished` has the starts of the events that never ended."""
    n = len(start)
    if n < _FEWEST_EVENTS:
        return None
    start = start + stamp_tick * evenly_spread(n)  # or rounded stamps would make the backlog a saw
    order = np.argsort(start, kind="stable")
    start, duration = start[order], duration[order]
    blocks = int(np.clip(n // _EVENTS_PER_BLOCK, *_BLOCKS))
    levels = np.array([part.mean() for part in np.array_split(duration, blocks)])
    if start[-1] == start[0] or not is_climbing(start, duration):
        return None
    if (levels[2:] - levels[:-2]).max() > _ABRUPT * np.ptp(levels):
        return None
    arrivals, ends = np.sort(np.concatenate([start, unfinished])), np.sort(start + duration)
    times = np.linspace(arrivals[0], arrivals[-1], blocks + 1)
    arrived, left = np.searchsorted(arrivals, times, "right"), np.searchsorted(ends, times, "right")
    if not _keeps_growing(arrived - left, len(arrivals)):
        return None
    onset = int(np.flatnonzero(arrived - left <= max(_ONSET * (arrived - left)[-1], arrived[0]))[-1])
    seconds, served = times[-1] - times[onset], left[-1] - left[onset]
    # A batch handed over all at once is served almost wholly after its last arrival.
    rate = served / seconds if served >= _FEWEST_EVENTS else n / (ends[-1] - start[0])
    return Overload(float((arrived[-1] - arrived[onset]) / seconds), float(rate), float(levels[0]), float(levels[-1]))


def _keeps_growing(backlog: NDArray[np.intp], arrivals: int) -> bool:
    """A stable queue wanders too, so the growth must be more than its own steps would add up to by chance."""
    steps, third = np.diff(backlog), len(backlog) // 3
    chance = float(steps.std(ddof=1)) * math.sqrt(len(steps))
    early, late = backlog[:third], backlog[-third:]
    return bool(
        steps.sum() > (_STANDARD_ERRORS + _SHORT_RUN_CAUTION / arrivals) * chance
        and late.mean() - early.mean() > _SMALLEST_EXCESS * arrivals * 2 / 3
        and late.min() > _DRAINED * late.mean()
    )
