"""One operation's traces, and what can be read from them without an interval."""

from __future__ import annotations

import copy
import functools
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from timingkit.analysis.long_traces import LongTrace
from timingkit.analysis.shapes import Sample
from timingkit.analysis.traces import Trace
from timingkit.estimators import ticks
from timingkit.estimators.checks import Floats
from timingkit.estimators.queues.backlog import Overload
from timingkit.estimators.series import intervals, warmup
from timingkit.estimators.series.correlation import batch_means
from timingkit.estimators.sketches.condensed import Condensed, Values, end_to_end, sample_of
from timingkit.estimators.sketches.histogram import Histogram, Ranks
from timingkit.model.labels import NO_CAUSE
from timingkit.model.statistics import quantile_of

LONG_CUT = 0.2  # by judgement: a share of the events that is too much to leave out without the user's word


class Timings:
    """There is a trace for each run. `duration` is their steady parts, end to end."""

    def __init__(
        self,
        traces: list[Trace],
        omitted: tuple[int, int] = (0, 0),
        overload: Overload | None = None,
        tick: float | None = None,
        causes: Mapping[str, int] | None = None,
        window: tuple[float, float] | None = None,
    ) -> None:
        self.window = window
        self.traces = traces
        self.name = traces[0].name
        self.overload = overload
        self._tick = tick
        self.duration = end_to_end([trace.values for trace in traces])
        everything = [trace.all_outcomes for trace in traces]
        self.kept = sum(map(len, everything))
        self.count = omitted[0] + self.kept
        self.failures = omitted[1] + sum(int(each.sum()) for each in everything)
        self.outcomes = end_to_end([trace.counted_outcomes for trace in traces])
        self.counted = omitted[0] + len(self.outcomes), omitted[1] + int(self.outcomes.sum())
        """The events and failures behind the error rate: all but those in a warm-up that the user set."""
        known = Counter(causes or {})
        self.causes = dict((known + Counter({NO_CAUSE: self.failures - known.total()})).most_common())
        self.has_timestamps = all(trace.has_timestamps for trace in traces)
        self.has_outcomes = all(trace.has_outcomes for trace in traces)
        self._digests = [trace.kept for trace in traces if isinstance(trace, LongTrace) and trace.kept]

    def renamed(self, name: str) -> Timings:
        twin = copy.copy(self)
        twin.name = name
        return twin

    @functools.cached_property
    def ordered(self) -> Floats | Ranks:
        if not self._digests:
            return np.sort(self.sample)
        histogram = functools.reduce(Histogram.plus, [each.histogram for each in self._digests])
        return Ranks(histogram, self.duration.min(), self.duration.max(), self.tick)

    @property
    def sample(self) -> Floats:
        """Of `duration`: all of it, unless the traces are long."""
        return (
            _joined([each.duration[each.steady] for each in self.traces]) if self._digests else sample_of(self.duration)
        )

    @property
    def rounding(self) -> float:
        """The clock's step, whether or not it matters to the estimates."""
        return max(self.tick, *(trace.tick for trace in self.traces))

    def ranked_sample(self) -> Sample:
        return Sample.of(np.sort(self.sample) if self._digests else np.asarray(self.ordered), self.rounding)

    @functools.cached_property
    def steady_failures(self) -> int:
        return sum(int(trace.steady_outcomes.sum()) for trace in self.traces)

    @functools.cached_property
    def tick(self) -> float:
        """The clock's step if it matters at this duration, and otherwise 0."""
        if self._tick is not None:
            return self._tick
        tick = max(trace.tick for trace in self.traces)
        if not ticks.matters(self.duration, tick):
            tick = ticks.inferred_tick(np.sort(self.sample) if self._digests else np.asarray(self.ordered))
        return tick if ticks.matters(self.duration, tick) else 0.0

    @functools.cached_property
    def drift(self) -> tuple[Trace, warmup.Drift] | None:
        found = [(trace, drift) for trace in self.traces if (drift := trace.drift())]
        return found[0] if 2 * len(found) >= len(self.traces) else None

    @property
    def warmup_seconds(self) -> float:
        return max(trace.warmup_seconds for trace in self.traces)

    @property
    def cut_share(self) -> float:
        """The share of the events that the library, not the user, chose to leave out as warm-up."""
        cut = sum(trace.skipped for trace in self.traces if trace.has_warmup and trace.counted_since == -math.inf)
        return float(cut / max(self.kept, 1))

    def uncut_value(self, statistic: str) -> float:
        """A duration's statistic, with those events put back."""
        durations = end_to_end([trace.counted_values for trace in self.traces])
        q = quantile_of(statistic)
        if not (q and len(durations)):
            return float(durations.mean()) if len(durations) else math.nan
        return (
            self.traces[0].quantile(q, True) if len(self.traces) == 1 else float(np.quantile(sample_of(durations), q))
        )

    def quantile(self, q: float) -> float:
        return intervals.value_at_rank(self.ordered, 1 + q * (len(self.ordered) - 1))

    @property
    def seconds_per_event(self) -> float:
        """NaN where the source cannot say."""
        spans = sum(float(np.ptp(trace.start)) for trace in self.traces if len(trace.start))
        gaps = self.kept - len(self.traces)
        return spans / gaps if spans and self.has_timestamps else math.nan

    def detail(self, column: str) -> Floats | None:
        """An optional column, beside `sample`, if any event has it."""
        if not any(column in trace.details for trace in self.traces):
            return None
        return _joined([trace.details.get(column, np.nan * trace.duration)[trace.steady] for trace in self.traces])

    def gaps(self, trace: Trace) -> Values:
        """Between one event and the next, as they count for the throughput."""
        if not isinstance(trace, LongTrace):
            return np.diff(self.event_times(trace))
        if trace.kept and not self.overload:
            return trace.kept.bins.gaps()
        gaps = np.diff(self.event_times(trace)) / trace.weight
        return (
            Condensed.of_sample(batch_means(gaps), round(len(gaps) * trace.weight), batch_means(gaps))
            if len(gaps)
            else gaps
        )

    def event_times(self, trace: Trace) -> Floats:
        start = trace.start[trace.steady]
        if self.overload and len(self.traces) == 1:  # the served rate, which shows only once there is a backlog
            ends = np.sort(trace.start + trace.duration)
            return ends[ends >= self.overload.since]
        return np.sort(start + trace.duration[trace.steady]) if self.overload or trace.is_timed_by_its_ends else start

    def per_run(self, statistic: str) -> list[float]:
        return [self._value(trace, statistic) for trace in self.traces if len(trace.values)]

    def _value(self, trace: Trace, statistic: str) -> float:
        if statistic == "throughput":
            gap = float(gaps.mean()) if trace.has_timestamps and len(gaps := self.gaps(trace)) else 0.0
            return 1 / gap if gap else math.nan
        if statistic in ("mean", "error_rate"):
            return float((trace.values if statistic == "mean" else trace.counted_outcomes).mean())
        return trace.quantile(quantile_of(statistic) or 0.5) or self.tick / 2


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
