"""From prepared events to a report's content."""

from __future__ import annotations

from typing import NamedTuple

from timingkit.analysis import diagnosis, soundness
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
    prepared, options = prepare(grouped, settings), settings.options_for(grouped.facts)
    law = prepared.users.estimate(options) if prepared.users else None
    requests = {trace.name for trace in grouped.traces if trace.is_request}
    estimates = {
        name: Estimates(
            timings, options, law if requests == {name} else None, use_queue=True, waiting_share=prepared.waiting_share
        )
        for name, timings in prepared.timings.items()
    }
    operations = {name: _operation(each, grouped, settings) for name, each in estimates.items()}
    findings = [*soundness.findings(prepared, estimates), *(law.findings if law else ())]
    for name, operation in operations.items():
        findings += diagnosis.about_operation(operation, estimates[name], prepared.facts, settings.tolerance)
    tallies = {name: _tally(timings) for name, timings in prepared.timings.items()}
    sole = next((operations[name] for name in operations if requests == {name}), None)
    summary = Summary(
        operations,
        tallies,
        law,
        by_importance(findings),
        options.confidence_level,
        Origin.of(prepared.facts),
        sole,
        options.assume_steady,
    )
    return Analysis(summary, estimates, prepared.users, grouped, settings)


def _operation(estimates: Estimates, grouped: Grouped, settings: Settings) -> Operation:
    timings, tolerance = estimates.timings, settings.tolerance
    return Operation(
        name=timings.name,
        count=timings.count,
        failed=timings.failures,
        **{statistic: _advised(estimates, statistic, tolerance) for statistic in STATISTICS},
        warmup=timings.warmup_seconds,
        tick=timings.tick,
        station=estimates.station,
        _estimate=estimates.__getitem__,
        _source=(grouped, settings),
    )


def _advised(estimates: Estimates, statistic: str, tolerance: float) -> Estimate:
    estimate = estimates[statistic]
    is_useful = estimate.n and statistic != "error_rate" and diagnosis.wants_more_data(estimates)
    return with_advice(estimate, tolerance) if is_useful else estimate


def _tally(timings: Timings) -> Tally:
    failed = timings.failures if timings.has_outcomes else None
    return Tally(timings.count, failed, len(timings.traces), timings.traces[0].is_request)
