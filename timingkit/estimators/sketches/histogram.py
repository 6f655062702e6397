"""Counts of durations in buckets under 0.1% wide, from which any rank can be read."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.sketches.time_bins import merged_sums

_SHIFT = 52 - 10  # a bucket is a float's exponent and the first ten bits after it
_NOTHING = 2.0**-40  # seconds: all that is shorter counts as zero


class Histogram(NamedTuple):
    """Only the buckets that have values are held."""

    buckets: NDArray[np.int32]
    counts: NDArray[Any]

    @classmethod
    def of(cls, values: Floats) -> Histogram:
        buckets = np.maximum(values, _NOTHING).view(np.int64)
        buckets >>= _SHIFT
        buckets -= (lowest := int(buckets.min()))
        used = np.flatnonzero(counts := np.bincount(buckets))
        return cls((used + lowest).astype(np.int32), counts[used])

    def plus(self, other: Histogram, sign: int = 1) -> Histogram:
        buckets, counts = merged_sums(
            self.buckets, self.counts.astype(np.int64), other.buckets, sign * other.counts.astype(np.int64)
        )
        return Histogram(buckets[counts > 0], counts[counts > 0].astype(np.min_scalar_type(counts.max())))

    def edges(self, place: int) -> tuple[float, float]:
        low, high = ((self.buckets[place] + np.arange(2, dtype=np.int64)) << _SHIFT).view(float).tolist()
        return (0.0, 0.0) if low == _NOTHING else (low, high)


class Ranks:
    """Stands for the sorted values. `tick` is their step, if they have one."""

    def __init__(self, histogram: Histogram, lowest: float, highest: float, tick: float) -> None:
        self._histogram = histogram
        self._range = (lowest, highest)
        self._tick = tick
        self._count = int(histogram.counts.sum())

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rank: int) -> float:
        if (rank := rank % self._count) in (0, self._count - 1):
            return self._range[rank > 0]
        passed = np.cumsum(self._histogram.counts, dtype=np.int64)
        place = int(np.searchsorted(passed, rank, "right"))
        low, high = self._histogram.edges(place)
        value = high - (high - low) * (int(passed[place]) - rank - 0.5) / int(self._histogram.counts[place])
        if self._tick and low <= (on_a_tick := round(value / self._tick) * self._tick) * (1 + 1e-12) <= high:
            value = on_a_tick
        return min(max(value, self._range[0]), self._range[1])

    def outwards(self, low: float, high: float) -> tuple[float, float]:
        """An interval's limits, moved to the edges of their buckets."""
        lower, upper = ((np.array([low, high]).view(np.int64) >> _SHIFT) + np.arange(2) << _SHIFT).view(float).tolist()
        return max(lower, self._range[0]) if low > 0 else low, min(upper, self._range[1]) if 0 < high < np.inf else high
