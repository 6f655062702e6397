"""A summary of any number of events, of a bounded size. Two of them merge into that of all their events."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.sketches.condensed import Condensed
from timingkit.estimators.sketches.histogram import Histogram, Ranks
from timingkit.estimators.sketches.logarithms import log_offset, logs_of
from timingkit.estimators.sketches.time_bins import MOST_BINS, TimeBins

# Durations are counted against thresholds at these quantiles of the pilot.
_THRESHOLD_QUANTILES = (0.15, 0.5, 0.8, 0.95, 0.99, 0.999)
# These are the columns of the bins' sums. Column 0 is the count.
_DURATION_COLUMN = 1
_LOG_COLUMN = 2
_FAILED_COLUMN = 3
_FIRST_LEVEL_COLUMN = 4
# A float32 holds this with room to spare.
_LONGEST_FOR_LOGS = 1e30


class Pilot(NamedTuple):
    """Thresholds to count against, and offsets for the squares and logs, from some of an operation's durations."""

    thresholds: Floats
    centre: float
    offset: float

    @classmethod
    def of(cls, durations: Floats, tick: float) -> Pilot:
        thresholds = np.quantile(durations, _THRESHOLD_QUANTILES, method="lower")
        return cls(thresholds, float(np.median(durations)), log_offset(durations, tick))

    def without_thresholds(self) -> Pilot:
        """Each operation counts against thresholds of its own, so those counts do not add up across operations."""
        return self._replace(thresholds=self.thresholds[:0])


@dataclass(frozen=True, eq=False)
class Digest:
    """`failures` is the digest of the failed events alone. Digests that are to merge must share their pilot."""

    pilot: Pilot
    bins: TimeBins
    histogram: Histogram
    squares: float
    lowest: float
    highest: float
    failures: Digest | None

    @classmethod
    def of(
        cls,
        times: Floats,
        durations: Floats,
        failed: NDArray[np.bool_],
        pilot: Pilot,
        earlier: Digest | None,
        most: int,
    ) -> Digest:
        """It includes the events of `earlier`, and has at most `most` bins."""
        like = earlier.bins if earlier else None
        rows = np.flatnonzero(failed)
        alone = cls._of_events(times, durations, rows, pilot, like, most)
        if len(rows):
            failures = cls._of_events(times[rows], durations[rows], np.arange(len(rows)), pilot, alone.bins, most)
            alone = dataclasses.replace(alone, failures=failures)
        return earlier.plus(alone, most) if earlier else alone

    @classmethod
    def _of_events(
        cls, times: Floats, durations: Floats, failed: NDArray[np.intp], pilot: Pilot, like: TimeBins | None, most: int
    ) -> Digest:
        bins, places = TimeBins.around(times, like, most)
        totals = bins.total(places, durations)
        failures = bins.total(places[failed])
        single_precision: NDArray[Any] = np.minimum(durations, _LONGEST_FOR_LOGS, dtype=float).astype(np.float32)
        logs = bins.total(places, logs_of(single_precision, pilot.offset))
        # An event's level is the number of thresholds that it is above.
        levels = np.zeros(len(durations), np.uint8)
        level_count = len(pilot.thresholds) + 1
        for threshold in pilot.thresholds:
            levels += (durations > threshold).view(np.uint8)
        # Each place now stands for a bin and a level, so that one pass counts them all.
        places *= level_count
        places += levels
        by_level = np.bincount(places, minlength=level_count * len(totals)).reshape(-1, level_count)
        at_least = by_level[:, ::-1].cumsum(1)[:, ::-1]
        counts = at_least[:, 0]
        above_thresholds = at_least[:, 1:]
        bins = bins.filled(counts, totals, logs, failures, above_thresholds).plus(None, most)
        centred = durations - pilot.centre
        squares = float(np.einsum("i,i", centred, centred))
        return cls(pilot, bins, Histogram.of(durations), squares, float(durations.min()), float(durations.max()), None)

    def plus(self, other: Digest, most: int = MOST_BINS) -> Digest:
        if self.failures and other.failures:
            failures: Digest | None = self.failures.plus(other.failures, most)
        else:
            failures = self.failures or other.failures
        return Digest(
            self.pilot,
            self.bins.plus(other.bins, most),
            self.histogram.plus(other.histogram),
            self.squares + other.squares,
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
            failures,
        )

    def recentred(self, pilot: Pilot) -> Digest:
        """Make it fit to merge with other operations' digests, under a pilot that has no thresholds."""
        shift = self.pilot.centre - pilot.centre
        count = self.bins.events
        centred_total = float(self.bins.sums[:, _DURATION_COLUMN].sum()) - count * self.pilot.centre
        return dataclasses.replace(
            self,
            pilot=pilot,
            bins=self.bins._replace(sums=self.bins.sums[:, :_FIRST_LEVEL_COLUMN]),
            squares=self.squares + 2 * shift * centred_total + count * shift**2,
            failures=self.failures and self.failures.recentred(pilot),
        )

    def ranks(self, tick: float) -> Ranks:
        return Ranks(self.histogram, self.lowest, self.highest, tick)

    def successes(self) -> Digest | None:
        failures = self.failures
        if not failures:
            return self
        if failures.bins.events == self.bins.events:
            return None
        histogram = self.histogram.plus(failures.histogram, sign=-1)
        lowest = max(self.lowest, histogram.edges(0)[0])
        highest = min(self.highest, histogram.edges(-1)[1])
        bins = self.bins.plus(failures.bins, sign=-1)
        return Digest(self.pilot, bins, histogram, self.squares - failures.squares, lowest, highest, None)

    def between(self, since: float, until: float) -> Digest:
        """Only its series are of that time. The rest takes another pass."""
        return dataclasses.replace(self, bins=self.bins.between(since, until))

    def durations(self, sample: Floats) -> Condensed:
        batches = self.bins.batches(_DURATION_COLUMN).clip(0)
        n = self.bins.events
        mean_from_centre = float(batches.mean()) - self.pilot.centre
        variance = max(self.squares / n - mean_from_centre**2, float(batches.var()))
        levels = tuple(
            Condensed.of_flags(self.bins.batches(_FIRST_LEVEL_COLUMN + each), n)
            for each in range(len(self.pilot.thresholds))
        )
        sample = sample if len(sample) else batches
        return Condensed(
            batches, n, variance, self.lowest, self.highest, sample, levels, self.bins.batches(_LOG_COLUMN)
        )

    def outcomes(self) -> Condensed:
        """This is the series of whether each event failed."""
        return Condensed.of_flags(self.bins.batches(_FAILED_COLUMN), self.bins.events)
