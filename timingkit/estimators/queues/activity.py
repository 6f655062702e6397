"""What the users of a closed loop did."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.queues.presence import Gaps, Presence, Totals, longest, range_of
from timingkit.estimators.sketches.values import Values
from timingkit.events.facts import Death, Unfinished

Stretch = tuple[float, float]


class Cycles(NamedTuple):
    """One entry for each request, with what its user did since the previous one."""

    gaps: Values
    """These lie between the end of one request and the end of the next, of any user."""
    response: Any
    pause: Any
    """All the time since the previous response: thinking, oversleeping and overhead."""
    think: Any
    surprise: Any
    """Planned think time less its known mean: the control variate. Zero where the mean is unknown."""
    previous_response: Any


class UserHistory(Protocol):
    """An `Activity`, or a ledger of one too long to hold."""

    @property
    def labels(self) -> Sequence[str]: ...
    @property
    def in_flight(self) -> Sequence[Unfinished]: ...
    @property
    def died(self) -> Sequence[Death]: ...
    @property
    def presence(self) -> Presence: ...
    def since(self, time: float) -> Self: ...
    def count_cycles(self, window: Stretch) -> int: ...
    def cycles(self, think_mean: float | None, window: Stretch) -> Cycles: ...
    def spent(self, window: Stretch) -> Sequence[float]:
        """Seconds in requests, in thinks, and between events."""

    def answers(self, edges: Floats) -> Floats:
        """How many requests ended between each time and the next."""


@dataclass(frozen=True)
class Activity:
    """Users' requests and thinks, sorted by user and then by start. Users are numbered from 0."""

    user: NDArray[np.intp]
    start: Floats
    duration: Floats
    is_think: NDArray[np.bool_]
    planned: Floats
    """Each think's planned length, or NaN."""
    think_mean: Floats
    """The true mean of the distribution that each think was drawn from, or NaN."""
    labels: Sequence[str]
    in_flight: Sequence[Unfinished]
    died: Sequence[Death]
    resolution: float
    """How far times may be off through rounding."""

    def only(self, rows: NDArray[Any]) -> Activity:
        return dataclasses.replace(self, **{name: getattr(self, name)[rows] for name in ARRAYS})

    def since(self, time: float) -> Activity:
        return self.only(self.start >= time)

    @functools.cached_property
    def end(self) -> Floats:
        return self.start + self.duration

    @functools.cached_property
    def gaps(self) -> Floats:
        """Before each event, and 0 before a user's first."""
        return np.append(0.0, np.where(self.user[1:] == self.user[:-1], self.start[1:] - self.end[:-1], 0.0))[
            : len(self.user)
        ]

    @functools.cached_property
    def presence(self) -> Presence:
        return self.presence_in(slice(None))

    def presence_in(self, rows: slice | NDArray[np.bool_]) -> Presence:
        user = self.user[rows]
        start = self.start[rows]
        duration = self.duration[rows]
        is_think = self.is_think[rows]
        first = np.full(len(self.labels), np.inf)
        last = np.full(len(self.labels), -np.inf)
        np.minimum.at(first, user, start)
        np.maximum.at(last, user, start + duration)
        gaps = self.gaps[rows]
        responses = duration[~is_think]
        planned = self.planned[rows][is_think]
        overlaps = gaps[gaps < -self.resolution]
        late = (duration[is_think] - planned)[np.isfinite(planned)]
        totals = Totals(len(user), duration.sum(), len(planned), len(overlaps), -overlaps.sum(), len(late), late.sum())
        widest = longest(gaps)
        return Presence(
            first,
            last,
            np.bincount(user[~is_think], minlength=len(first)),
            duration[longest(duration)],
            responses[longest(responses)],
            Gaps(user[widest], start[widest] - gaps[widest], gaps[widest]),
            totals,
            range_of(start),
            range_of(start[~is_think]),
            range_of(planned),
        )

    def count_cycles(self, window: Stretch) -> int:
        return len(_cycle_ends(self, window))

    def cycles(self, think_mean: float | None, window: Stretch) -> Cycles:
        ends, *columns = columns_of_cycles(self, think_mean, window)
        return Cycles(np.diff(ends), *columns)

    def spent(self, window: Stretch) -> Sequence[float]:
        inside = seconds_inside(self.start, self.end, window)
        between = seconds_inside(self.start - self.gaps, self.start, window)
        return float(inside[~self.is_think].sum()), float(inside[self.is_think].sum()), float(between.sum())

    def answers(self, edges: Floats) -> Floats:
        return np.histogram(self.end[~self.is_think], len(edges) - 1, (edges[0], edges[-1]))[0].astype(float)


ARRAYS = ("user", "start", "duration", "is_think", "planned", "think_mean")


def seconds_inside(begins: Floats, ends: Floats, window: Stretch) -> Floats:
    return np.asarray(np.maximum(np.clip(ends, *window) - np.clip(begins, *window), 0))


def in_order(activity: Activity) -> NDArray[np.intp]:
    # By midpoint, so that an event of no length sorts before the one that starts at the same instant.
    order = np.argsort(activity.start + activity.duration / 2, kind="stable")
    return order[np.argsort(activity.user.astype(np.min_scalar_type(len(activity.labels)))[order], kind="stable")]


def _cycle_ends(activity: Activity, window: Stretch) -> NDArray[np.intp]:
    """Which of the requests end in the window, and follow another of the same user."""
    user = activity.user[~activity.is_think]
    end = (activity.start + activity.duration)[~activity.is_think]
    return 1 + np.flatnonzero((user[1:] == user[:-1]) & (end[1:] > window[0]) & (end[1:] <= window[1]))


def columns_of_cycles(activity: Activity, think_mean: float | None, window: Stretch) -> list[Floats]:
    """These are the requests' ends, and then the other fields of `Cycles`."""
    requests = np.flatnonzero(~activity.is_think)
    start = activity.start[requests]
    response = activity.duration[requests]
    end = start + response

    def since_previous_request(values: Floats) -> Floats:
        totals = np.add.reduceat(np.where(activity.is_think, values, 0.0), requests)
        return np.asarray(np.roll(totals, 1))

    pause = start - np.roll(end, 1)
    if activity.is_think.any():
        think = since_previous_request(activity.duration)
        drawn = np.where(np.isfinite(activity.planned), activity.planned, activity.duration)
        surprise = since_previous_request(
            np.nan_to_num(drawn - (activity.think_mean if think_mean is None else think_mean))
        )
    else:
        think = np.maximum(pause, 0.0)
        surprise = np.zeros(len(think)) if think_mean is None else pause - think_mean
    chosen = _cycle_ends(activity, window)
    chosen = chosen[np.argsort(end[chosen], kind="stable")]
    return [end[chosen], response[chosen], pause[chosen], think[chosen], surprise[chosen], response[chosen - 1]]
