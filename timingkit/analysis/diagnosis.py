"""Decides which of the catalogue's findings a report raises."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from timingkit.analysis.advice import ANY_PRECISION, how_much
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.preparing import Prepared
from timingkit.analysis.results import Operation
from timingkit.analysis.timings import Timings
from timingkit.model import catalogue, reasons
from timingkit.model.estimate import has_reason, relative_error
from timingkit.model.facts import Facts
from timingkit.model.finding import Finding

# What is worth a reader's attention, by judgement.
_MANY_FAILURES = 0.01
_LATE_SECONDS, _LATE_SHARE = 0.002, 0.1  # timers are about a millisecond late at the best of times
_NOTABLE_OVERHEAD = 0.05  # of the mean
_NOTABLE_TICK = 0.2  # of the mean
_BUSY = 0.85


def about_operation(operation: Operation, estimates: Estimates, facts: Facts, tolerance: float) -> Iterator[Finding]:
    timings = estimates.timings
    if not len(timings.duration):
        yield catalogue.NO_STEADY_EVENTS(operation.name)
        return
    if spot := estimates.in_step:
        yield catalogue.IN_STEP(operation.name, coarse=operation.mean.value, checks=spot.checks, fine=spot.fine_mean)
    yield from _failures(timings)
    yield from _lateness(timings)
    yield from _steadiness(timings)
    if operation.station and has_reason(operation.mean, reasons.UNSTABLE_QUEUE):
        yield catalogue.UNSTABLE_STATION(operation.name, load=operation.station.utilisation)
    elif not (timings.drift or estimates.in_step):
        yield from _precision(operation, timings, tolerance)
    yield from _clock(operation, facts)
    station = operation.station
    if station and station.utilisation > _BUSY and not station.misfit and math.isfinite(operation.mean.high):
        yield catalogue.BUSY_STATION(operation.name, load=station.utilisation)


def _failures(timings: Timings) -> Iterator[Finding]:
    share = timings.failures / timings.count
    if share:
        some = catalogue.MANY_FAILED if share >= _MANY_FAILURES else catalogue.FEW_FAILED
        entry = catalogue.ALL_FAILED if share == 1 else some
        yield entry(timings.name, failed=timings.failures, count=timings.count, share=share)


def _lateness(timings: Timings) -> Iterator[Finding]:
    delay = timings.detail("start_delay")
    if delay is not None and np.isfinite(delay).any():
        late = float(np.nanmean(delay))
        if late > max(_LATE_SECONDS, _LATE_SHARE * float(timings.duration.mean())):
            yield catalogue.LATE_REQUESTS(timings.name, late=late, latest=np.nanmax(delay))


def _steadiness(timings: Timings) -> Iterator[Finding]:
    if skipped := sum(trace.steady.start for trace in timings.traces if trace.has_warmup):
        entry = catalogue.WARMUP if timings.has_timestamps and timings.warmup_seconds else catalogue.WARMUP_BY_COUNT
        of_runs = " of the runs" if len(timings.traces) > 1 else ""
        yield entry(timings.name, seconds=timings.warmup_seconds, count=skipped, of_runs=of_runs)
    if not timings.drift:
        return
    trace, drift = timings.drift
    if drift.step_at is None:
        yield catalogue.TREND(timings.name, before=drift.before, after=drift.after)
    else:
        position = trace.steady.start + drift.step_at
        entry = catalogue.SHIFT if timings.has_timestamps else catalogue.SHIFT_BY_COUNT
        seconds = trace.start[position] - trace.start[0]
        yield entry(timings.name, before=drift.before, after=drift.after, seconds=seconds, position=position + 1)


def _precision(operation: Operation, timings: Timings, tolerance: float) -> Iterator[Finding]:
    name, mean, error = operation.name, operation.mean, relative_error(operation.mean)
    if not mean.reliable:
        entry = catalogue.THIN_DATA if math.isfinite(error) else catalogue.THIN_DATA_FOR_TRUST
        yield entry(name, why=mean.notes[0], advice=how_much(mean, timings, tolerance), tolerance=tolerance)
        return
    if error > tolerance and mean.value:
        yield catalogue.WIDE_INTERVAL(name, error=error, advice=how_much(mean, timings, tolerance), tolerance=tolerance)
    if thin := [each for each in ("p50", "p95", "p99") if not getattr(operation, each).reliable]:
        yield catalogue.THIN_TAIL(
            name, statistics=thin, advice=how_much(getattr(operation, thin[0]), timings, ANY_PRECISION)
        )
    rates = (catalogue.THIN_THROUGHPUT, operation.throughput), (catalogue.THIN_ERROR_RATE, operation.error_rate)
    for entry, rate in rates:
        if math.isfinite(rate.value) and not rate.reliable:
            yield entry(name, why=rate.notes[0], advice=how_much(rate, timings, ANY_PRECISION))


def _clock(operation: Operation, facts: Facts) -> Iterator[Finding]:
    name, mean = operation.name, operation.mean.value
    if operation.tick > _NOTABLE_TICK * mean:
        yield catalogue.COARSE_CLOCK(name, tick=operation.tick)
    elif not operation.tick and has_reason(operation.mean, reasons.ALL_EQUAL):
        yield catalogue.ALL_EQUAL(name)
    overhead = facts.machine.get("overhead", 0.0) if facts.clocks.get(name) == "monotonic" else 0.0
    if mean and overhead > _NOTABLE_OVERHEAD * mean:
        yield catalogue.RECORDER_OVERHEAD(name, cost=overhead, share=min(overhead / mean, 1))


def about_run(prepared: Prepared, found: Sequence[Finding]) -> list[Finding]:
    facts, codes, findings = prepared.facts, {finding.code for finding in found}, []
    if not prepared.timings:
        findings.append(catalogue.NO_EVENTS())
    if omitted := sum(count for count, _ in facts.omitted.values()):
        starts = [trace.start for each in prepared.timings.values() for trace in each.traces if len(trace.start)]
        span = max(s.max() for s in starts) - min(s.min() for s in starts) if starts else 0.0
        findings.append(catalogue.WINDOW(kept=sum(map(len, starts)), seconds=span, omitted=omitted))
    if facts.in_flight and catalogue.HUNG_REQUEST.code not in codes:
        findings.append(catalogue.IN_FLIGHT(count=len(facts.in_flight), age=max(each.age for each in facts.in_flight)))
    if facts.died and catalogue.DEAD_USER.code not in codes:
        findings.append(catalogue.USER_ERROR(count=len(facts.died), errors=[death.error for death in facts.died]))
    if averaged := [name for name in facts.averaged if name in prepared.timings]:
        findings.append(catalogue.AVERAGED_VALUES(names=averaged))
    return findings
