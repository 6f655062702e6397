"""A trace too long to hold. Its arrays are an even sample, and whatever must be exact comes from its digest."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from timingkit.analysis.traces.trace import Gaps, Trace
from timingkit.estimators.checks import Floats, evenly_spread
from timingkit.estimators.series import warmup
from timingkit.estimators.series.correlation import batch_means
from timingkit.estimators.sketches.condensed import Condensed
from timingkit.estimators.sketches.digest import Digest, Pilot
from timingkit.estimators.sketches.time_bins import MOST_BINS
from timingkit.estimators.sketches.values import Values

HEAD = 10  # The first events are kept, since a few slow ones there are a warm-up.
_BLUR = 1.01  # The digest knows a rank's value only to within this factor.
Cut = tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class LongTrace(Trace):
    """Its events started within `cut`.

    A cut is made in the digest's bins, which leaves its ranks as they were. So until `refining` has gone through the
    events again, it is not `is_exact`, and only its series are right.
    """

    digest: Digest
    head: Trace
    cut: Cut = (-math.inf, math.inf)
    is_exact: bool = True

    @classmethod
    def of(cls, sample: Trace, digest: Digest, head: Trace | None = None) -> LongTrace:
        return cls(**vars(sample), digest=digest, head=head or sample.only(slice(0)))

    @functools.cached_property
    def count(self) -> int:
        return self.digest.bins.events

    @functools.cached_property
    def durations(self) -> Values:
        return self.digest.durations(self.duration)

    @functools.cached_property
    def outcomes(self) -> Values:
        return self.digest.outcomes()

    def start_at(self, position: int) -> float:
        if position:
            return float(self.digest.bins.time_at(position))
        return self.cut[0] if math.isfinite(self.cut[0]) else float(self.start[0])

    def gaps(self) -> Gaps:
        return Gaps(self.digest.bins.gaps(), tick=0.0)

    def gaps_between(self, times: Floats) -> Gaps:
        gaps = np.diff(times) / self.weight
        if not len(gaps):
            return Gaps(gaps, tick=0.0)
        return Gaps(Condensed.of_sample(batch_means(gaps), round(len(gaps) * self.weight), gaps), tick=0.0)

    def served_between(self, begin: float, end: float) -> float:
        """Among so many events, those that straddle an edge are too few to matter."""
        return self.digest.bins.between(begin, end).events

    def drift(self) -> warmup.Drift | None:
        batches = batch_means(self.durations)
        drift = warmup.find_drift(batches)
        if not drift or drift.step_at is None:
            return drift
        return dataclasses.replace(drift, step_at=drift.step_at * self.count // len(batches))

    def between(self, begin: float, end: float) -> Trace:
        if begin <= self.start_at(0):
            begin = self.cut[0]
        if end > min(self.start[-1], self.cut[1]):
            end = self.cut[1]
        if (begin, end) == self.cut:
            return self
        sample = self.only(slice(None)).between(begin, end)
        digest = self.digest.between(begin, end)
        skipped = self.skipped + self.digest.bins.between(-math.inf, begin).events
        if not (sample.count and digest.bins.events):
            return dataclasses.replace(self.only(slice(0)), skipped=skipped)
        part = LongTrace.of(sample, digest, self.head)
        return dataclasses.replace(part, skipped=skipped, cut=(begin, end), is_exact=False)

    def during(self, begin: float, end: float) -> Trace:
        return self.between(begin, end)

    def without_warmup(self) -> Trace:
        batches = batch_means(self.durations)
        length = warmup.warmup_length(batches)
        if length <= 2 and self.cut[0] == -math.inf and (outliers := self._leading_outliers()):
            return self.between(float(self.head.start[outliers]), math.inf)
        return self.between(self.start_at(length * self.count // len(batches)), math.inf)

    def _leading_outliers(self) -> int:
        ranks = self.digest.ranks(tick=0.0)
        first = self.head.duration
        if len(ranks) < 10 * HEAD:
            return 0
        among_the_longest = int((first > ranks[-HEAD] * _BLUR).sum())
        longest_later = ranks[-1 - among_the_longest]
        return warmup.leading_outliers(np.append(first, np.full(10 * HEAD, longest_later)))

    def successes(self) -> Trace:
        sample = super().successes()
        digest = self.digest.successes()
        return LongTrace.of(sample, digest) if digest and sample.count else sample

    def with_successes(self, began: Floats, durations: Floats) -> Trace:
        if not len(began):
            return self
        digest = Digest.of(began, durations, np.zeros(len(began), bool), self.digest.pilot, self.digest, MOST_BINS)
        # The first is passed over, or a single event would always be in the sample.
        sample = super().with_successes(self.sampled_alike(began)[1:], self.sampled_alike(durations)[1:])
        return LongTrace.of(sample, digest)


def digest_of(piece: Trace, pilot: Pilot, earlier: Digest | None = None, bins: int = MOST_BINS) -> Digest:
    """Fold a plain trace into the `earlier` digest."""
    times = piece.end if piece.is_timed_by_its_ends else piece.start
    if piece.stamp_tick:  # Rounded stamps are spread over their step, or they would look like bursts.
        times = times + piece.stamp_tick * evenly_spread(len(times))
    return Digest.of(times, piece.duration, piece.failed, pilot, earlier, bins)
