"""Finds the stretches in which a stepped test held its number of users."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from timingkit.estimators.queues.presence import Presence

# These are set by judgement.
# Counts of users within this share of each other are one load.
_SAME_LOAD_SHARE = 0.02
# These shares of the run bound each step, the longest step, and all the steps together.
_SHORTEST_STEP = 0.025
_LONGEST_STEP = 0.7
_LEAST_COVERED = 0.5
_FEWEST_CYCLES = 4
# The longest step must be under this many times the next longest.
_MOST_UNEVEN = 3.5
# More plateaus than this, at fewer different loads than this, come from users who are replaced.
_MOST_PLATEAUS_AT_FEW_LOADS = 3
_FEWEST_LOADS = 3


class Plateau(NamedTuple):
    users: int
    began: float
    ended: float


def of_stepped_test(presence: Presence) -> list[Plateau]:
    """Give no plateaus unless the load rose from one to another. A ramp to one long plateau is no stepped test."""
    is_present = np.isfinite(presence.first)
    first = presence.first[is_present]
    last = presence.last[is_present]
    times = np.append(first, last)
    order = np.argsort(times, kind="stable")
    times = times[order]
    is_arrival = order < len(first)
    counts = np.cumsum(np.where(is_arrival, 1, -1)).tolist()
    length = times[-1] - times[0]
    cycle = float((last - first).sum()) / max(int(presence.requests.sum()), 1)
    shortest = max(_SHORTEST_STEP * length, _FEWEST_CYCLES * cycle)
    plateaus = []
    begin = 0
    for end, count in enumerate(counts):
        if abs(count - counts[begin]) > _SAME_LOAD_SHARE * counts[begin]:
            if counts[begin] and times[end] - times[begin] >= shortest:
                longest_held = begin + int(np.diff(times[begin : end + 1]).argmax())
                plateaus.append(Plateau(counts[longest_held], float(times[begin]), float(times[end])))
            begin = end
    shares = [(each.ended - each.began) / length for each in plateaus]
    rises = any(
        later.users > (1 + 2 * _SAME_LOAD_SHARE) * earlier.users for earlier, later in itertools.pairwise(plateaus)
    )
    loads = {each.users for each in plateaus}
    are_users_replaced = len(plateaus) > _MOST_PLATEAUS_AT_FEW_LOADS and len(loads) < _FEWEST_LOADS
    if not rises or are_users_replaced:
        return []
    *shorter, longest = sorted(shares)
    are_even = longest < min(_LONGEST_STEP, _MOST_UNEVEN * shorter[-1])
    return plateaus if are_even and sum(shares) >= _LEAST_COVERED else []
