"""Counts of durations in buckets under 0.1% wide, from which any rank can be read."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.sketches.time_bins import merged_sums

# A bucket is a float's exponent and the first ten of the 52 bits after it.
_DROPPED_BITS = 52 - 10
# Anything shorter than this many seconds counts as zero.
_SHORTEST_SECONDS = 2.0**-40
# A whole number of ticks may come out just under its bucket's edge, by up to this share.
_ROUNDING_SHARE = 1e-12


class Histogram(NamedTuple):
    """Only the buckets that have values are held."""

    buckets: NDArray[np.int32]
    counts: NDArray[Any]

    @classmethod
    def of(cls, values: Floats) -> Histogram:
        buckets = np.maximum(values, _SHORTEST_SECONDS).view(np.int64)
        buckets >>= _DROPPED_BITS
        lowest = int(buckets.min())
        buckets -= lowest
        counts = np.bincount(buckets)
        used = np.flatnonzero(counts)
        return cls((used + lowest).astype(np.int32), counts[used])

    def plus(self, other: Histogram, sign: int = 1) -> Histogram:
        own_counts = self.counts.astype(np.int64)
        other_counts = sign * other.counts.astype(np.int64)
        buckets, counts = merged_sums(self.buckets, own_counts, other.buckets, other_counts)
        is_used = counts > 0
        smallest_type = np.min_scalar_type(counts.max())
        return Histogram(buckets[is_used], counts[is_used].astype(smallest_type))

    def edges(self, place: int) -> tuple[float, float]:
        this_and_next = self.buckets[place] + np.arange(2, dtype=np.int64)
        low, high = (this_and_next << _DROPPED_BITS).view(float).tolist()
        return (0.0, 0.0) if low == _SHORTEST_SECONDS else (low, high)


class Ranks:
    """This stands for the sorted values. `tick` is their step, if they have one."""

    def __init__(self, histogram: Histogram, lowest: float, highest: float, tick: float) -> None:
        self._histogram = histogram
        self._lowest = lowest
        self._highest = highest
        self._tick = tick
        self._count = int(histogram.counts.sum())

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rank: int) -> float:
        rank %= self._count
        if rank == 0:
            return self._lowest
        if rank == self._count - 1:
            return self._highest
        passed = np.cumsum(self._histogram.counts, dtype=np.int64)
        place = int(np.searchsorted(passed, rank, "right"))
        low, high = self._histogram.edges(place)
        # A bucket's values are taken to be evenly spread across it.
        ranks_from_top = int(passed[place]) - rank - 0.5
        value = high - (high - low) * ranks_from_top / int(self._histogram.counts[place])
        if self._tick:
            on_a_tick = round(value / self._tick) * self._tick
            if low <= on_a_tick * (1 + _ROUNDING_SHARE) <= high:
                value = on_a_tick
        return min(max(value, self._lowest), self._highest)

    def outwards(self, low: float, high: float) -> tuple[float, float]:
        """Move an interval's limits to the edges of their buckets."""
        buckets = np.array([low, high]).view(np.int64) >> _DROPPED_BITS
        # A bucket's upper edge is where the next one begins.
        buckets[1] += 1
        lower_edge, upper_edge = (buckets << _DROPPED_BITS).view(float).tolist()
        if low > 0:
            low = max(lower_edge, self._lowest)
        if 0 < high < np.inf:
            high = min(upper_edge, self._highest)
        return low, high
