"""A trace too long to hold. Its arrays are an even sample, and whatever must be exact comes from its digests."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from timingkit.analysis.traces import Trace
from timingkit.estimators.checks import Floats, evenly_spread
from timingkit.estimators.series import intervals, warmup
from timingkit.estimators.series.correlation import batch_means
from timingkit.estimators.sketches.condensed import Values
from timingkit.estimators.sketches.digest import Digest
from timingkit.estimators.sketches.histogram import Ranks
from timingkit.estimators.sketches.time_bins import MOST_BINS

HEAD = 10  # the first events are kept, since a few slow ones there are a warm-up
_NO_VALUES = np.empty(0)


@dataclass(frozen=True, kw_only=True)
class LongTrace(Trace):
    """`kept` is of the steady part, which starts within `cut`. While it `awaits_a_pass`, only its series are right."""

    whole: Digest
    kept: Digest | None
    head: Trace
    cut: tuple[float, float] = (-math.inf, math.inf)
    before_cut: int = 0
    awaits_a_pass: bool = False

    @property
    def weight(self) -> float:
        return self.whole.bins.events / len(self.start)

    @functools.cached_property
    def values(self) -> Values:
        return self.kept.durations(self.duration[self.steady]) if self.kept else _NO_VALUES

    @property
    def all_values(self) -> Values:
        return self.whole.durations(self.duration)

    @property
    def _counted(self) -> Digest | None:
        return self.kept if self.counted_since > -math.inf else self.whole

    @property
    def counted_values(self) -> Values:
        return self.values if self._counted is self.kept else self.all_values

    @property
    def steady_outcomes(self) -> Values:
        return self.kept.outcomes() if self.kept else _NO_VALUES

    @property
    def all_outcomes(self) -> Values:
        return self.whole.outcomes()

    @property
    def counted_outcomes(self) -> Values:
        return self._counted.outcomes() if self._counted else _NO_VALUES

    @property
    def skipped(self) -> int:
        return self.before_cut

    @property
    def warmup_seconds(self) -> float:
        return max(min(self.cut[0], float(self.start[-1])) - float(self.start[0]), 0.0)

    def start_at(self, position: int) -> float:
        if not (position and self.kept):
            return max(self.cut[0], float(self.start[0]))
        return float(self.kept.bins.time_at(position))

    def quantile(self, q: float, of_counted: bool = False) -> float:
        digest = self._counted if of_counted else self.kept
        ranks = digest and Ranks(digest.histogram, digest.lowest, digest.highest, self.tick)
        return intervals.value_at_rank(ranks, 1 + q * (len(ranks) - 1)) if ranks else math.nan

    def drift(self) -> warmup.Drift | None:
        drift = warmup.find_drift(batches := batch_means(self.values))
        if not drift or drift.step_at is None:
            return drift
        return dataclasses.replace(drift, step_at=drift.step_at * len(self.values) // len(batches))

    def _as_all_of(self, sample: Trace, digest: Digest | None) -> Trace:
        plain = dataclasses.replace(sample.as_arrays(), counted_since=-math.inf)
        return LongTrace(**vars(plain), whole=digest, kept=digest, head=self.head) if digest else plain

    def successes(self) -> Trace:
        return self._as_all_of(super().successes(), self.kept and self.kept.successes())

    def with_events(self, began: Floats, durations: Floats) -> Trace:
        digest = self.kept
        failed = np.zeros(len(began), bool)
        if len(began):
            digest = Digest.of(began, durations, failed, self.whole.pilot, self.kept, MOST_BINS)
        some = slice(None, None, round(self.weight))
        return self._as_all_of(super().with_events(began[some][1:], durations[some][1:]), digest)

    def within(self, begin: float, end: float) -> LongTrace:
        cut = begin if begin > self.start[0] else -math.inf, end if end <= self.start[-1] else math.inf
        if cut == self.cut:
            return self
        kept = self.whole.between(*cut)
        return dataclasses.replace(
            self,
            steady=super().within(*cut).steady,
            kept=kept if kept.bins.events else None,
            cut=cut,
            awaits_a_pass=True,
        )

    def without_warmup(self) -> Trace:
        length = warmup.warmup_length(batches := batch_means(self.values))
        if length <= 2 and self.cut[0] == -math.inf and (outliers := self._leading_outliers()):
            since = float(self.head.start[outliers])
        elif length:
            since = self.start_at(length * len(self.values) // len(batches))
        else:
            return self
        return dataclasses.replace(self.within(since, self.cut[1]), has_warmup=True)

    def _leading_outliers(self) -> int:
        ranks = Ranks(self.whole.histogram, self.whole.lowest, self.whole.highest, 0.0)
        first = self.head.duration
        if len(ranks) < 10 * HEAD:
            return 0
        longest_later = ranks[-1 - int((first > ranks[-HEAD] * 1.01).sum())]  # the ranks are a little blurred
        return warmup.leading_outliers(np.append(first, np.full(10 * HEAD, longest_later)))


def times_of(piece: Trace) -> Floats:
    """Where its events go in a digest. Rounded stamps are spread over their step, or they would look like bursts."""
    times = piece.start + piece.duration if piece.is_timed_by_its_ends else piece.start
    return times + piece.stamp_tick * evenly_spread(len(times)) if piece.stamp_tick else times
