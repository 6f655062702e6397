"""Decides each of an operation's estimates. Reports, comparisons, gates and charts all ask here."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from timingkit.analysis import unfinished
from timingkit.analysis.timings import Timings
from timingkit.estimators import ticks
from timingkit.estimators.checks import Options
from timingkit.estimators.queues import station
from timingkit.estimators.queues.law import LawFigures
from timingkit.estimators.queues.station import StationResult
from timingkit.estimators.ratios.unpaired import across_runs, cautious
from timingkit.estimators.series import intervals, rates
from timingkit.estimators.series.wander import Wander, widen
from timingkit.estimators.series.warmup import find_drift
from timingkit.estimators.sketches.condensed import Condensed, Values, end_to_end, sample_of
from timingkit.model import reasons
from timingkit.model.errors import InputError
from timingkit.model.estimate import Estimate, distrusted, rescaled, unknown
from timingkit.model.statistics import quantile_of

# by judgement: of the run, and in usual gaps between events
_NOTABLE_SILENCE = 0.05
_SILENT_GAPS = 12


class SpotChecks(NamedTuple):
    """Fine readings that contradict the coarse ones."""

    checks: int
    fine_mean: float


class Estimates:
    """With several runs, the run is the unit of every interval.

    `law` is given where this operation is all the requests of a closed loop. `use_queue` allows the queue model.
    `waiting_share` is the share of a closed loop's time that its users spend waiting for responses.
    """

    def __init__(
        self,
        timings: Timings,
        options: Options,
        law: LawFigures | None = None,
        use_queue: bool = False,
        waiting_share: float | None = None,
    ) -> None:
        self.timings = timings
        self.options = options
        self._use_queue = use_queue
        self.hung = unfinished.hung(timings)
        self.censored = unfinished.censored(timings)
        self._durations = self.censored.timings if self.censored else timings
        self._law = law if law and not (timings.drift or timings.tick or self.hung or len(timings.traces) > 1) else None
        self.waiting_share = waiting_share if timings.traces[0].is_request else None
        # Between runs, wander shows by itself.
        self._allows_wander = not options.assume_steady and len(timings.traces) == 1
        self._decided: dict[str, Estimate] = {}

    def __getitem__(self, statistic: str) -> Estimate:
        if statistic not in self._decided:
            self._decided[statistic] = self._decide(statistic)
        return self._decided[statistic]

    def _decide(self, statistic: str) -> Estimate:
        if statistic == "mean":
            return self._mean()
        if statistic == "throughput":
            return self._throughput()
        if statistic == "error_rate":
            return self._error_rate()
        if (q := quantile_of(statistic)) is None:
            raise InputError(f"{statistic!r} is not a statistic. Use mean, throughput, or a percentile such as p95.")
        return self._quantile(statistic, q)

    @property
    def is_open_ended(self) -> bool:
        """Whether durations may be longer than any that was seen, without limit."""
        return bool(self.timings.overload or self.hung or (self.censored and self.censored.at_worst))

    @functools.cached_property
    def of_successes(self) -> Estimates | None:
        """None if nothing in the steady part failed."""
        if not self.timings.steady_failures:
            return None
        traces = [trace.successes() for trace in self.timings.traces]
        return Estimates(Timings(traces, overload=self.timings.overload, window=self.timings.window), self.options)

    def cautious(self, statistic: str) -> Estimate:
        """Widened for thin data, so that a decision can rest on it. Wander's share needs no more widening."""
        estimate = self[statistic]
        if estimate.reliable or not self._allows_wander:
            return cautious(estimate)
        options = dataclasses.replace(self.options, assume_steady=True)
        steady = cautious(Estimates(self.timings, options, None, self._use_queue)[statistic])
        return dataclasses.replace(estimate, low=min(estimate.low, steady.low), high=max(estimate.high, steady.high))

    def per_run(self, statistic: str) -> list[float]:
        return (self.timings if statistic in ("throughput", "error_rate") else self._durations).per_run(statistic)

    def _quantile(self, statistic: str, q: float) -> Estimate:
        durations = self._durations
        estimate = intervals.quantile(durations.duration, durations.ordered, q, self.options)
        if self.censored and (at_worst := self.censored.at_worst):
            worst = intervals.quantile(at_worst.duration, at_worst.ordered, q, self.options)
            high = max(estimate.high, worst.high) if worst.high <= durations.ordered[-1] else math.inf
            estimate = dataclasses.replace(estimate, high=high)
            if math.isinf(high):
                estimate = distrusted(estimate, reasons.LOWER_BOUND())
        estimate = self._wander.allow(estimate, q) if self._allows_wander else estimate
        if durations.tick:
            estimate = ticks.blurred(estimate, durations.tick)
        return self._unbounded(self._across_runs(statistic, estimate))

    def _mean(self) -> Estimate:
        """The law's where it is sharper, or the queue's where that model fits, or else the series' own."""
        law = self._law
        queue_mean = self._station[1]
        if law and law.response_time is not law.direct_response_time and law.response_time.reliable:
            mean = law.response_time
        elif queue_mean and (not self.timings.drift or math.isinf(queue_mean.high)):
            mean = self._with_wander(queue_mean)
        else:
            mean = self._with_wander(self._series_mean)
        if self.hung and self.censored:
            mean = distrusted(dataclasses.replace(mean, high=math.inf), reasons.LOWER_BOUND())
        return self._unbounded(distrusted(mean, reasons.IN_STEP()) if self.in_step else mean)

    @functools.cached_property
    def _wander(self) -> Wander:
        return Wander(self._durations.duration, self._durations.tick)

    def _with_wander(self, mean: Estimate) -> Estimate:
        return self._wander.allow(mean) if self._allows_wander else mean

    def mean_of_first(self, count: int) -> Estimate:
        values = self.timings.duration[:count]
        mean = self._steady_mean(values)
        return Wander(values, self.timings.tick).allow(mean) if self._allows_wander else mean

    def _unbounded(self, duration: Estimate) -> Estimate:
        if not self.timings.overload or math.isnan(duration.value):
            return duration
        return dataclasses.replace(duration, high=math.inf, reliable=False, notes=(reasons.OVERLOAD(),))

    @functools.cached_property
    def _series_mean(self) -> Estimate:
        return self._across_runs("mean", self._steady_mean(self._durations.duration))

    def _steady_mean(self, values: Values) -> Estimate:
        tick = self.timings.tick
        return ticks.mean(values, tick, self.options) if tick and len(values) else intervals.mean(values, self.options)

    @property
    def station(self) -> StationResult | None:
        return self._station[0]

    @functools.cached_property
    def _station(self) -> tuple[StationResult | None, Estimate | None]:
        trace, *others = self.timings.traces
        duration = self.timings.sample
        services = self.timings.detail("service") if self._use_queue and self.timings.has_timestamps else None
        if services is None or others or len(duration) < 2:
            return None, None
        services = np.fmin(services, duration)  # an event with no service time did not wait
        return station.analyse(trace.start[trace.steady], duration, services, self.options, trace.weight)

    @functools.cached_property
    def server_split(self) -> tuple[Estimate, Estimate] | tuple[None, None]:
        """The mean time inside the server and outside it, over the requests for which it said."""
        if (inside := self.timings.detail("server_time")) is None or not (is_known := ~np.isnan(inside)).any():
            return None, None
        whole = self.timings.sample[is_known]
        inside = np.minimum(inside[is_known], whole)
        means = [(intervals.mean(each, self.options), each) for each in (inside, whole - inside)]
        first, second = (mean if self.options.assume_steady else Wander(each).allow(mean) for mean, each in means)
        return first, second

    @functools.cached_property
    def in_step(self) -> SpotChecks | None:
        if not self.timings.tick or (fine := self.timings.detail("fine_duration")) is None:
            return None
        coarse = self.timings.sample[~np.isnan(fine)]
        fine = fine[~np.isnan(fine)]
        is_biased = ticks.in_step(coarse, fine, self.timings.tick, self._series_mean)
        return SpotChecks(len(fine), float(fine.mean())) if is_biased else None

    def _throughput(self) -> Estimate:
        timings = self.timings
        law = self._law
        if law and law.throughput is not law.direct_throughput and law.throughput.reliable:
            return law.throughput
        if not timings.has_timestamps:
            return unknown(math.nan, 0, self.options.confidence_level, reasons.NO_TIMESTAMPS())
        gaps = end_to_end(list(map(timings.gaps, timings.traces)))  # the time between runs is no part of either
        tick = max(trace.stamp_tick for trace in timings.traces)
        if isinstance(gaps, Condensed):
            rate = rates.throughput_of_gaps(gaps, self.options)
            tick = 0.0
        else:
            rate = rates.throughput(
                np.cumsum(np.append(0.0, gaps)) if len(timings.duration) else gaps, self.options, tick
            )
        if self._allows_wander and self.waiting_share is not None:  # by the law, only the waiting can wander
            rate = widen(rate, self._wander.reach(self._series_mean).scaled(self.waiting_share).of_inverse())
        elif (
            self._allows_wander and rate.value > 0 and timings.detail("start_delay") is None
        ):  # or the pace was planned
            busy = min(1.0, rate.value * float(timings.duration.mean()))
            rate = rates.throughput_with_wander(rate, gaps, tick, busy)
        rate = self._over_the_window(self._across_runs("throughput", rate))
        return self._until_the_last_request(rate) if self.hung and not timings.overload else rate

    def _error_rate(self) -> Estimate:
        if not self.timings.has_outcomes:
            return unknown(math.nan, 0, self.options.confidence_level, reasons.NO_OUTCOMES())
        undecided = len(
            set(self.hung) & {each for trace in self.timings.traces for each in trace.unfinished_after_warmup}
        )
        rate = rates.error_rate(self.timings.outcomes, self.options, self.timings.counted, undecided)
        if self._allows_wander:
            rate = rates.error_rate_with_wander(rate, self.timings.outcomes)
        rate = self._across_runs("error_rate", rate)
        return dataclasses.replace(rate, high=min(rate.high, 1.0)) if rate.n else rate

    def _across_runs(self, statistic: str, pooled: Estimate) -> Estimate:
        if not math.isfinite(pooled.value):
            return pooled
        if len(self.timings.traces) > 1:
            pooled = across_runs(pooled, self.per_run(statistic), self.options)
        return distrusted(pooled, reasons.DRIFT()) if self._drifts(statistic) else pooled

    def _drifts(self, statistic: str) -> bool:
        timings = self.timings
        if statistic == "error_rate" or timings.overload or not timings.drift:
            return False
        return statistic != "throughput" or bool(find_drift(np.abs(sample_of(timings.gaps(timings.drift[0])))))

    def _over_the_window(self, rate: Estimate) -> Estimate:
        """An operation may have begun late in it, or have stopped long ago."""
        traces = [each for each in self.timings.traces if len(each.start)]
        if not (self.timings.window and traces and rate.value > 0):
            return rate
        active = float(np.ptp([end for each in traces for end in (each.start + each.duration)[[0, -1]]]))
        length = self.timings.window[1] - self.timings.window[0]
        if length - active <= max(_NOTABLE_SILENCE * length, _SILENT_GAPS / rate.value):
            return rate
        return distrusted(rescaled(rate, active / length), reasons.PART_OF_THE_WINDOW(share=active / length))

    def _until_the_last_request(self, rate: Estimate) -> Estimate:
        """If a server stops answering, the time after that counts too."""
        answered = sum(float(np.ptp(trace.start)) for trace in self.timings.traces if len(trace.start))
        asked = sum(
            float(np.ptp([*trace.start[:1], *trace.start[-1:], *(each.start for each in trace.unfinished)] or [0]))
            for trace in self.timings.traces
        )
        if answered >= (1 - _NOTABLE_SILENCE) * asked or not rate.value > 0:
            return rate
        return distrusted(rescaled(rate, answered / asked), reasons.STOPPED_ANSWERING())
