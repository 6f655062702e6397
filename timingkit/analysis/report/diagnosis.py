"""The findings on a report's figures: what was left out of them, how well they are known, and what would help."""

from __future__ import annotations

import math
from collections.abc import Iterator

from timingkit.analysis.estimates.advice import Need, need
from timingkit.analysis.estimates.estimating import Estimates
from timingkit.analysis.estimates.soundness import is_unstable
from timingkit.analysis.estimates.trust import Figures
from timingkit.analysis.operations.timings import Timings
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model import reasons, thresholds
from timingkit.model.estimate import (
    ANY_PRECISION,
    DEFAULT_TOLERANCE,
    Estimate,
    has_reason,
    is_beyond_a_longer_run,
    is_promised_precision,
    is_too_wide,
    notes_of,
)
from timingkit.model.note import Note
from timingkit.model.statistics import ERROR_RATE, MEAN, P50, P95, STATISTICS, THROUGHPUT, USUAL_PERCENTILES, Statistic


def about_operation(
    estimates: Estimates, facts: Facts, tolerance: float | None, is_of_a_batch_job: bool
) -> Iterator[CodedFinding]:
    """A batch job is not meant to be steady, so neither a change during it nor a short run is news."""
    timings = estimates.timings
    if not len(timings.durations):
        # Failures without a duration have a finding of their own.
        if not (estimates.censored or any(run.untimed for run in timings.runs)):
            yield catalogue.NO_STEADY_EVENTS(timings.name)
        return
    if timings.name not in facts.costs:  # Nobody chose a traced function, so its details would drown the answer.
        yield from _skew(estimates)
    if timings.overload:
        return
    yield from _warmup(timings, is_of_a_batch_job)
    if not is_of_a_batch_job:
        yield from _drift(estimates)
    if wants_more_data(estimates) and not (is_unstable(estimates) or is_of_a_batch_job):
        yield from _precision(estimates, tolerance or DEFAULT_TOLERANCE)
    yield from _clock(estimates, facts)
    station = estimates.station
    if station and station.utilisation > thresholds.BUSY_STATION and not (station.misfit or is_unstable(estimates)):
        yield catalogue.BUSY_STATION(timings.name, load=min(station.utilisation, 1))


def wants_more_data(estimates: Estimates) -> bool:
    """It is false where a longer run would not help, so that none is advised."""
    return not (estimates.timings.overload or estimates.is_unsteady or estimates.in_step or estimates.hung)


def need_of_the_mean(figures: Figures, tolerance: float | None) -> Need | None:
    """Say what would make the mean reliable, and as precise as was asked. It is None if that takes no more data."""
    estimates = figures.estimates
    mean = estimates[MEAN]
    if mean.reliable and not (tolerance and is_too_wide(mean, tolerance)):
        return None
    is_blocked = figures.obstacles(MEAN) or has_reason(mean, reasons.UNSTABLE_QUEUE)
    if is_blocked or not (len(estimates.timings.durations) and wants_more_data(estimates)):
        return None
    return need(mean, estimates.timings, tolerance or ANY_PRECISION)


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


def _warmup(timings: Timings, is_of_a_batch_job: bool) -> Iterator[CodedFinding]:
    skipped = sum(run.steady.skipped for run in timings.runs if run.has_warmup)
    if not skipped:
        return
    is_long = timings.warmup_share > thresholds.LONG_WARMUP and not is_of_a_batch_job
    if is_long:  # It matters only if the figures would differ with it.
        mean = timings.value(MEAN)
        is_long = abs(timings.with_the_warmup.value(MEAN) - mean) > thresholds.NOTABLE_SKEW * mean
    if timings.has_timestamps and timings.warmup_seconds:
        entry = catalogue.LONG_WARMUP if is_long else catalogue.WARMUP
    else:
        entry = catalogue.LONG_WARMUP_BY_COUNT if is_long else catalogue.WARMUP_BY_COUNT
    of_runs = " of the runs" if len(timings.runs) > 1 else ""
    yield entry(timings.name, seconds=timings.warmup_seconds, count=skipped, of_runs=of_runs)


def _drift(estimates: Estimates) -> Iterator[CodedFinding]:
    timings = estimates.timings
    if not timings.drift:
        return
    run, drift = timings.drift
    levels = {"before": drift.before, "after": drift.after}
    if drift.step_at is None:
        yield catalogue.TREND(timings.name, **levels)
        return
    if timings.has_timestamps:
        when = reasons.AFTER_SECONDS(seconds=run.steady.start_at(drift.step_at) - run.whole.start_at(0))
    else:
        when = reasons.AT_VALUE(position=run.steady.skipped + drift.step_at + 1)
    yield (catalogue.SHIFT if estimates.is_unsteady else catalogue.ORDINARY_SHIFT)(timings.name, **levels, when=when)


def _precision(estimates: Estimates, tolerance: float) -> Iterator[CodedFinding]:
    yield from _precision_of_the_mean(estimates, tolerance)
    if not estimates[MEAN].reliable:  # The advice for the mean then serves for the rest.
        return
    timings = estimates.timings
    name = timings.name

    def to_trust(statistic: Statistic) -> Note:
        needed = need(estimates[statistic], timings, ANY_PRECISION)
        return reasons.TO_TRUST(figure=statistic.in_prose, advice=needed.advice())

    wandering = [each for each in STATISTICS if _is_too_wide_from_wander(estimates[each], tolerance)]
    if wandering and MEAN not in wandering:
        yield catalogue.WANDER_ELSEWHERE(name, statistics=[each.in_prose for each in wandering])
    if thin := [each for each in USUAL_PERCENTILES if not estimates[each].reliable]:
        yield catalogue.THIN_TAIL(name, statistics=[each.name for each in thin], advice=to_trust(thin[0]))
    for statistic in (THROUGHPUT, ERROR_RATE):
        rate = estimates[statistic]
        if has_reason(rate, reasons.PART_OF_THE_WINDOW):
            yield catalogue.PART_OF_THE_WINDOW(name, why=notes_of(rate)[0])
        elif math.isfinite(rate.value) and not rate.reliable:
            yield catalogue.THIN_RATE(name, why=notes_of(rate)[0], advice=to_trust(statistic))


def _is_too_wide_from_wander(estimate: Estimate, tolerance: float) -> bool:
    return is_too_wide(estimate, tolerance) and is_beyond_a_longer_run(estimate, tolerance)


def _precision_of_the_mean(estimates: Estimates, tolerance: float) -> Iterator[CodedFinding]:
    timings = estimates.timings
    mean = estimates[MEAN]
    is_wide = is_too_wide(mean, tolerance)
    if mean.reliable and not is_wide:
        return
    how = need(mean, timings, tolerance).advice()
    if is_wide and is_promised_precision(mean):
        advice = reasons.TO_NARROW(figure="the mean", tolerance=tolerance, advice=how)
    else:
        advice = reasons.TO_TRUST(figure="the mean", advice=how)
    if not mean.reliable:
        yield catalogue.THIN_DATA(timings.name, why=notes_of(mean)[0], advice=advice)
    else:
        entry = catalogue.WANDER if is_beyond_a_longer_run(mean, tolerance) else catalogue.WIDE_INTERVAL
        yield entry(timings.name, tolerance=tolerance, advice=advice)


def _clock(estimates: Estimates, facts: Facts) -> Iterator[CodedFinding]:
    name = estimates.timings.name
    tick = estimates.timings.tick
    mean = estimates[MEAN]
    if tick > thresholds.NOTABLE_TICK * mean.value:
        yield catalogue.COARSE_CLOCK(name, tick=tick)
    elif not tick and has_reason(mean, reasons.ALL_EQUAL):
        yield catalogue.ALL_EQUAL(name)
    overhead = facts.machine.get("overhead", 0.0) if facts.clocks.get(name) == ("monotonic",) else 0.0
    is_in_the_tree = name in facts.costs
    if mean.value and not is_in_the_tree and overhead > thresholds.NOTABLE_OVERHEAD * mean.value:
        yield catalogue.RECORDER_OVERHEAD(name, cost=overhead, share=min(overhead / mean.value, 1))
