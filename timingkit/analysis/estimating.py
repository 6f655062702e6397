"""Decides each of an operation's estimates. Reports, comparisons, gates and charts all ask here."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from timingkit.analysis.timings import Timings
from timingkit.estimators import rates, series, station, ticks
from timingkit.estimators.checks import Floats, Options
from timingkit.estimators.law import LawFigures
from timingkit.estimators.ratios import across_runs
from timingkit.estimators.station import StationResult
from timingkit.model import reasons
from timingkit.model.errors import InputError
from timingkit.model.estimate import Estimate, distrusted, unknown
from timingkit.model.statistics import quantile_of


class SpotChecks(NamedTuple):
    """Fine readings that contradict the coarse ones."""

    checks: int
    fine_mean: float


class Estimates:
    """With several runs, the run is the unit of every interval.

    `law` is given where this operation is all the requests of a closed loop. `use_queue` allows the queue model.
    """

    def __init__(
        self, timings: Timings, options: Options, law: LawFigures | None = None, use_queue: bool = False
    ) -> None:
        self.timings, self.options, self._use_queue = timings, options, use_queue
        self._law = None if timings.drift or timings.tick or len(timings.traces) > 1 else law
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
        estimate = series.quantile(self.timings.duration, self.timings.ordered, q, self.options)
        if self.timings.tick:
            estimate = ticks.blurred(estimate, self.timings.tick)
        return self._across_runs(statistic, estimate)

    def _mean(self) -> Estimate:
        """The law's where it is sharper, or the queue's where that model fits, or else the series' own."""
        law, queue_mean = self._law, self._station[1]
        if law and law.response_time is not law.direct_response_time and law.response_time.reliable:
            return law.response_time
        use_queue = queue_mean and (not self.timings.drift or math.isinf(queue_mean.high))
        mean = queue_mean if queue_mean and use_queue else self._series_mean
        return distrusted(mean, reasons.IN_STEP()) if self.in_step else mean

    @functools.cached_property
    def _series_mean(self) -> Estimate:
        return self._across_runs("mean", self.mean_of(self.timings.duration))

    def mean_of(self, values: Floats) -> Estimate:
        tick = self.timings.tick
        return ticks.mean(values, tick, self.options) if tick else series.mean(values, self.options)

    @property
    def station(self) -> StationResult | None:
        return self._station[0]

    @functools.cached_property
    def _station(self) -> tuple[StationResult | None, Estimate | None]:
        (trace, *others), duration = self.timings.traces, self.timings.duration
        services = self.timings.detail("service") if self._use_queue and self.timings.has_timestamps else None
        if services is None or others or len(duration) < 2:
            return None, None
        services = np.fmin(services, duration)  # an event with no service time did not wait
        return station.analyse(trace.start[trace.steady], duration, services, self.options)

    @functools.cached_property
    def in_step(self) -> SpotChecks | None:
        if not self.timings.tick or (fine := self.timings.detail("fine_duration")) is None:
            return None
        coarse, fine = self.timings.duration[~np.isnan(fine)], fine[~np.isnan(fine)]
        is_biased = ticks.in_step(coarse, fine, self.timings.tick, self._series_mean)
        return SpotChecks(len(fine), float(fine.mean())) if is_biased else None

    def _throughput(self) -> Estimate:
        timings, law = self.timings, self._law
        if law and law.throughput is not law.direct_throughput and law.throughput.reliable:
            return law.throughput
        if not timings.has_timestamps:
            return unknown(math.nan, 0, self.options.confidence_level, reasons.NO_TIMESTAMPS())
        times = [timings.event_times(trace) for trace in timings.traces]
        if len(times) > 1:  # the time between runs is no part of either
            times = [np.cumsum(np.concatenate([[0.0], *map(np.diff, times)]))]
        tick = max(trace.stamp_tick for trace in timings.traces)
        return self._across_runs("throughput", rates.throughput(times[0], self.options, tick))

    def _error_rate(self) -> Estimate:
        if not self.timings.has_outcomes:
            return unknown(math.nan, 0, self.options.confidence_level, reasons.NO_OUTCOMES())
        rate = self._across_runs("error_rate", rates.error_rate(self.timings.failed, self.options))
        return dataclasses.replace(rate, high=min(rate.high, 1.0)) if rate.n else rate

    def _across_runs(self, statistic: str, pooled: Estimate) -> Estimate:
        if not math.isfinite(pooled.value):
            return pooled
        if len(self.timings.traces) > 1:
            pooled = across_runs(pooled, self.timings.per_run(statistic), self.options)
        return distrusted(pooled, reasons.DRIFT()) if self.timings.drift and statistic != "error_rate" else pooled
