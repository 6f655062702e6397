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
    """This is all the time since the previous response: thinking, oversleeping and overhead."""
    think: Any
    surprise: Any
    """This is the control variate: planned think time less its known mean, or zero where that is unknown."""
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
        """Give the seconds in requests, in thinks, and between events."""

    def answers(self, edges: Floats) -> Floats:
        """Count the requests that ended between each time and the next."""


@dataclass(frozen=True)
class Activity:
    """Users' requests and thinks, sorted by user and then by start. Users are numbered from 0."""

    user: NDArray[np.intp]
    start: Floats
    duration: Floats
    is_think: NDArray[np.bool_]
    planned: Floats
    """This has each think's planned length, or NaN."""
    think_mean: Floats
    """This has the true mean of the distribution that each think was drawn from, or NaN."""
    labels: Sequence[str]
    in_flight: Sequence[Unfinished]
    died: Sequence[Death]
    resolution: float
    """Times may be off by this much through rounding."""

    def only(self, rows: NDArray[Any]) -> Activity:
        return dataclasses.replace(self, **{name: getattr(self, name)[rows] for name in ARRAYS})

    def since(self, time: float) -> Activity:
        return self.only(self.start >= time)

    @functools.cached_property
    def end(self) -> Floats:
        return self.start + self.duration

    @functools.cached_property
    def gaps(self) -> Floats:
        """Give the gap before each event, which is 0 before a user's first."""
        is_same_user = self.user[1:] == self.user[:-1]
        after_first = np.where(is_same_user, self.start[1:] - self.end[:-1], 0.0)
        # The slice drops the leading zero if there are no events.
        return np.append(0.0, after_first)[: len(self.user)]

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
        totals = Totals(
            events=len(user),
            seconds=duration.sum(),
            thinks=len(planned),
            overlaps=len(overlaps),
            overlap=-overlaps.sum(),
            planned_thinks=len(late),
            lateness=late.sum(),
        )
        widest = longest(gaps)
        return Presence(
            first=first,
            last=last,
            requests=np.bincount(user[~is_think], minlength=len(first)),
            durations=duration[longest(duration)],
            responses=responses[longest(responses)],
            gaps=Gaps(user[widest], start[widest] - gaps[widest], gaps[widest]),
            totals=totals,
            starts=range_of(start),
            request_starts=range_of(start[~is_think]),
            plans=range_of(planned),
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
        counts, _ = np.histogram(self.end[~self.is_think], len(edges) - 1, (edges[0], edges[-1]))
        return counts.astype(float)


ARRAYS = ("user", "start", "duration", "is_think", "planned", "think_mean")


def seconds_inside(begins: Floats, ends: Floats, window: Stretch) -> Floats:
    return np.asarray(np.maximum(np.clip(ends, *window) - np.clip(begins, *window), 0))


def in_order(activity: Activity) -> NDArray[np.intp]:
    # Midpoints are sorted, so that an event of no length comes before the one that starts at the same instant.
    by_time = np.argsort(activity.start + activity.duration / 2, kind="stable")
    # Narrow integers sort faster.
    users = activity.user.astype(np.min_scalar_type(len(activity.labels)))
    return by_time[np.argsort(users[by_time], kind="stable")]


def _cycle_ends(activity: Activity, window: Stretch) -> NDArray[np.intp]:
    """Find the requests that end in the window, and follow another of the same user."""
    user = activity.user[~activity.is_think]
    end = (activity.start + activity.duration)[~activity.is_think]
    follows_same_user = user[1:] == user[:-1]
    ends_inside = (end[1:] > window[0]) & (end[1:] <= window[1])
    return 1 + np.flatnonzero(follows_same_user & ends_inside)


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
        known_mean = activity.think_mean if think_mean is None else think_mean
        surprise = since_previous_request(np.nan_to_num(drawn - known_mean))
    else:
        think = np.maximum(pause, 0.0)
        surprise = np.zeros(len(think)) if think_mean is None else pause - think_mean
    chosen = _cycle_ends(activity, window)
    chosen = chosen[np.argsort(end[chosen], kind="stable")]
    return [end[chosen], response[chosen], pause[chosen], think[chosen], surprise[chosen], response[chosen - 1]]
