"""The findings on a report's figures: what was left out of them, how well they are known, and what would help."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from timingkit.analysis.advice import ANY_PRECISION, WANDERS, Need, how_much, need
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.results import Operation
from timingkit.analysis.timings import LONG_CUT, Timings
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding
from timingkit.model import reasons
from timingkit.model.estimate import (
    has_reason,
    is_beyond_a_longer_run,
    is_too_wide,
    is_too_wide_from_wander,
    relative_error,
)
from timingkit.model.statistics import STATISTICS, USUAL_PERCENTILES

# What is worth a reader's attention, by judgement.
_NOTABLE_OVERHEAD = 0.05  # of the mean
_NOTABLE_TICK = 0.2  # of the mean
_BUSY = 0.85
_NOTABLE_SKEW = 0.1  # of a figure, between all events and the successes
_FAILURES_TO_MOVE_PERCENTILES = 0.02
# Set by the `overload` study: a station is overloaded once its utilisation is surely above the second.
_FULL = 1.0
_NEARLY_FULL = 0.9


def about_operation(operation: Operation, estimates: Estimates, facts: Facts, tolerance: float) -> Iterator[Finding]:
    timings = estimates.timings
    station = operation.station
    if not len(timings.duration):
        if not estimates.censored:
            yield catalogue.NO_STEADY_EVENTS(operation.name)
        return
    yield from _skew(operation, estimates)
    if timings.overload:
        return
    yield from _steadiness(timings)
    if station and _is_overloaded(operation):
        served = 1 / station.service.value
        yield catalogue.UNSTABLE_STATION(operation.name, offered=station.utilisation * served, served=served)
    elif wants_more_data(estimates):
        yield from _precision(operation, timings, tolerance)
    yield from _clock(operation, facts)
    if station and station.utilisation > _BUSY and not station.misfit and not _is_overloaded(operation):
        yield catalogue.BUSY_STATION(operation.name, load=min(station.utilisation, 1))


def wants_more_data(estimates: Estimates) -> bool:
    """False where a longer run would not help, so that none is advised."""
    return not (estimates.timings.overload or estimates.timings.drift or estimates.in_step or estimates.hung)


def needs(estimates: Estimates, statistics: Iterable[str], tolerance: float) -> dict[str, Need]:
    """What would bring the mean within the tolerance, and make each other figure reliable."""
    timings = estimates.timings
    mean = estimates["mean"]
    found = {}
    if not (len(timings.duration) and wants_more_data(estimates)) or has_reason(mean, reasons.UNSTABLE_QUEUE):
        return {}
    if not mean.reliable or is_too_wide(mean, tolerance):
        found["mean"] = WANDERS if is_beyond_a_longer_run(mean, tolerance) else need(mean, timings, tolerance)
    for statistic in (each for each in statistics if each != "mean"):
        figure = estimates[statistic]
        if math.isfinite(figure.value) and not (figure.reliable or has_reason(figure, reasons.PART_OF_THE_WINDOW)):
            found[statistic] = need(figure, timings, ANY_PRECISION)
    return found


def _is_overloaded(operation: Operation) -> bool:
    if not (station := operation.station) or not has_reason(operation.mean, reasons.UNSTABLE_QUEUE):
        return False
    error = math.hypot(relative_error(station.service), 2 / math.sqrt(station.service.n))  # the second is the arrivals'
    return station.utilisation >= max(_FULL, _NEARLY_FULL * (1 + error))


def _skew(operation: Operation, estimates: Estimates) -> Iterator[Finding]:
    timings = estimates.timings
    if estimates.censored or not 0 < timings.steady_failures < len(timings.duration) or not estimates.of_successes:
        return

    def differs(own: float, overall: float) -> bool:
        return abs(own - overall) > max(_NOTABLE_SKEW * own, operation.tick)

    successes = estimates.of_successes.timings
    mean = float(successes.duration.mean())
    mean_differs = differs(mean, float(timings.duration.mean()))
    if mean_differs or timings.steady_failures >= _FAILURES_TO_MOVE_PERCENTILES * len(timings.duration):
        p50 = successes.quantile(0.5)
        p95 = successes.quantile(0.95)
        if mean_differs or differs(p50, operation.p50.value) or differs(p95, operation.p95.value):
            yield catalogue.FAILURES_SKEW(operation.name, mean=mean, p50=p50, p95=p95)


def _steadiness(timings: Timings) -> Iterator[Finding]:
    if skipped := sum(trace.skipped for trace in timings.traces if trace.has_warmup):
        entry = catalogue.WARMUP if timings.has_timestamps and timings.warmup_seconds else catalogue.WARMUP_BY_COUNT
        entry = entry._replace(severity="warning") if timings.cut_share > LONG_CUT else entry
        of_runs = " of the runs" if len(timings.traces) > 1 else ""
        yield entry(timings.name, seconds=timings.warmup_seconds, count=skipped, of_runs=of_runs)
    if not timings.drift:
        return
    trace, drift = timings.drift
    if drift.step_at is None:
        yield catalogue.TREND(timings.name, before=drift.before, after=drift.after)
    else:
        position = trace.skipped + drift.step_at
        entry = catalogue.SHIFT if timings.has_timestamps else catalogue.SHIFT_BY_COUNT
        seconds = trace.start_at(drift.step_at) - trace.start[0]
        yield entry(timings.name, before=drift.before, after=drift.after, seconds=seconds, position=position + 1)


def _precision(operation: Operation, timings: Timings, tolerance: float) -> Iterator[Finding]:
    name = operation.name
    mean = operation.mean
    error = relative_error(operation.mean)
    if mean_wanders := is_beyond_a_longer_run(mean, tolerance):
        yield (catalogue.WANDER if mean.reliable else catalogue.WANDER_OVER_THIN_DATA)(name, error=error)
        if not mean.reliable:
            return
    elif not mean.reliable:
        entry = catalogue.THIN_DATA if is_too_wide(mean, tolerance) else catalogue.THIN_DATA_FOR_TRUST
        yield entry(name, why=mean.notes[0], advice=how_much(mean, timings, tolerance), tolerance=tolerance)
        return
    elif is_too_wide(mean, tolerance):
        yield catalogue.WIDE_INTERVAL(name, error=error, advice=how_much(mean, timings, tolerance), tolerance=tolerance)
    wandering = [each for each in STATISTICS if is_too_wide_from_wander(getattr(operation, each), tolerance)]
    if wandering and not mean_wanders:
        yield catalogue.WANDER_ELSEWHERE(name, statistics=[each.replace("error_", "the error ") for each in wandering])
    if thin := [each for each in USUAL_PERCENTILES if not getattr(operation, each).reliable]:
        yield catalogue.THIN_TAIL(
            name, statistics=thin, advice=how_much(getattr(operation, thin[0]), timings, ANY_PRECISION)
        )
    rates = (catalogue.THIN_THROUGHPUT, operation.throughput), (catalogue.THIN_ERROR_RATE, operation.error_rate)
    for entry, rate in rates:
        if has_reason(rate, reasons.PART_OF_THE_WINDOW):
            yield catalogue.PART_OF_THE_WINDOW(name, why=rate.notes[0])
        elif math.isfinite(rate.value) and not rate.reliable:
            yield entry(name, why=rate.notes[0], advice=how_much(rate, timings, ANY_PRECISION))


def _clock(operation: Operation, facts: Facts) -> Iterator[Finding]:
    name = operation.name
    mean = operation.mean.value
    if operation.tick > _NOTABLE_TICK * mean:
        yield catalogue.COARSE_CLOCK(name, tick=operation.tick)
    elif not operation.tick and has_reason(operation.mean, reasons.ALL_EQUAL):
        yield catalogue.ALL_EQUAL(name)
    overhead = facts.machine.get("overhead", 0.0) if facts.clocks.get(name) == ("monotonic",) else 0.0
    if mean and overhead > _NOTABLE_OVERHEAD * mean:
        yield catalogue.RECORDER_OVERHEAD(name, cost=overhead, share=min(overhead / mean, 1))
