"""Sums by time, in bins that double in width whenever there are too many. The order of the events does not matter."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.sketches.condensed import MAX_BATCHES, Condensed, equal_batches

# This leaves at least two bins to a batch, even just after the bins have doubled in width.
MOST_BINS = 4 * MAX_BATCHES
# A bin is at least this share of a time, so that its number is exact.
_FINEST_WIDTH_SHARE = 2.0**-50
# A bin's number has 64 bits, so no longer shift is defined.
_LONGEST_SHIFT = 63


class TimeBins(NamedTuple):
    """Only the bins that have events are held. `sums` has a row for each, whose first column is its count."""

    width: float
    numbers: NDArray[np.int64]
    sums: Floats
    first: float
    last: float

    @classmethod
    def around(cls, times: Floats, like: TimeBins | None, most: int) -> tuple[TimeBins, NDArray[np.intp]]:
        """Give bins that have no sums yet, and each time's place among them."""
        first = float(times.min())
        last = float(times.max())
        # The middle half of the times sets the width, since one stray timestamp must not widen every bin.
        usual = like.width if like else float(np.ptp(np.quantile(times, [0.25, 0.75]))) / most
        finest = _FINEST_WIDTH_SHARE * max(abs(first), abs(last), 1.0)
        width = 2.0 ** math.ceil(math.log2(max(usual, finest)))
        lowest = math.floor(first / width)
        highest = math.floor(last / width)
        places = (times * (1 / width) - lowest).astype(np.intp)
        if highest - lowest <= len(times):
            numbers = np.arange(highest - lowest + 2)
        else:
            numbers, places = np.unique(places, return_inverse=True)
        return cls(width, numbers + lowest, np.empty((len(numbers), 0)), first, last), places

    def total(self, places: NDArray[np.intp], weights: Any = None) -> Any:
        return np.bincount(places, weights, len(self.numbers))

    def filled(self, *columns: Any) -> TimeBins:
        sums = np.column_stack(columns).astype(float, copy=False)
        has_events = columns[0] > 0
        return self._replace(sums=sums).only(has_events)

    def only(self, kept: Any) -> TimeBins:
        return self._replace(numbers=self.numbers[kept], sums=self.sums[kept])

    def widened(self, width: float) -> TimeBins:
        if width == self.width:
            return self
        doublings = round(math.log2(width / self.width))
        numbers = self.numbers >> min(doublings, _LONGEST_SHIFT)
        firsts = np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1))
        return self._replace(width=width, numbers=numbers[firsts], sums=np.add.reduceat(self.sums, firsts))

    def plus(self, other: TimeBins | None, most: int = MOST_BINS, sign: int = 1) -> TimeBins:
        merged = self
        if other:
            width = max(self.width, other.width)
            own = self.widened(width)
            other = other.widened(width)
            other_sums = sign * other.sums if sign < 0 else other.sums
            numbers, sums = merged_sums(own.numbers, own.sums, other.numbers, other_sums)
            merged = TimeBins(own.width, numbers, sums, min(own.first, other.first), max(own.last, other.last))
            if sign < 0:
                merged = merged.only(sums[:, 0] > 0)
        while len(merged.numbers) > most:
            merged = merged.widened(2 * merged.width)
        return merged

    def _edges(self) -> tuple[Floats, Floats]:
        begins = self.numbers * self.width
        return begins.clip(self.first, self.last), (begins + self.width).clip(self.first, self.last)

    def between(self, since: float, until: float) -> TimeBins:
        """A bin that is partly inside counts in proportion."""
        if since <= self.first and until >= self.last:
            return self
        begins, ends = self._edges()
        inside = (ends.clip(max=until) - begins.clip(min=since)).clip(min=0)
        # A bin of no length counts wholly or not at all.
        shares = 1.0 * ((begins >= since) & (begins <= until))
        np.divide(inside, ends - begins, out=shares, where=ends > begins)
        cut = self._replace(sums=self.sums * shares[:, None], first=max(self.first, since), last=min(self.last, until))
        return cut.only(shares > 0)

    @property
    def events(self) -> int:
        return round(float(self.sums[:, 0].sum()))

    @property
    def _batch_count(self) -> int:
        return max(min(MAX_BATCHES, len(self.numbers) // 2), 1)

    def batches(self, column: int) -> Floats:
        return equal_batches(self.sums[:, 0], self.sums[:, column], self._batch_count)

    def series(self, column: int, sample: Floats, column_of_logs: int | None = None) -> Condensed:
        logs = None if column_of_logs is None else self.batches(column_of_logs)
        return Condensed.of_sample(self.batches(column), self.events, sample, logs)

    def time_at(self, position: Any) -> Any:
        """Give the time at which this many events had come."""
        passed = np.cumsum(self.sums[:, 0])
        ranks = np.column_stack([passed - self.sums[:, 0], passed]).ravel()
        return np.interp(position, ranks, np.column_stack(self._edges()).ravel())

    def gaps(self) -> Condensed:
        """Give the gaps between events. Singly they are taken to vary as those of random arrivals do."""
        count = self._batch_count
        n = max(self.events - 1, 1)
        positions = np.linspace(0, self.sums[:, 0].sum(), count + 1)
        batches = np.diff(self.time_at(positions)) * count / n
        variance = float(batches.mean() ** 2 + batches.var())
        return Condensed(batches, n, variance, lowest=0.0, highest=float(batches.max()), sample=batches)


def merged_sums(keys: NDArray[Any], sums: NDArray[Any], more_keys: NDArray[Any], more: NDArray[Any]) -> tuple[Any, Any]:
    """Both sets of keys are sorted, and each has a row of sums."""
    # Later events mostly bring later keys, so only the overlap is gone through.
    first = int(np.searchsorted(keys, more_keys[0]))
    last = int(np.searchsorted(keys, more_keys[-1], "right"))
    both = np.concatenate([keys[first:last], more_keys])
    order = np.argsort(both, kind="stable")
    both = both[order]
    is_new = np.diff(both, prepend=both[0] - 1) != 0
    places = np.empty(len(both), np.intp)
    places[order] = np.cumsum(is_new) - 1
    middle = np.zeros((int(is_new.sum()), *sums.shape[1:]), sums.dtype)
    middle[places[: last - first]] = sums[first:last]
    middle[places[last - first :]] += more
    all_keys = np.concatenate([keys[:first], both[is_new], keys[last:]])
    all_sums = np.concatenate([sums[:first], middle, sums[last:]])
    return all_keys, all_sums
