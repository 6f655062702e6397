"""What an audit needs to know of a closed loop's users, in a form that merges."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats

# An audit looks only at the very longest. This number is set by judgement.
_MOST_KEPT = 20_000


class Gaps(NamedTuple):
    """Each gap lies between one event of a user and the next."""

    user: NDArray[np.intp]
    since: Floats
    length: Floats

    def only(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> Gaps:
        return Gaps(self.user[rows], self.since[rows], self.length[rows])


def longest(lengths: Floats) -> NDArray[np.intp]:
    """Give the positions of the lengths that are long enough to keep."""
    if len(lengths) <= _MOST_KEPT:
        return np.arange(len(lengths))
    return np.argpartition(lengths, -_MOST_KEPT)[-_MOST_KEPT:]


class Totals(NamedTuple):
    events: int
    seconds: float
    thinks: int
    overlaps: int
    overlap: float
    planned_thinks: int
    lateness: float


@dataclass(frozen=True)
class Presence:
    """`first`, `last` and `requests` are by user. Of `durations`, `responses` and `gaps`, only the longest are held."""

    first: Floats
    last: Floats
    requests: NDArray[np.intp]
    durations: Floats
    responses: Floats
    gaps: Gaps
    totals: Totals
    starts: tuple[float, float]
    """This is the range of all events' starts."""
    request_starts: tuple[float, float]
    plans: tuple[float, float]
    """This is the range of the planned think times."""

    def with_users(self, count: int) -> Presence:
        padding = (0, count - len(self.first))
        first = np.pad(self.first, padding, constant_values=np.inf)
        last = np.pad(self.last, padding, constant_values=-np.inf)
        return dataclasses.replace(self, first=first, last=last, requests=np.pad(self.requests, padding))

    def plus(self, later: Presence) -> Presence:
        own = self.with_users(len(later.first))
        gaps = Gaps._make(map(np.append, self.gaps, later.gaps))
        durations = np.append(own.durations, later.durations)
        responses = np.append(own.responses, later.responses)
        return Presence(
            np.minimum(own.first, later.first),
            np.maximum(own.last, later.last),
            own.requests + later.requests,
            durations[longest(durations)],
            responses[longest(responses)],
            gaps.only(longest(gaps.length)),
            Totals._make(map(sum, zip(own.totals, later.totals, strict=True))),
            _joint_range(own.starts, later.starts),
            _joint_range(own.request_starts, later.request_starts),
            _joint_range(own.plans, later.plans),
        )


def range_of(values: Floats) -> tuple[float, float]:
    return float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))


def _joint_range(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    return float(np.minimum(one[0], other[0])), float(np.maximum(one[1], other[1]))
