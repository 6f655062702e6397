"""The numbers behind each chart, of a size that does not grow with the run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.analysis import shapes
from timingkit.analysis.advice import events_needed
from timingkit.analysis.all_requests import Pooled
from timingkit.analysis.closed_loop import ClosedLoop
from timingkit.analysis.diagnosis import wants_more_data
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.failure_times import Failures, FailureTimes
from timingkit.analysis.results import Operation
from timingkit.analysis.summarising import Analysis
from timingkit.analysis.timings import Timings
from timingkit.estimators.checks import Floats, evenly_spread
from timingkit.estimators.series.correlation import batch_means
from timingkit.estimators.sketches.condensed import end_to_end
from timingkit.model.estimate import is_beyond_a_longer_run, is_too_wide, relative_error

_BINS = 100
_EVENTS_PER_BIN = 20
_MOST_SINGLE_EVENTS = 300
_LOAD_BINS = (5, 60)
_REQUESTS_PER_BIN = 40
_FEWEST_VALUES = 10
_NARROWING_POINTS = 9
_NARROWING_SPAN = 100
_MOST_MEAN_TICKS = 10
_MOST_TICKS = 12
_QUANTILES = (0.05, 0.25, 0.5, 0.65, 0.75, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9999)


class Timeline(NamedTuple):
    """`failed` flags the points with a failure. `p95` is None when each is one event. `x` may count events."""

    x: Floats
    mean: Floats
    p95: Floats | None
    failed: NDArray[np.bool_]
    left_out: list[tuple[float, float]]
    in_seconds: bool


def _timeline(timings: Timings) -> Timeline:
    traces = timings.traces
    in_seconds = len(traces) == 1 and math.isfinite(timings.seconds_per_event)
    duration, failed = (np.concatenate([getattr(trace, name) for trace in traces]) for name in ("duration", "failed"))
    weights = np.concatenate([np.broadcast_to(trace.weight, len(trace.start)) for trace in traces])
    x = traces[0].start - traces[0].run_began if in_seconds else np.cumsum(weights)
    left_out = []
    first = 0
    for trace in traces:
        for begin, end in ((0, trace.steady.start), (trace.steady.stop, len(trace.start))):
            if end > begin:
                left_out.append((float(x[first + begin]), float(x[min(first + end, len(x) - 1)])))
        first += len(trace.start)
    if len(x) <= _MOST_SINGLE_EVENTS:
        return Timeline(x, duration, None, failed, left_out, in_seconds)
    edges = np.linspace(0, len(x), min(_BINS, len(x) // _EVENTS_PER_BIN) + 1).astype(int)
    parts = [slice(begin, end) for begin, end in itertools.pairwise(edges)]
    centres, means, tails = np.array(
        [(x[part].mean(), duration[part].mean(), np.quantile(duration[part], 0.95)) for part in parts]
    ).T
    marks = np.array([failed[part].any() for part in parts])
    if len(x) < timings.kept:  # a sample would miss a rare spike, or a rare failure
        exact = batch_means(end_to_end([trace.all_values for trace in traces]), len(parts))
        failing = batch_means(end_to_end([trace.all_outcomes for trace in traces]), len(parts)) * timings.kept
        places = np.interp((np.arange(len(exact)) + 0.5) / len(exact) * timings.kept, np.cumsum(weights), x)
        centres, means, tails, marks = places, exact, np.interp(places, centres, tails), failing > 1e-3
    return Timeline(centres, means, tails, marks, left_out, in_seconds)


def _percentiles(operation: Operation) -> pd.DataFrame:
    quantiles = [q for q in _QUANTILES if q <= 0.5 or (1 - q) * operation.mean.n >= 1]
    estimates = [operation.quantile(q) for q in quantiles]
    return pd.DataFrame(
        [(e.value, max(e.low, 0), e.high, e.reliable) for e in estimates],
        quantiles,
        ["value", "low", "high", "reliable"],
    )


class Narrowing(NamedTuple):
    """The mean's relative error against the length of the run so far, and the length that reaches the target."""

    length: Floats
    error: Floats
    needed: float | None
    tolerance: float
    in_seconds: bool


def _narrowing(estimates: Estimates, tolerance: float) -> Narrowing:
    timings = estimates.timings
    mean = estimates["mean"]
    n = len(timings.duration)
    pace = timings.seconds_per_event
    counts = np.unique(
        np.geomspace(min(n, max(_FEWEST_VALUES, n / _NARROWING_SPAN)), n, _NARROWING_POINTS).round().astype(int)
    )
    errors = [relative_error(estimates.mean_of_first(count)) for count in counts[:-1]]
    scale = pace if math.isfinite(pace) else 1.0
    needed = math.ceil(events_needed(mean, timings, tolerance))
    can_project = (
        (is_too_wide(mean, tolerance) or not mean.reliable)
        and wants_more_data(estimates)
        and math.isfinite(mean.high)
        and not is_beyond_a_longer_run(mean, tolerance)
    )
    return Narrowing(
        counts * scale,
        np.array([*errors, relative_error(mean)]),
        needed * scale if can_project else None,
        tolerance,
        math.isfinite(pace),
    )


def _tick_counts(operation: Operation, timings: Timings) -> pd.Series[int] | None:
    """How many readings had each number of ticks, if the clock is coarse enough for that to show anything."""
    if not operation.tick or operation.mean.value > _MOST_MEAN_TICKS * operation.tick:
        return None
    counts = np.bincount(np.minimum(np.rint(timings.sample / operation.tick), _MOST_TICKS).astype(int), minlength=2)
    counts = np.rint(counts * len(timings.duration) / counts.sum()).astype(int)
    return pd.Series(counts, [str(ticks) if ticks < _MOST_TICKS else f"{ticks}+" for ticks in range(len(counts))])


class Load(NamedTuple):
    """Requests a second and active users, against the time since the first event; and the stretch that was checked."""

    throughput: pd.Series[float]
    users: pd.Series[float]
    window: tuple[float, float]
    requesting: float
    thinking: float


def _load(users: ClosedLoop) -> Load:
    activity = users.whole
    account = users.account
    presence = activity.presence
    began = presence.starts[0]
    is_present = np.isfinite(presence.first)
    bins = int(np.clip(presence.requests.sum() // _REQUESTS_PER_BIN, *_LOAD_BINS))
    edges = np.linspace(began, presence.last.max(), bins + 1)
    counts = activity.answers(edges)
    centres = (edges[1:] + edges[:-1]) / 2
    first = np.sort(presence.first[is_present])
    last = np.sort(presence.last[is_present])
    active = np.searchsorted(first, centres) - np.searchsorted(last, centres)
    return Load(
        pd.Series(counts / np.diff(edges), centres - began),
        pd.Series(active, centres - began),
        (account.window[0] - began, account.window[1] - began),
        account.requesting,
        account.thinking,
    )


class Traffic(NamedTuple):
    """Requests that began and that ended, a second, against the time since the first."""

    began: pd.Series[float]
    ended: pd.Series[float]


def _traffic(timings: Timings, weight: float) -> Traffic | None:
    (trace, *others) = timings.traces
    if others or not (trace.is_request and timings.seconds_per_event > 0 and len(trace.start) >= _REQUESTS_PER_BIN):
        return None
    starts = trace.start - trace.run_began + trace.stamp_tick * evenly_spread(len(trace.start))
    ends = starts + trace.duration
    edges = np.linspace(0, ends.max(), int(np.clip(len(ends) // _REQUESTS_PER_BIN, *_LOAD_BINS)) + 1)
    rates = (np.histogram(times, edges)[0] * weight * trace.weight / edges[1] for times in (starts, ends))
    return Traffic(*(pd.Series(each, edges[1:] - edges[1] / 2) for each in rates))


class OperationCharts(NamedTuple):
    timeline: Timeline | None
    histogram: shapes.Histogram | None
    tick_counts: pd.Series[int] | None
    percentiles: pd.DataFrame | None
    narrowing: Narrowing | None
    failures: Failures | None


class ChartData(NamedTuple):
    """`overall` is of all the requests together, or where there are none, has just the failures."""

    operations: Mapping[str, OperationCharts] = {}
    overall: OperationCharts | None = None
    load: Load | None = None
    traffic: Traffic | None = None


def for_report(analysis: Analysis, pooled: Pooled | None, most: int | None = None) -> ChartData:
    """With `most`, for only so many operations: those that took the most time."""
    summary = analysis.summary
    times = analysis.grouped.spending.failure_times
    everything = {name: each.timings for name, each in analysis.estimates.items()}
    sampled = [each for name, each in summary.operations.items() if not summary.tallies[name].ran_once]
    chosen = {each.name for each in sorted(sampled, key=lambda each: -each.total)[:most]}
    operations = {
        each.name: _of_operation(each, analysis.estimates[each.name], analysis.settings.tolerance, times)
        for each in sampled
        if each.name in chosen
    }
    failures = times.over_time(list(everything.values())) if len(everything) > 1 else None
    overall = OperationCharts(None, None, None, None, None, failures)
    traffic = None
    if pooled:
        has_order = pooled.rates.timings.has_timestamps and len(pooled.rates.timings.duration) > 1
        overall = overall._replace(
            timeline=_timeline(pooled.rates.timings) if has_order else None,
            histogram=_histogram(pooled.durations.timings),
        )
        traffic = _traffic(pooled.rates.timings, pooled.weight)
    elif summary.sole_request:
        traffic = _traffic(everything[summary.sole_request.name], 1.0)
    return ChartData(operations, overall, _load(analysis.users) if analysis.users else None, traffic)


def _histogram(timings: Timings) -> shapes.Histogram | None:
    return shapes.histogram([timings.sample], timings.rounding) if len(timings.sample) >= _FEWEST_VALUES else None


def _of_operation(operation: Operation, estimates: Estimates, tolerance: float, times: FailureTimes) -> OperationCharts:
    timings = estimates.timings
    is_enough = len(timings.duration) >= _FEWEST_VALUES
    tick_counts = _tick_counts(operation, timings) if len(timings.duration) else None
    return OperationCharts(
        _timeline(timings) if timings.kept else None,
        _histogram(timings) if tick_counts is None else None,
        tick_counts,
        _percentiles(operation) if is_enough and operation.mean.value >= operation.tick else None,
        _narrowing(estimates, tolerance) if is_enough else None,
        times.over_time([timings]),
    )
