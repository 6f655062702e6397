"""What a report tells its reader, and what to do about it. docs/reports.md lists every code."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from timingkit._finding import Finding
from timingkit._words import about, count_of, duration, listing, percent, significant
from timingkit.estimators.estimate import Estimate, relative_error
from timingkit.events.provenance import Provenance
from timingkit.recording.collector import OVERFLOW_NAME
from timingkit.reporting.report import Operation
from timingkit.reporting.timings import Timings

IN_STEP_NOTE = "The work starts in step with the clock's tick."
_NOTABLE_OVERHEAD = 0.05
_NOTABLE_TICK = 0.2


def in_step(name: str, fine_mean: float, checks: int, coarse_mean: float) -> Finding:
    message = (
        f"The work starts in step with the clock's tick, so its readings are biased: they average "
        f"{duration(coarse_mean)}, but {checks:,} spot checks on a fine clock average {duration(fine_mean)}."
    )
    return Finding("in_step", "problem", message, 'Time it with clock="monotonic".', name)


def about_operation(operation: Operation, tolerance: float) -> list[Finding]:
    if not len(operation._timings.duration):
        message = "No events are left to estimate from: all fall in the warm-up, or are no longer held."
        return [Finding("no_steady_events", "warning", message, "Shorten the warm-up or run longer.", operation.name)]
    parts = (_failures(operation), _steadiness(operation), _precision(operation, tolerance), _clock(operation))
    return [Finding(*fields, operation.name) for part in parts for fields in part]  # type: ignore[arg-type]


_Fields = Iterator[tuple[str, str, str, str]]


def _failures(operation: Operation) -> _Fields:
    if operation.failed == operation.count:
        message = f"Every event failed ({operation.count:,}), so these are the durations of failures."
        yield "failures", "problem", message, "Fix the errors, and measure again."
    elif operation.failed:
        share = operation.failed / operation.count
        message = (
            f"{operation.failed:,} of {operation.count:,} failed ({percent(share)}), and the durations include them."
        )
        yield "failures", "warning" if share >= 0.01 else "note", message, "Check whether these errors are expected."
    delays = [run.details["start_delay"][run.steady] for run in operation._timings.runs if "start_delay" in run.details]
    if delays and np.isfinite(delay := np.concatenate(delays)).any():
        late = float(np.nanmean(delay))
        if late > max(0.002, 0.1 * operation.mean.value):
            message = (
                f"The load generator could not keep up: requests began {duration(late, 2)} late on average, and up "
                f"to {duration(float(np.nanmax(delay)), 2)}. The durations include that."
            )
            yield "generator_behind", "problem", message, "Lower the rate, or allow more requests at once."


def _steadiness(operation: Operation) -> _Fields:
    timings = operation._timings
    if skipped := sum(run.steady.start for run in timings.runs if run.has_warmup):
        length = f"{duration(operation.warmup, 2)} " if timings.provenance.timestamps and operation.warmup else ""
        events = f"({count_of(skipped, 'event')})" if length else count_of(skipped, "event")
        of_runs = " of the runs" if len(timings.runs) > 1 else ""
        message = f"The warm-up, the first {length}{events}{of_runs}, is left out of the estimates."
        yield "warmup", "note", message, "To keep it, set the warm-up to 0."
    if timings.drift:
        run, drift = timings.drift
        change = f"from about {duration(drift.before, 2)} to {duration(drift.after, 2)}"
        if drift.step_at is None:
            message = f"The mean drifted {change} during the run, so no single figure describes it."
        else:
            position = run.steady.start + drift.step_at
            when = f"after {duration(float(run.start[position] - run.start[0]), 2)}"
            when = when if timings.provenance.timestamps else f"at value {position + 1:,}"
            message = f"The mean shifted {change} {when}, so no single figure describes the run."
        step = "Set a longer warm-up if it was settling. If not, look for a leak, a backlog or a change in load."
        yield "drift", "warning", message, step


def _precision(operation: Operation, tolerance: float) -> _Fields:
    timings, mean = operation._timings, operation.mean
    if operation.station and math.isinf(mean.high) and mean.method.endswith("queue interval"):
        cause, _, step = mean.notes[0].partition("mean. ")
        yield "overloaded", "problem", f"{cause}mean.", step
        return
    if timings.drift or IN_STEP_NOTE in mean.notes:
        return
    goal = f"for ±{percent(tolerance)}"
    if not mean.reliable:
        goal = goal if math.isfinite(relative_error(mean)) else "for a reliable mean"
        yield "thin_data", "warning", mean.notes[0], f"{how_much(mean, timings, tolerance)} {goal}."
        return
    if relative_error(mean) > tolerance and mean.value:
        message = f"The mean is known only to ±{percent(relative_error(mean))}."
        yield "wide_interval", "note", message, f"{how_much(mean, timings, tolerance)} {goal}."
    if thin := [name for name in ("p50", "p95", "p99") if not getattr(operation, name).reliable]:
        step = f"{how_much(getattr(operation, thin[0]), timings, 0.99)} to trust {thin[0]}."
        yield "thin_tail", "note", f"Too few independent slow events have been seen for {listing(thin)}.", step
    for rate in (operation.throughput, operation.error_rate):
        if math.isfinite(rate.value) and not rate.reliable:
            subject = "the throughput" if rate is operation.throughput else "the error rate"
            yield "thin_rate", "note", rate.notes[0], f"{how_much(rate, timings, 0.99)} to trust {subject}."


def how_much(estimate: Estimate, timings: Timings, tolerance: float) -> str:
    needed = max(estimate.sample_size(tolerance), math.ceil(1.2 * estimate.n))
    if len(timings.runs) > 1 and math.isfinite(estimate.high):
        return f"Make about {about(max(len(timings.runs) * needed / estimate.n, len(timings.runs) + 1))} runs in all"
    seconds = needed * timings.seconds_per_event
    if not seconds >= 1:
        return f"Measure about {about(needed)} events in all"
    return f"Run for about {duration(seconds, 2)} ({about(needed)} events)"


def _clock(operation: Operation) -> _Fields:
    provenance, mean = operation._timings.provenance, operation.mean.value
    if operation.tick > _NOTABLE_TICK * mean:
        message = (
            f"The clock moves in steps of {duration(operation.tick)}. The mean allows for that, but percentiles are "
            "known only to within a step."
        )
        yield "coarse_clock", "note", message, "For sharper percentiles, use a finer clock."
    elif operation.mean.method == "all equal":
        message = "All the durations are equal, which suggests a coarse clock or rounding."
        yield "all_equal", "note", message, "If so, give the clock's tick, so that the intervals allow for it."
    overhead = provenance.machine.get("overhead", 0.0) if provenance.clocks.get(operation.name) == "monotonic" else 0.0
    if mean and overhead > _NOTABLE_OVERHEAD * mean:
        message = (
            f"The recorder's own cost, about {duration(overhead, 2)}, is {percent(min(overhead / mean, 1))} "
            "of the mean."
        )
        yield "recorder_overhead", "warning", message, "Time a larger piece of work, such as a loop of many calls."
    if operation.station and operation.station.utilisation > 0.85 and not operation.station.misfit and mean < math.inf:
        message = f"The server is busy {significant(100 * operation.station.utilisation)}% of the time."
        if math.isfinite(operation.mean.high):
            yield "busy_station", "note", message, "Expect waiting to grow steeply with any more traffic."


def about_run(operations: Mapping[str, Operation], provenance: Provenance, found: Sequence[Finding]) -> list[Finding]:
    findings = []
    if not operations:
        step = "Check that the timed code ran, with this collector, and that TIMINGKIT_DISABLE is not set."
        findings.append(Finding("no_events", "warning", "No events were recorded.", step))
    if omitted := sum(count for count, _ in provenance.omitted.values()):
        starts = [run.start for each in operations.values() for run in each._timings.runs if len(run.start)]
        span = max(s.max() for s in starts) - min(s.min() for s in starts) if starts else 0.0
        message = (
            f"The estimates cover the newest {count_of(sum(map(len, starts)), 'event')}, a window of "
            f"{duration(float(span))}. The {omitted:,} before that are counted, but were not kept."
        )
        findings.append(
            Finding("window", "warning", message, "To keep all, raise max_events or give the collector a path.")
        )
    if OVERFLOW_NAME in operations and provenance.source == "timingkit":
        message = "There were more distinct names than the limit, so the later ones are grouped here."
        step = "Keep ids out of names, or raise max_names."
        findings.append(Finding("too_many_names", "warning", message, step, OVERFLOW_NAME))
    if provenance.in_flight and not any(finding.code == "hung_request" for finding in found):
        oldest = max(age for _, _, _, age in provenance.in_flight)
        message = (
            f"Not counted: {count_of(len(provenance.in_flight), 'request')} still in flight, for up to "
            f"{duration(oldest, 2)}."
        )
        findings.append(Finding("in_flight", "note", message, "If that is longer than usual, set a timeout."))
    if provenance.died and not any(finding.code == "dead_user" for finding in found):
        errors = listing(list(dict.fromkeys(error for _, _, error in provenance.died)))
        message = f"{count_of(len(provenance.died), 'user')} ended with an exception ({errors})."
        findings.append(Finding("user_error", "note", message, "Catch errors inside the user's loop."))
    if averaged := [name for name in provenance.averaged if name in operations]:
        message = (
            f"The values of {listing(averaged)} are averages over many calls, so their percentiles are not per call."
        )
        findings.append(Finding("averaged_values", "warning", message, "Go by the mean, or time single calls."))
    return findings
