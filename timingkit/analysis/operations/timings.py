"""One operation's runs, and what can be read from them without an interval."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from timingkit.analysis.histograms import RankedSample
from timingkit.analysis.operations.runs import Run
from timingkit.analysis.traces.pooling import in_order_of_duration
from timingkit.analysis.traces.trace import Trace, detail_of
from timingkit.estimators import ticks
from timingkit.estimators.checks import Floats
from timingkit.estimators.queues.backlog import Overload
from timingkit.estimators.series import intervals, warmup
from timingkit.estimators.sketches.values import Ordered, Values, end_to_end
from timingkit.model.labels import NO_CAUSE
from timingkit.model.statistics import Statistic


class Counts(NamedTuple):
    events: int = 0
    failures: int = 0


@dataclass(frozen=True, eq=False)
class Timings:
    """The series is the steady parts of the runs, end to end."""

    runs: Sequence[Run]
    evicted: Counts = field(default_factory=Counts, kw_only=True)
    """These events were counted but not kept."""
    overload: Overload | None = field(default=None, kw_only=True)
    known_causes: Mapping[str, int] = field(default_factory=dict, kw_only=True)
    window: tuple[float, float] | None = field(default=None, kw_only=True)
    """This is the time that the user chose, as far as the source covers it."""
    is_windowed: bool = field(default=False, kw_only=True)
    """Whether the events were chosen by when they ended."""
    given_tick: float | None = field(default=None, kw_only=True)

    @classmethod
    def of_traces(cls, traces: Sequence[Trace], tick: float | None = None) -> Timings:
        return cls([Run.of(trace) for trace in traces], given_tick=tick)

    @property
    def name(self) -> str:
        return self.runs[0].name

    @property
    def is_request(self) -> bool:
        return self.runs[0].whole.is_request

    @property
    def has_timestamps(self) -> bool:
        return all(run.whole.has_timestamps for run in self.runs)

    @property
    def has_outcomes(self) -> bool:
        return all(run.whole.has_outcomes for run in self.runs)

    @property
    def _steady_parts(self) -> list[Trace]:
        return [run.steady for run in self.runs]

    # ---- Counts ----

    @functools.cached_property
    def kept(self) -> int:
        """This counts the timed events that were kept, with the warm-up."""
        return sum(run.whole.count for run in self.runs)

    @functools.cached_property
    def untimed(self) -> int:
        return sum(run.untimed.whole.count for run in self.runs if run.untimed)

    @property
    def count(self) -> int:
        return self.kept + self.untimed + self.evicted.events

    @functools.cached_property
    def failures(self) -> int:
        return sum(run.whole.failures for run in self.runs) + self.untimed + self.evicted.failures

    @functools.cached_property
    def steady_failures(self) -> int:
        return sum(part.failures for part in self._steady_parts)

    @functools.cached_property
    def outcomes(self) -> Values:
        return end_to_end([run.counted_outcomes for run in self.runs])

    @functools.cached_property
    def counted(self) -> Counts:
        """These are behind the error rate: all but the events in a warm-up that the user set."""
        return Counts(self.evicted.events + len(self.outcomes), self.evicted.failures + int(self.outcomes.sum()))

    @property
    def causes(self) -> dict[str, int]:
        """This counts the failures by cause, the commonest first."""
        known = Counter(self.known_causes)
        unknown = Counter({NO_CAUSE: self.failures - known.total()})
        return dict((known + unknown).most_common())

    # ---- Durations ----

    @functools.cached_property
    def durations(self) -> Values:
        return end_to_end([part.durations for part in self._steady_parts])

    @property
    def sample(self) -> Floats:
        """These are the durations in the steady parts' arrays."""
        parts = self._steady_parts
        return parts[0].duration if len(parts) == 1 else np.concatenate([part.duration for part in parts])

    @functools.cached_property
    def sorted_sample(self) -> Floats:
        return np.sort(self.sample)

    @functools.cached_property
    def ordered(self) -> Ordered:
        return in_order_of_duration(self._steady_parts, self.sorted_sample, self.tick)

    def ranked_sample(self) -> RankedSample:
        return RankedSample.of(self.sorted_sample, self.rounding)

    def detail(self, column: str) -> Floats | None:
        """This is an optional column beside `sample`, if any event has it."""
        parts = self._steady_parts
        return detail_of(parts, column) if any(column in part.details for part in parts) else None

    def value(self, statistic: Statistic) -> float:
        """Give the mean or a percentile of the durations, with no interval."""
        if not len(self.durations):
            return math.nan
        if statistic.quantile is None:
            return float(self.durations.mean())
        return intervals.quantile_of(self.ordered, statistic.quantile)

    @functools.cached_property
    def longest(self) -> float:
        """It includes the warm-up."""
        return max((float(run.whole.durations.max()) for run in self.runs if run.whole.count), default=math.nan)

    @functools.cached_property
    def tick(self) -> float:
        """This is the clock's step if it matters at this duration, and otherwise 0."""
        if self.given_tick is not None:
            return self.given_tick
        tick = max(run.whole.tick for run in self.runs)
        if not ticks.matters(self.durations, tick):
            tick = ticks.inferred_tick(self.sorted_sample)
        return tick if ticks.matters(self.durations, tick) else 0.0

    @property
    def rounding(self) -> float:
        """This is the clock's step, whether or not it matters to the estimates."""
        return max(self.tick, *(run.whole.tick for run in self.runs))

    # ---- Over time ----

    @functools.cached_property
    def drift(self) -> tuple[Run, warmup.Drift] | None:
        """This is the first run's that drifted, if at least half of the runs did."""
        found = [(run, drift) for run in self.runs if (drift := run.steady.drift())]
        return found[0] if 2 * len(found) >= len(self.runs) else None

    @property
    def warmup_seconds(self) -> float:
        return max(run.warmup_seconds for run in self.runs)

    @property
    def warmup_share(self) -> float:
        """This is the share of the events that the library, and not the user, chose to leave out as warm-up."""
        cut = sum(run.steady.skipped for run in self.runs if run.has_warmup and not run.is_warmup_set)
        return cut / max(self.kept, 1)

    @functools.cached_property
    def with_the_warmup(self) -> Timings:
        """This has those events put back."""
        return Timings.of_traces([run.counted for run in self.runs], self.tick)

    @functools.cached_property
    def seconds_per_event(self) -> float:
        """It is NaN where the source cannot say."""
        seconds = sum(run.whole.seconds for run in self.runs)
        gaps = self.kept - sum(run.whole.count > 0 for run in self.runs)
        return seconds / gaps if seconds and self.has_timestamps else math.nan
