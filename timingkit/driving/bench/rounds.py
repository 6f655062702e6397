"""Warms the sides up, sizes their batches, and has them take turns in random order."""

from __future__ import annotations

import array
import math
import random
from collections.abc import Callable, Sequence
from typing import Protocol

from timingkit.driving.bench.meter import Reading
from timingkit.recording.clocks import now

# By judgement.
_ALIKE = 4  # sides within this factor of each other get one size of batch, so that the clock's cost is the same
_GROWTH = 8


class Sides(Protocol):
    @property
    def most_calls(self) -> int | None:
        """Where the sides share their arguments, the most calls in a batch."""

    def begin_round(self, calls: int) -> Callable[[int, int], Reading]:
        """What times a side, given its number and its count of calls. `calls` is the first side's."""


class Rounds:
    """`wall` and `own` have a value for each side in turn, round after round."""

    def __init__(self, sides: Sides, count: int, deadline: float) -> None:
        self._sides = sides
        self._order = list(range(count))
        self._deadline = deadline
        # not the program's generator, which it may have seeded
        self._random = random.Random()
        self._latest = 0.0
        self.calls = [1] * count
        self.wall = array.array("d")
        self.own = array.array("d")

    def __len__(self) -> int:
        return len(self.own) // len(self.calls)

    @property
    def has_time(self) -> bool:
        """For another round as long as the last."""
        return now() + self._latest <= self._deadline

    def warm_up(self, batch_seconds: float, seconds: float) -> None:
        """It keeps at least one round. The very first is kept only if there is no time for a second."""
        self.play()
        if not self.has_time:
            return
        end = now() + seconds
        quickest = [math.inf] * len(self.calls)
        while True:
            del self.wall[:], self.own[:]
            self.play()
            quickest = list(map(min, quickest, self.own))
            sizes = self._sizes([batch_seconds / max(each, 1e-9) for each in quickest])
            is_growing = any(size > 2 * calls for size, calls in zip(sizes, self.calls, strict=True))
            if not self.has_time or (now() >= end and not is_growing):
                return
            self.calls = sizes

    def _sizes(self, wanted: Sequence[float]) -> list[int]:
        sizes = [max(1, min(round(each), _GROWTH * calls)) for each, calls in zip(wanted, self.calls, strict=True)]
        if (most := self._sides.most_calls) is not None:
            return [min(*sizes, most)] * len(sizes)
        return [min(sizes)] * len(sizes) if max(wanted) <= _ALIKE * min(wanted) else sizes

    def play(self) -> None:
        __tracebackhide__ = True
        began = now()
        readings = {}
        self._random.shuffle(self._order)
        time = self._sides.begin_round(self.calls[0])
        for side in self._order:
            readings[side] = time(side, self.calls[side])
        for side in range(len(readings)):
            self.wall.append(readings[side].wall)
            self.own.append(readings[side].own)
        self._latest = now() - began
