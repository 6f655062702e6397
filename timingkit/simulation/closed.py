"""Advances many runs of a closed system in lock step. Arrays have a row for each user and a column for each run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats

POLICIES = ("ps", "fcfs", "lcfs", "las", "srpt")
_STEPS_PER_BATCH = 64
_SAME = 1e-12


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
        self._left = first_thinks.astype(float)  # of the think, or of the request's work
        self._busy = np.zeros(first_thinks.shape, bool)
        self._began = np.zeros(first_thinks.shape)
        self._rank = np.full(first_thinks.shape, np.inf)  # the least is served: see `_served`
        self._arrivals = 0
        self.now = np.zeros(self._runs)

    def until(self, time: float) -> Iterator[FinishedEvents]:
        """Everything that ends by `time`, in batches."""
        while self.now.min() <= time:
            with np.errstate(divide="ignore", invalid="ignore"):
                steps = [self._step() for _ in range(_STEPS_PER_BATCH)]
            slot, start, end, is_request = (np.concatenate(parts) for parts in zip(*steps, strict=True))
            kept = end <= time
            yield FinishedEvents(*np.divmod(slot[kept], self._runs), start[kept], end[kept], is_request[kept])

    def _served(self) -> NDArray[np.bool_]:
        """Who shares the server now."""
        if self._policy == "ps":
            return self._busy
        # The rank is the order of arrival, its reverse, or the service attained. SRPT breaks ties by arrival.
        rank = self._left * (1 + _SAME * (self._rank % 1024)) if self._policy == "srpt" else self._rank
        least = np.fmin.reduce(rank, axis=0)
        return np.asarray(self._busy & (rank <= (least * (1 + _SAME) if self._policy == "las" else least)))

    def _step(self) -> tuple[NDArray[np.intp], Floats, Floats, NDArray[np.bool_]]:
        served = self._served()
        sharers = np.maximum(served.sum(axis=0, dtype=np.int32), 1)
        speed = served * (1 / sharers)
        speed += ~self._busy
        time_left = self._left / speed
        step = np.fmin.reduce(time_left, axis=0)
        if self._policy == "las":  # the served may first catch up with the next least served
            behind = np.where(served, np.inf, self._rank).min(axis=0) - self._rank.min(axis=0)
            step = np.fmin(step, behind * sharers)
            self._rank += served * (step / sharers)
        speed *= step
        self._left -= speed
        self.now += step
        return self._switch(np.flatnonzero(time_left <= step * (1 + _SAME)))

    def _switch(self, slots: NDArray[np.intp]) -> tuple[NDArray[np.intp], Floats, Floats, NDArray[np.bool_]]:
        """End these users' requests or thinks, and begin the other."""
        busy = self._busy.ravel()
        began = self._began.ravel()
        left = self._left.ravel()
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
            rank[arriving] = {"lcfs": -order, "las": 0}.get(self._policy, order)
        return slots, start, end, was_request
