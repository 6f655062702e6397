"""Finds overload: work that arrives faster than it is served, so that a backlog and its waiting grow without end."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats, evenly_spread
from timingkit.estimators.series.correlation import batch_means

# The `overload` study set these.
# The backlog must grow by this many standard errors, plus the caution divided by the count of arrivals.
_STANDARD_ERRORS = 1.2
_SHORT_RUN_CAUTION = 40
# This is the seconds of waiting added each second, which is also the share of arrivals left unserved.
_SMALLEST_EXCESS = 0.03
# A backlog that falls to this share of its usual size in the last third is a spell, not overload.
_DRAINED_SHARE = 0.15
# A climb with this share in one jump is a stall or a change of speed, not a queue.
_ABRUPT_SHARE = 0.8
_BLOCK_COUNT_RANGE = (10, 40)
_EVENTS_PER_BLOCK = 10
_FEWEST_EVENTS = 30
# A rising load may overload only the last half, or the last quarter.
_PARTS = (2, 4)
_FEWEST_IN_A_PART = 500
# Durations in such a part must end this many times longer than they ever were before.
_BEYOND_EARLIER = 3
# Rates are measured from when the backlog last stood at this share of its final size.
_ONSET_SHARE = 0.1
# Work that takes this many times longer to drain than it took to arrive was one batch.
_BATCH_DRAIN = 3


class Overload(NamedTuple):
    """Rates are per second. `early` and `late` are mean durations at the start and at the end."""

    offered: float
    served: float
    early: float
    late: float
    since: float
    """This is when the backlog began."""


def is_climbing(start: Floats, duration: Floats) -> bool:
    """Apply a quick test that every overload passes. The events are about in order of start."""
    return any(_climbs(start[first:], duration[first:]) for first in _candidate_onsets(len(start)))


def _candidate_onsets(n: int) -> list[int]:
    return [0, *(n - n // parts for parts in _PARTS if n // parts >= _FEWEST_IN_A_PART)]


def _climbs(start: Floats, duration: Floats) -> bool:
    third = len(start) // 3
    if not third:
        return False
    rise = duration[-third:].mean() - duration[:third].mean()
    elapsed = start[-third:].mean() - start[:third].mean()
    return bool(rise > _SMALLEST_EXCESS * elapsed)


def _block_means(duration: Floats) -> Floats:
    count = int(np.clip(len(duration) // _EVENTS_PER_BLOCK, *_BLOCK_COUNT_RANGE))
    return batch_means(duration, count)


def find_overload(
    start: Floats, duration: Floats, failed: NDArray[np.bool_], unfinished: Floats, stamp_tick: float
) -> Overload | None:
    """`unfinished` has the starts of the events that never ended."""
    if len(start) < _FEWEST_EVENTS:
        return None
    # Rounded stamps are spread over their step, or they would make the backlog a saw.
    start = start + stamp_tick * evenly_spread(len(start))
    order = np.argsort(start, kind="stable")
    start = start[order]
    duration = duration[order]
    failed = failed[order]
    for first in _candidate_onsets(len(start)):
        if first and _block_means(duration[first:])[-1] < _BEYOND_EARLIER * _block_means(duration[:first]).max():
            continue
        if found := _overload_from(first, start, duration, failed, unfinished):
            return found
    return None


def _overload_from(
    first: int, start: Floats, duration: Floats, failed: NDArray[np.bool_], unfinished: Floats
) -> Overload | None:
    levels = _block_means(duration[first:])
    if start[-1] == start[first] or not _climbs(start[first:], duration[first:]):
        return None
    largest_jump = (levels[2:] - levels[:-2]).max()
    if largest_jump > _ABRUPT_SHARE * np.ptp(levels):
        return None
    arrivals = np.sort(np.concatenate([start, unfinished]))
    ends = np.sort(start + duration)
    times = np.linspace(start[first], arrivals[-1], len(levels) + 1)
    arrived = np.searchsorted(arrivals, times, "right")
    backlog = arrived - np.searchsorted(ends, times, "right")
    if not _keeps_growing(backlog, len(arrivals) - first):
        return None
    is_small = backlog <= max(_ONSET_SHARE * backlog[-1], backlog[0])
    onset = int(np.flatnonzero(is_small)[-1])
    # A timeout does not count as service.
    answers = ends if failed.all() else (start + duration)[~failed]
    since = float(times[onset])
    seconds = times[-1] - times[onset]
    served = int(((answers > since) & (answers <= times[-1])).sum())
    # A batch that is handed over all at once is served mostly after its last arrival.
    is_a_batch = served < _FEWEST_EVENTS or ends[-1] - times[-1] > _BATCH_DRAIN * (times[-1] - start[0])
    rate = len(answers) / (ends[-1] - start[0]) if is_a_batch else served / seconds
    offered = (arrived[-1] - arrived[onset]) / seconds
    return Overload(float(offered), float(rate), float(levels[0]), float(levels[-1]), since)


def _keeps_growing(backlog: NDArray[np.intp], arrivals: int) -> bool:
    """A stable queue wanders too, so the growth must be more than its own steps would add up to by chance."""
    steps = np.diff(backlog)
    third = len(backlog) // 3
    chance = float(steps.std(ddof=1)) * math.sqrt(len(steps))
    early = backlog[:third]
    late = backlog[-third:]
    return bool(
        steps.sum() > (_STANDARD_ERRORS + _SHORT_RUN_CAUTION / arrivals) * chance
        and late.mean() - early.mean() > _SMALLEST_EXCESS * arrivals * 2 / 3
        and late.min() > _DRAINED_SHARE * late.mean()
    )
