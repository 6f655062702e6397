"""Advances many runs of a closed system in lock step. Arrays have a row for each user and a column for each run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats

POLICIES = ("ps", "fcfs", "lcfs", "las", "srpt")
"""These are processor sharing, first or last come first served, least attained service and shortest remaining time."""
# The events of this many steps are handed on together, by judgement.
_STEPS_PER_BATCH = 64
# Times that differ by less than this share count as equal.
_TIE_TOLERANCE = 1e-12
# A rank is taken modulo this to break a tie, so that it changes a time by next to nothing.
_TIE_BREAK_RANKS = 1024
_Ended = tuple[NDArray[np.intp], Floats, Floats, NDArray[np.bool_]]
"""This has the slot, start and end of what ended in one step, and whether it was a request. A slot is a flat index."""


class FinishedEvents(NamedTuple):
    """Requests and thinks that have ended."""

    user: NDArray[np.intp]
    run: NDArray[np.intp]
    start: Floats
    end: Floats
    is_request: NDArray[np.bool_]


class ClosedSystem:
    """Users who alternate between thinking and one shared server. A policy is a rule for sharing that server."""

    def __init__(
        self, policy: str, first_thinks: Floats, service: Callable[[int], Floats], think: Callable[[int], Floats]
    ) -> None:
        self._policy = policy
        self._service = service
        self._think = think
        self._users, self._runs = first_thinks.shape
        # This is what is left of the think, or of the request's work.
        self._remaining = first_thinks.astype(float)
        self._busy = np.zeros(first_thinks.shape, bool)
        self._began = np.zeros(first_thinks.shape)
        # A rank is the order of arrival, its reverse, or the service attained. The least is served.
        self._rank = np.full(first_thinks.shape, np.inf)
        self._arrivals = 0
        self.now = np.zeros(self._runs)

    def until(self, time: float) -> Iterator[FinishedEvents]:
        """Give everything that ends by `time`, in batches."""
        while self.now.min() <= time:
            with np.errstate(divide="ignore", invalid="ignore"):
                steps = [self._step() for _ in range(_STEPS_PER_BATCH)]
            slots, starts, ends, are_requests = zip(*steps, strict=True)
            end = np.concatenate(ends)
            kept = end <= time
            user, run = np.divmod(np.concatenate(slots)[kept], self._runs)
            yield FinishedEvents(
                user=user,
                run=run,
                start=np.concatenate(starts)[kept],
                end=end[kept],
                is_request=np.concatenate(are_requests)[kept],
            )

    def _served(self) -> NDArray[np.bool_]:
        """Say who shares the server now."""
        if self._policy == "ps":
            return self._busy
        rank = self._rank
        if self._policy == "srpt":
            # The work that is left decides, and the order of arrival breaks ties.
            rank = self._remaining * (1 + _TIE_TOLERANCE * (self._rank % _TIE_BREAK_RANKS))
        least = np.fmin.reduce(rank, axis=0)
        if self._policy == "las":
            # All who have attained the same service share.
            least = least * (1 + _TIE_TOLERANCE)
        return np.asarray(self._busy & (rank <= least))

    def _step(self) -> _Ended:
        """Advance each run to its next change."""
        served = self._served()
        sharers = np.maximum(served.sum(axis=0, dtype=np.int32), 1)
        speed = served * (1 / sharers)
        # A think passes at full speed.
        speed += ~self._busy
        time_left = self._remaining / speed
        step = np.fmin.reduce(time_left, axis=0)
        if self._policy == "las":
            # The served may first catch up with the next least served.
            behind = np.where(served, np.inf, self._rank).min(axis=0) - self._rank.min(axis=0)
            step = np.fmin(step, behind * sharers)
            self._rank += served * (step / sharers)
        speed *= step
        self._remaining -= speed
        self.now += step
        return self._switch(np.flatnonzero(time_left <= step * (1 + _TIE_TOLERANCE)))

    def _switch(self, slots: NDArray[np.intp]) -> _Ended:
        """End these users' requests or thinks, and begin the other."""
        busy = self._busy.ravel()
        began = self._began.ravel()
        left = self._remaining.ravel()
        rank = self._rank.ravel()
        was_request = busy.take(slots)
        start = began.take(slots)
        end = self.now.take(slots % self._runs)
        busy[slots] = ~was_request
        began[slots] = end
        leaving = slots.compress(was_request)
        arriving = slots.compress(~was_request)
        left[leaving] = self._think(len(leaving))
        left[arriving] = self._service(len(arriving))
        if self._policy != "ps":
            self._arrivals += self._users
            order = self._arrivals + arriving // self._runs
            rank[leaving] = np.inf
            if self._policy == "las":
                rank[arriving] = 0
            elif self._policy == "lcfs":
                rank[arriving] = -order
            else:
                rank[arriving] = order
        return slots, start, end, was_request
