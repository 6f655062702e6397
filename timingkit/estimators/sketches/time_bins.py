"""Sums by time, in bins that double in width whenever there are too many. The order of the events does not matter."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.sketches.condensed import MAX_BATCHES, Condensed, equal_batches

MOST_BINS = 4 * MAX_BATCHES  # so that at least two go to a batch
_FINEST = 2.0**-50  # of a time, so that a bin's number is exact


class TimeBins(NamedTuple):
    """Only the bins that have events are held. `sums` has a row for each, whose first column is its count."""

    width: float
    numbers: NDArray[np.int64]
    sums: Floats
    first: float
    last: float

    @classmethod
    def around(cls, times: Floats, like: TimeBins | None, most: int) -> tuple[TimeBins, NDArray[np.intp]]:
        """Bins that have no sums yet, and each time's place among them."""
        first = float(times.min())
        last = float(times.max())
        # By a middle part, since one stray timestamp must not widen every bin.
        usual = like.width if like else float(np.ptp(np.quantile(times, [0.25, 0.75]))) / most
        width = 2.0 ** math.ceil(math.log2(max(usual, _FINEST * max(abs(first), abs(last), 1.0))))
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
        return self._replace(sums=np.column_stack(columns).astype(float, copy=False)).only(columns[0] > 0)

    def only(self, kept: Any) -> TimeBins:
        return self._replace(numbers=self.numbers[kept], sums=self.sums[kept])

    def widened(self, width: float) -> TimeBins:
        if width == self.width:
            return self
        numbers = self.numbers >> min(round(math.log2(width / self.width)), 63)
        firsts = np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1))
        return self._replace(width=width, numbers=numbers[firsts], sums=np.add.reduceat(self.sums, firsts))

    def plus(self, other: TimeBins | None, most: int = MOST_BINS, sign: int = 1) -> TimeBins:
        merged = self
        if other:
            own, other = (each.widened(max(self.width, other.width)) for each in (self, other))
            numbers, sums = merged_sums(
                own.numbers, own.sums, other.numbers, sign * other.sums if sign < 0 else other.sums
            )
            merged = TimeBins(own.width, numbers, sums, min(own.first, other.first), max(own.last, other.last))
            merged = merged.only(sums[:, 0] > 0) if sign < 0 else merged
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
        shares = np.divide(
            inside, ends - begins, out=1.0 * ((begins >= since) & (begins <= until)), where=ends > begins
        )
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
        """When this many events had come."""
        passed = np.cumsum(self.sums[:, 0])
        ranks = np.column_stack([passed - self.sums[:, 0], passed]).ravel()
        return np.interp(position, ranks, np.column_stack(self._edges()).ravel())

    def gaps(self) -> Condensed:
        """Between one event and the next. Singly they are taken to vary as those of random arrivals do."""
        count = self._batch_count
        n = max(self.events - 1, 1)
        batches = np.diff(self.time_at(np.linspace(0, self.sums[:, 0].sum(), count + 1))) * count / n
        return Condensed(batches, n, float(batches.mean() ** 2 + batches.var()), 0.0, float(batches.max()), batches)


def merged_sums(keys: NDArray[Any], sums: NDArray[Any], more_keys: NDArray[Any], more: NDArray[Any]) -> tuple[Any, Any]:
    """Both sets of keys are sorted, and each has a row of sums."""
    # Later events mostly bring later keys, so only the overlap is gone through.
    first = int(np.searchsorted(keys, more_keys[0]))
    last = int(np.searchsorted(keys, more_keys[-1], "right"))
    both = np.concatenate([keys[first:last], more_keys])
    order = np.argsort(both, kind="stable")
    is_new = np.diff(both := both[order], prepend=both[0] - 1) != 0
    places = np.empty(len(both), np.intp)
    places[order] = np.cumsum(is_new) - 1
    middle = np.zeros((int(is_new.sum()), *sums.shape[1:]), sums.dtype)
    middle[places[: last - first]] = sums[first:last]
    middle[places[last - first :]] += more
    return np.concatenate([keys[:first], both[is_new], keys[last:]]), np.concatenate(
        [sums[:first], middle, sums[last:]]
    )
