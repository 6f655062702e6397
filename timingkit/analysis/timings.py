"""One operation's traces, and what can be read from them without an interval."""

from __future__ import annotations

import copy
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from timingkit.analysis.traces import Trace
from timingkit.estimators import ticks, warmup
from timingkit.estimators.backlog import Overload
from timingkit.estimators.checks import Floats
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
    ) -> None:
        self.traces, self.name, self.overload, self._tick = traces, traces[0].name, overload, tick
        self.duration = _joined([trace.duration[trace.steady] for trace in traces])
        self.kept = sum(len(trace.duration) for trace in traces)
        self.count = omitted[0] + self.kept
        self.failures = omitted[1] + sum(int(trace.failed.sum()) for trace in traces)
        self.outcomes = _joined([trace.failed[trace.counted] for trace in traces])
        self.counted = omitted[0] + len(self.outcomes), omitted[1] + int(self.outcomes.sum())
        """The events and failures behind the error rate: all but those in a warm-up that the user set."""
        self.has_timestamps = all(trace.has_timestamps for trace in traces)
        self.has_outcomes = all(trace.has_outcomes for trace in traces)

    def renamed(self, name: str) -> Timings:
        twin = copy.copy(self)
        twin.name = name
        return twin

    @functools.cached_property
    def ordered(self) -> Floats:
        return np.sort(self.duration)

    @property
    def steady_failures(self) -> NDArray[np.bool_]:
        """Beside `duration`."""
        return _joined([trace.failed[trace.steady] for trace in self.traces])

    @functools.cached_property
    def tick(self) -> float:
        """The clock's step if it matters at this duration, and otherwise 0."""
        if self._tick is not None:
            return self._tick
        tick = max(trace.tick for trace in self.traces)
        if not ticks.matters(self.duration, tick):
            tick = ticks.inferred_tick(self.ordered)
        return tick if ticks.matters(self.duration, tick) else 0.0

    @functools.cached_property
    def drift(self) -> tuple[Trace, warmup.Drift] | None:
        found = [(trace, drift) for trace in self.traces if (drift := warmup.find_drift(trace.duration[trace.steady]))]
        return found[0] if 2 * len(found) >= len(self.traces) else None

    @property
    def warmup_seconds(self) -> float:
        cut = [trace.start[: trace.steady.start + 1] for trace in self.traces if trace.steady.start]
        return max((float(np.ptp(starts)) for starts in cut), default=0.0)

    @property
    def cut_share(self) -> float:
        """The share of the events that the library, not the user, chose to leave out as warm-up."""
        cut = sum(trace.steady.start - trace.counted_from for trace in self.traces if trace.has_warmup)
        return float(cut / max(self.kept, 1))

    def uncut_value(self, statistic: str) -> float:
        """A duration's statistic, with those events put back."""
        durations, q = _joined([trace.duration[trace.counted] for trace in self.traces]), quantile_of(statistic)
        return float(np.quantile(durations, q) if q else durations.mean()) if len(durations) else math.nan

    @property
    def seconds_per_event(self) -> float:
        """NaN where the source cannot say."""
        spans = sum(float(np.ptp(trace.start)) for trace in self.traces if len(trace.start))
        gaps = sum(len(trace.start) - 1 for trace in self.traces)
        return spans / gaps if spans and self.has_timestamps else math.nan

    def detail(self, column: str) -> Floats | None:
        """An optional column, beside `duration`, if any event has it."""
        if not any(column in trace.details for trace in self.traces):
            return None
        return _joined([trace.details.get(column, np.nan * trace.duration)[trace.steady] for trace in self.traces])

    def event_times(self, trace: Trace) -> Floats:
        start = trace.start[trace.steady]
        # Where work can queue up, starts show only what was offered.
        if self.overload and len(self.traces) == 1:  # the served rate, which shows only once there is a backlog
            ends = np.sort(trace.start + trace.duration)
            return ends[ends >= self.overload.since]
        if self.overload or trace.stamped_at_end or "service" in trace.details or "start_delay" in trace.details:
            return np.sort(start + trace.duration[trace.steady])
        return start

    def per_run(self, statistic: str) -> list[float]:
        return [self._value(trace, statistic) for trace in self.traces if trace.steady.stop > trace.steady.start]

    def _value(self, trace: Trace, statistic: str) -> float:
        if statistic == "throughput":
            times = self.event_times(trace)
            span = float(times[-1] - times[0]) if trace.has_timestamps else 0.0
            return (len(times) - 1) / span if span else math.nan
        if statistic in ("mean", "error_rate"):
            return float((trace.duration[trace.steady] if statistic == "mean" else trace.failed[trace.counted]).mean())
        return float(np.quantile(trace.duration[trace.steady], quantile_of(statistic) or 0.5)) or self.tick / 2


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
