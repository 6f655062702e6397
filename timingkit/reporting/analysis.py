"""From events to a report."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from timingkit._errors import fraction
from timingkit._finding import Finding, by_importance
from timingkit.estimators import station, ticks
from timingkit.estimators.checks import DEFAULT_RESAMPLES, Options, Seed
from timingkit.estimators.estimate import DEFAULT_TOLERANCE, distrusted, with_advice
from timingkit.estimators.law import LawCheck
from timingkit.reporting import findings as wording
from timingkit.reporting.report import STATISTICS, Operation, Report
from timingkit.reporting.sources import Source, prepare, table_of, warmup_seconds
from timingkit.reporting.timings import Timings


def report(
    source: Source | Sequence[Source] | None = None,
    *,
    warmup: float | str = "auto",
    confidence_level: float = 0.95,
    tolerance: float = DEFAULT_TOLERANCE,
    names: str | Sequence[str] | None = None,
    n_resamples: int = DEFAULT_RESAMPLES,
    rng: Seed = None,
) -> Report:
    """Report on a collector (by default, the default one), an event table or a path. A list means repeated runs.

    `warmup` is "auto", or the seconds to leave out. `tolerance` is the precision that advice aims for. `names` keeps
    only the operations that match a pattern such as "GET *".
    """
    options = Options(confidence_level, n_resamples, rng)
    tolerance, seconds = fraction(tolerance, "tolerance", "0.1 for ±10%"), warmup_seconds(warmup)
    prepared = prepare(table_of(source), seconds, names, options.confidence_level)
    found = prepared.findings
    operations = {name: _operation(name, timings, options, found) for name, timings in prepared.timings.items()}
    requests = [name for name, timings in prepared.timings.items() if timings.runs[0].is_request]
    if prepared.law and len(requests) == 1 and names is None:
        operations[requests[0]] = _sharpened(operations[requests[0]], prepared.law)
    if names is None:  # an operation whose events were all evicted still has its count
        for name in sorted(prepared.provenance.omitted.keys() - operations.keys()):
            operations[name] = _operation(name, Timings.empty(prepared.provenance), options, found)
    for operation in operations.values():
        found += wording.about_operation(operation, tolerance)
    found += wording.about_run(operations, prepared.provenance, found)
    return Report(operations, prepared, by_importance(found), options.confidence_level, tolerance)


def _operation(name: str, timings: Timings, options: Options, found: list[Finding]) -> Operation:
    estimates = {statistic: timings.estimate(statistic, options) for statistic in STATISTICS}
    run, split = timings.runs[0], None
    if len(timings.runs) == 1 and len(timings.duration) > 1 and "service" in run.details:
        services = run.details["service"][run.steady]
        services = np.fmin(services, timings.duration)  # an event with no service time did not wait
        split, queue_mean = station.analyse(run.start[run.steady], timings.duration, services, options)
        if queue_mean and (not timings.drift or math.isinf(queue_mean.high)):
            estimates["mean"] = queue_mean
    if timings.tick and "fine_duration" in run.details:
        fine = run.details["fine_duration"][run.steady]
        coarse, fine = run.duration[run.steady][~np.isnan(fine)], fine[~np.isnan(fine)]
        if ticks.in_step(coarse, fine, timings.tick, estimates["mean"]):
            found.append(wording.in_step(name, float(fine.mean()), len(fine), estimates["mean"].value))
            estimates["mean"] = distrusted(estimates["mean"], wording.IN_STEP_NOTE)
    omitted, omitted_failures = timings.provenance.omitted.get(name, (0, 0))
    warmups = [float(np.ptp(run.start[: run.steady.start + 1])) for run in timings.runs if run.steady.start]
    return Operation(
        name=name,
        count=omitted + sum(len(run.duration) for run in timings.runs),
        failed=omitted_failures + sum(int(run.failed.sum()) for run in timings.runs),
        error_rate=estimates.pop("error_rate"),
        warmup=max(warmups, default=0.0),
        tick=timings.tick,
        station=split,
        _timings=timings,
        _options=options,
        **{key: with_advice(each) if each.n and not timings.drift else each for key, each in estimates.items()},
    )


def _sharpened(operation: Operation, law: LawCheck) -> Operation:
    """With one kind of request, the law's estimates are that operation's."""
    timings = operation._timings
    if timings.drift or timings.tick or len(timings.runs) > 1 or law.throughput is law.direct_throughput:
        return operation
    if law.throughput.reliable:
        operation = dataclasses.replace(operation, throughput=law.throughput)
    if law.response_time is not law.direct_response_time and law.response_time.reliable:
        operation = dataclasses.replace(operation, mean=law.response_time)
    return operation
