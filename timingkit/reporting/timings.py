"""One operation's events in time order, and the choice of estimator for them."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit._errors import InputError
from timingkit.estimators import rates, series, ticks, warmup
from timingkit.estimators.checks import Floats, Options
from timingkit.estimators.comparison import across_runs
from timingkit.estimators.estimate import Estimate, distrusted, unknown
from timingkit.events.provenance import Provenance

_DETAILS = ("service", "fine_duration", "start_delay")
_COARSE_STAMPS = 0.1
DRIFT_NOTE = "The durations changed during the run, so no single figure describes it."


def quantile_of(statistic: str) -> float | None:
    """0.95 for "p95", and None for a statistic that is no quantile."""
    match = re.fullmatch(r"p(\d{1,2}(?:\.\d+)?)", "p50" if statistic == "median" else statistic)
    return float(match[1]) / 100 or None if match else None


@dataclass(frozen=True)
class Run:
    """An operation's events from one run. `steady` is the part that is estimated from."""

    start: Floats
    duration: Floats
    failed: NDArray[np.bool_]
    details: dict[str, Floats]
    tick: float
    is_request: bool
    steady: slice
    has_warmup: bool = False

    def within(self, begin: float, end: float) -> Run:
        first, last = np.searchsorted(np.maximum.accumulate(self.start), [begin, end])
        return dataclasses.replace(self, steady=slice(int(first), int(last)))

    def after(self, time: float) -> Run:
        later = self.within(time, math.inf)
        return dataclasses.replace(later, has_warmup=later.steady.start > 0)

    def without_warmup(self) -> Run:
        length = warmup.warmup_length(self.duration[self.steady])
        return dataclasses.replace(
            self, steady=slice(self.steady.start + length, self.steady.stop), has_warmup=length > 0
        )


def split(table: pd.DataFrame, provenance: Provenance) -> Iterator[tuple[str, Run, Any]]:
    """Each operation's events in each run, with that run's label."""
    names = table["name"].array
    labels: Any = [None]
    group = names.codes
    if "run" in table:
        run, labels = pd.factorize(table["run"], use_na_sentinel=False)
        group = group.astype(np.int64) * len(labels) + run
    kind = table["kind"]
    thinks, requests = (kind == "think").to_numpy(), (kind == "request").to_numpy()
    groups = len(names.categories) * len(labels)
    group = group.astype(np.min_scalar_type(groups))  # NumPy sorts small integers by radix
    group[thinks] = groups
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group, minlength=groups)
    columns = {name: table[name].to_numpy() for name in ("start", "duration", "ok", "tick", *_DETAILS) if name in table}
    ends = np.cumsum(sizes)
    for number in np.flatnonzero(sizes[:groups]):
        rows = order[ends[number] - sizes[number] : ends[number]]
        name = names.categories[number // len(labels)]
        yield name, _run(columns, rows, bool(requests[rows].any()), provenance), labels[number % len(labels)]


def _run(columns: dict[str, Any], rows: NDArray[np.intp], is_request: bool, provenance: Provenance) -> Run:
    start = key = columns["start"].take(rows)
    if provenance.stamped_at_end and provenance.start_tick >= _COARSE_STAMPS:
        # By start, each second's events would line up from slowest to fastest. The file's order is the true one.
        key = np.rint((start + columns["duration"][rows]) / provenance.start_tick)
    if (key[1:] < key[:-1]).any():
        nearly_sorted = (key[:-1000:1000] <= key[1000::1000]).mean() > 0.9 if len(key) > 10_000 else True
        order = np.argsort(key, kind="stable" if nearly_sorted or provenance.start_tick else "quicksort")
        rows, start = rows[order], start[order]
    details = {name: columns[name].take(rows) for name in _DETAILS if name in columns}
    details = {name: values for name, values in details.items() if not np.isnan(values).all()}
    tick = float(np.nan_to_num(np.fmax.reduce(columns["tick"].take(rows)))) if "tick" in columns else 0.0
    duration, failed = columns["duration"].take(rows), ~columns["ok"].take(rows)
    return Run(start, duration, failed, details, tick, is_request, slice(0, len(rows)))


class Timings:
    """An operation's runs. With several, the run is the unit of every interval."""

    def __init__(self, runs: list[Run], provenance: Provenance) -> None:
        self.runs, self.provenance = runs, provenance
        self.duration = _joined([run.duration[run.steady] for run in runs])
        self.failed = _joined([run.failed[run.steady] for run in runs])

    @classmethod
    def empty(cls, provenance: Provenance) -> Timings:
        return cls([Run(np.empty(0), np.empty(0), np.empty(0, bool), {}, 0.0, False, slice(0, 0))], provenance)

    @functools.cached_property
    def ordered(self) -> Floats:
        return np.sort(self.duration)

    @functools.cached_property
    def tick(self) -> float:
        """The clock's step if it matters at this duration, and otherwise 0."""
        tick = max(run.tick for run in self.runs)
        if not ticks.matters(self.duration, tick):
            tick = ticks.inferred_tick(self.ordered)
        return tick if ticks.matters(self.duration, tick) else 0.0

    @functools.cached_property
    def drift(self) -> tuple[Run, warmup.Drift] | None:
        found = [(run, drift) for run in self.runs if (drift := warmup.find_drift(run.duration[run.steady]))]
        return found[0] if 2 * len(found) >= len(self.runs) else None

    def estimate(self, statistic: str, options: Options) -> Estimate:
        pooled = self._pooled(statistic, options)
        if len(self.runs) > 1 and math.isfinite(pooled.value):
            pooled = across_runs(pooled, self.per_run(statistic), options)
        if statistic == "error_rate":
            return dataclasses.replace(pooled, high=min(pooled.high, 1.0)) if pooled.n else pooled
        return distrusted(pooled, DRIFT_NOTE) if self.drift and math.isfinite(pooled.value) else pooled

    def _pooled(self, statistic: str, options: Options) -> Estimate:
        if statistic == "mean":
            return self.mean_of(self.duration, options)
        if statistic == "throughput":
            return self._throughput(options)
        if statistic == "error_rate":
            if not self.provenance.failures_known:
                return unknown(math.nan, 0, options.confidence_level, "The file does not mark failures.")
            return rates.error_rate(self.failed, options)
        if (q := quantile_of(statistic)) is None:
            raise InputError(f"{statistic!r} is not a statistic. Use mean, throughput, or a percentile such as p95.")
        estimate = series.quantile(self.duration, self.ordered, q, options)
        return ticks.blurred(estimate, self.tick) if self.tick else estimate

    def mean_of(self, values: Floats, options: Options) -> Estimate:
        return ticks.mean(values, self.tick, options) if self.tick else series.mean(values, options)

    def _throughput(self, options: Options) -> Estimate:
        if not self.provenance.timestamps:
            return unknown(math.nan, 0, options.confidence_level, "The source has no timestamps.")
        times = [self._event_times(run) for run in self.runs]
        if len(times) > 1:  # the time between runs is no part of either
            times = [np.cumsum(np.concatenate([[0.0], *map(np.diff, times)]))]
        return rates.throughput(times[0], options, self.provenance.start_tick)

    def _event_times(self, run: Run) -> Floats:
        start = run.start[run.steady]
        # Where work can queue up, starts show only what was offered.
        if self.provenance.stamped_at_end or "service" in run.details or "start_delay" in run.details:
            return np.sort(start + run.duration[run.steady])
        return start

    def per_run(self, statistic: str) -> list[float]:
        return [self._value(run, statistic) for run in self.runs if run.steady.stop > run.steady.start]

    def _value(self, run: Run, statistic: str) -> float:
        if statistic == "throughput":
            times = self._event_times(run)
            span = float(times[-1] - times[0]) if self.provenance.timestamps else 0.0
            return (len(times) - 1) / span if span else math.nan
        if statistic in ("mean", "error_rate"):
            return float((run.duration if statistic == "mean" else run.failed)[run.steady].mean())
        return float(np.quantile(run.duration[run.steady], quantile_of(statistic) or 0.5)) or self.tick / 2

    @property
    def seconds_per_event(self) -> float:
        """NaN where the source cannot say."""
        spans = sum(float(np.ptp(run.start)) for run in self.runs if len(run.start))
        gaps = sum(len(run.start) - 1 for run in self.runs)
        return spans / gaps if spans and self.provenance.timestamps else math.nan


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
