"""Finds the stretches in which a stepped test held its number of users."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from timingkit.estimators.queues.presence import Presence

# By judgement.
_ALIKE = 0.02  # counts of users within this share are one load
# shares of the run: one step, the longest, and all
_SHORTEST = 0.025
_LONGEST = 0.7
_LEAST_COVERED = 0.5
_FEWEST_CYCLES = 4
_MOST_UNEVEN = 3.5  # the longest step, in times the next


class Plateau(NamedTuple):
    users: int
    began: float
    ended: float


def of_stepped_test(presence: Presence) -> list[Plateau]:
    """None unless the load rose from one to another. A ramp that leads to one long plateau is no stepped test."""
    is_present = np.isfinite(presence.first)
    first = presence.first[is_present]
    last = presence.last[is_present]
    order = np.argsort(times := np.append(first, last), kind="stable")
    times = times[order]
    counts = np.cumsum(np.where(order < len(first), 1, -1)).tolist()
    length = times[-1] - times[0]
    cycle = float((last - first).sum()) / max(int(presence.requests.sum()), 1)
    plateaus = []
    begin = 0
    for end, count in enumerate(counts):
        if abs(count - counts[begin]) > _ALIKE * counts[begin]:
            if counts[begin] and times[end] - times[begin] >= max(_SHORTEST * length, _FEWEST_CYCLES * cycle):
                usual = begin + int(np.diff(times[begin : end + 1]).argmax())
                plateaus.append(Plateau(counts[usual], float(times[begin]), float(times[end])))
            begin = end
    shares = [(each.ended - each.began) / length for each in plateaus]
    rises = any(later.users > (1 + 2 * _ALIKE) * earlier.users for earlier, later in itertools.pairwise(plateaus))
    if not rises or (len(plateaus) > 3 and len({each.users for each in plateaus}) < 3):  # users who are replaced
        return []
    *shorter, longest = sorted(shares)
    return plateaus if longest < min(_LONGEST, _MOST_UNEVEN * shorter[-1]) and sum(shares) >= _LEAST_COVERED else []
