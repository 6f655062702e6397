"""The findings on a report's figures: what was left out of them, how well they are known, and what would help."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from timingkit.analysis.estimates.advice import ANY_PRECISION, WANDERS, Need, how_much, need
from timingkit.analysis.estimates.estimating import Estimates
from timingkit.analysis.estimates.soundness import is_unstable
from timingkit.analysis.estimates.trust import Figures
from timingkit.analysis.operations.timings import Timings
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model import reasons, thresholds
from timingkit.model.estimate import (
    has_reason,
    is_beyond_a_longer_run,
    is_too_wide,
    is_too_wide_from_wander,
    notes_of,
    relative_error,
)
from timingkit.model.statistics import ERROR_RATE, MEAN, P50, P95, STATISTICS, THROUGHPUT, USUAL_PERCENTILES, Statistic


def about_operation(estimates: Estimates, facts: Facts, tolerance: float) -> Iterator[CodedFinding]:
    timings = estimates.timings
    if not len(timings.durations):
        # Failures without a duration have a finding of their own.
        if not (estimates.censored or any(run.untimed for run in timings.runs)):
            yield catalogue.NO_STEADY_EVENTS(timings.name)
        return
    yield from _skew(estimates)
    if timings.overload:
        return
    yield from _warmup(timings)
    yield from _drift(timings)
    if wants_more_data(estimates) and not is_unstable(estimates):
        yield from _precision(estimates, tolerance)
    yield from _clock(estimates, facts)
    station = estimates.station
    if station and station.utilisation > thresholds.BUSY_STATION and not (station.misfit or is_unstable(estimates)):
        yield catalogue.BUSY_STATION(timings.name, load=min(station.utilisation, 1))


def wants_more_data(estimates: Estimates) -> bool:
    """It is false where a longer run would not help, so that none is advised."""
    return not (estimates.timings.overload or estimates.timings.drift or estimates.in_step or estimates.hung)


def needs(figures: Figures, statistics: Iterable[Statistic], tolerance: float) -> dict[Statistic, Need]:
    """Say what would bring the mean within the tolerance, and make each other figure reliable."""
    estimates = figures.estimates
    timings = estimates.timings
    if not (len(timings.durations) and wants_more_data(estimates)) or has_reason(
        estimates[MEAN], reasons.UNSTABLE_QUEUE
    ):
        return {}
    found = {}
    for statistic in statistics:
        figure = estimates[statistic]
        if figures.obstacles(statistic):  # More of the same data would not lift the doubt.
            continue
        if statistic == MEAN:
            if not figure.reliable or is_too_wide(figure, tolerance):
                found[MEAN] = WANDERS if is_beyond_a_longer_run(figure, tolerance) else need(figure, timings, tolerance)
        elif math.isfinite(figure.value) and not (figure.reliable or has_reason(figure, reasons.PART_OF_THE_WINDOW)):
            found[statistic] = need(figure, timings, ANY_PRECISION)
    return found


def _skew(estimates: Estimates) -> Iterator[CodedFinding]:
    timings = estimates.timings
    count = len(timings.durations)
    if estimates.censored or not 0 < timings.steady_failures < count or not estimates.of_successes:
        return
    successes = estimates.of_successes.timings

    def differs(statistic: Statistic) -> bool:
        own = successes.value(statistic)
        return abs(own - timings.value(statistic)) > max(thresholds.NOTABLE_SKEW * own, timings.tick)

    may_move_percentiles = timings.steady_failures >= thresholds.FAILURES_THAT_MOVE_PERCENTILES * count
    if differs(MEAN) or (may_move_percentiles and (differs(P50) or differs(P95))):
        yield catalogue.FAILURES_SKEW(
            timings.name, mean=successes.value(MEAN), p50=successes.value(P50), p95=successes.value(P95)
        )


def _warmup(timings: Timings) -> Iterator[CodedFinding]:
    skipped = sum(run.steady.skipped for run in timings.runs if run.has_warmup)
    if not skipped:
        return
    is_long = timings.warmup_share > thresholds.LONG_WARMUP
    if timings.has_timestamps and timings.warmup_seconds:
        entry = catalogue.LONG_WARMUP if is_long else catalogue.WARMUP
    else:
        entry = catalogue.LONG_WARMUP_BY_COUNT if is_long else catalogue.WARMUP_BY_COUNT
    of_runs = " of the runs" if len(timings.runs) > 1 else ""
    yield entry(timings.name, seconds=timings.warmup_seconds, count=skipped, of_runs=of_runs)


def _drift(timings: Timings) -> Iterator[CodedFinding]:
    if not timings.drift:
        return
    run, drift = timings.drift
    levels = {"before": drift.before, "after": drift.after}
    if drift.step_at is None:
        yield catalogue.TREND(timings.name, **levels)
    elif timings.has_timestamps:
        yield catalogue.SHIFT(
            timings.name, **levels, seconds=run.steady.start_at(drift.step_at) - run.whole.start_at(0)
        )
    else:
        yield catalogue.SHIFT_BY_COUNT(timings.name, **levels, position=run.steady.skipped + drift.step_at + 1)


def _precision(estimates: Estimates, tolerance: float) -> Iterator[CodedFinding]:
    yield from _precision_of_the_mean(estimates, tolerance)
    if not estimates[MEAN].reliable:  # The advice for the mean then serves for the rest.
        return
    timings = estimates.timings
    name = timings.name
    wandering = [each for each in STATISTICS if is_too_wide_from_wander(estimates[each], tolerance)]
    if wandering and not is_beyond_a_longer_run(estimates[MEAN], tolerance):
        yield catalogue.WANDER_ELSEWHERE(name, statistics=[each.in_prose for each in wandering])
    if thin := [each for each in USUAL_PERCENTILES if not estimates[each].reliable]:
        advice = how_much(estimates[thin[0]], timings, ANY_PRECISION)
        yield catalogue.THIN_TAIL(name, statistics=[each.name for each in thin], advice=advice)
    for statistic, entry in {THROUGHPUT: catalogue.THIN_THROUGHPUT, ERROR_RATE: catalogue.THIN_ERROR_RATE}.items():
        rate = estimates[statistic]
        if has_reason(rate, reasons.PART_OF_THE_WINDOW):
            yield catalogue.PART_OF_THE_WINDOW(name, why=notes_of(rate)[0])
        elif math.isfinite(rate.value) and not rate.reliable:
            yield entry(name, why=notes_of(rate)[0], advice=how_much(rate, timings, ANY_PRECISION))


def _precision_of_the_mean(estimates: Estimates, tolerance: float) -> Iterator[CodedFinding]:
    timings = estimates.timings
    mean = estimates[MEAN]
    if is_beyond_a_longer_run(mean, tolerance):
        entry = catalogue.WANDER if mean.reliable else catalogue.WANDER_OVER_THIN_DATA
        yield entry(timings.name, error=relative_error(mean))
    elif not mean.reliable:
        entry = catalogue.THIN_DATA if is_too_wide(mean, tolerance) else catalogue.THIN_DATA_FOR_TRUST
        yield entry(timings.name, why=notes_of(mean)[0], advice=how_much(mean, timings, tolerance), tolerance=tolerance)
    elif is_too_wide(mean, tolerance):
        advice = how_much(mean, timings, tolerance)
        yield catalogue.WIDE_INTERVAL(timings.name, error=relative_error(mean), advice=advice, tolerance=tolerance)


def _clock(estimates: Estimates, facts: Facts) -> Iterator[CodedFinding]:
    name = estimates.timings.name
    tick = estimates.timings.tick
    mean = estimates[MEAN]
    if tick > thresholds.NOTABLE_TICK * mean.value:
        yield catalogue.COARSE_CLOCK(name, tick=tick)
    elif not tick and has_reason(mean, reasons.ALL_EQUAL):
        yield catalogue.ALL_EQUAL(name)
    overhead = facts.machine.get("overhead", 0.0) if facts.clocks.get(name) == ("monotonic",) else 0.0
    if mean.value and overhead > thresholds.NOTABLE_OVERHEAD * mean.value:
        yield catalogue.RECORDER_OVERHEAD(name, cost=overhead, share=min(overhead / mean.value, 1))
