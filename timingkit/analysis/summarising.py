"""From prepared events to a report's content."""

from __future__ import annotations

from typing import NamedTuple

from timingkit.analysis import diagnosis
from timingkit.analysis.closed_loop import ClosedLoop
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.preparing import Grouped, prepare
from timingkit.analysis.results import Operation, Origin, Summary, Tally
from timingkit.analysis.settings import Settings
from timingkit.analysis.timings import Timings
from timingkit.model.estimate import Estimate, with_advice
from timingkit.model.finding import by_importance
from timingkit.model.statistics import STATISTICS


class Analysis(NamedTuple):
    """A summary with what it was made from, for the gates, charts and comparisons that may follow."""

    summary: Summary
    estimates: dict[str, Estimates]
    users: ClosedLoop | None
    grouped: Grouped
    settings: Settings


def analyse(grouped: Grouped, settings: Settings) -> Analysis:
    prepared, options = prepare(grouped, settings), settings.options
    law = prepared.users.estimate(options) if prepared.users else None
    one_kind = len({trace.name for trace in grouped.traces if trace.is_request}) == 1
    estimates = {
        name: Estimates(timings, options, law if one_kind and timings.traces[0].is_request else None, use_queue=True)
        for name, timings in prepared.timings.items()
    }
    operations = {name: _operation(each) for name, each in estimates.items()}
    findings = [*prepared.facts.findings, *(law.findings if law else ())]
    for name, operation in operations.items():
        findings += diagnosis.about_operation(operation, estimates[name], prepared.facts, settings.tolerance)
    findings += diagnosis.about_run(prepared, findings)
    tallies = {name: _tally(timings) for name, timings in prepared.timings.items()}
    summary = Summary(
        operations, tallies, law, by_importance(findings), options.confidence_level, Origin.of(prepared.facts)
    )
    return Analysis(summary, estimates, prepared.users, grouped, settings)


def _operation(estimates: Estimates) -> Operation:
    timings = estimates.timings
    return Operation(
        name=timings.name,
        count=timings.count,
        failed=timings.failures,
        **{statistic: _advised(estimates, statistic) for statistic in STATISTICS},
        warmup=timings.warmup_seconds,
        tick=timings.tick,
        station=estimates.station,
        _estimate=estimates.__getitem__,
    )


def _advised(estimates: Estimates, statistic: str) -> Estimate:
    estimate = estimates[statistic]
    return (
        with_advice(estimate) if estimate.n and statistic != "error_rate" and not estimates.timings.drift else estimate
    )


def _tally(timings: Timings) -> Tally:
    failed = timings.failures if timings.has_outcomes else None
    return Tally(timings.count, failed, len(timings.traces), timings.traces[0].is_request)
