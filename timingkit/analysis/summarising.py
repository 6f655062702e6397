"""From prepared events to a report's content."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Container, Mapping
from typing import NamedTuple

from timingkit.analysis import diagnosis, soundness, steps, suites
from timingkit.analysis.call_tree import CallTree, Interval, Spent
from timingkit.analysis.closed_loop import ClosedLoop
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.grouping import Grouped
from timingkit.analysis.origin import Origin
from timingkit.analysis.preparing import prepare
from timingkit.analysis.results import Operation, Summary, Tally
from timingkit.analysis.settings import Settings
from timingkit.analysis.timings import Timings
from timingkit.estimators import ticks
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding, by_importance
from timingkit.model import reasons
from timingkit.model.estimate import Estimate, with_advice
from timingkit.model.labels import ERROR, STATUS
from timingkit.model.statistics import STATISTICS, quantile_of


class Analysis(NamedTuple):
    """A summary with what it was made from, for the gates, charts and comparisons that may follow."""

    summary: Summary
    estimates: dict[str, Estimates]
    users: ClosedLoop | None
    grouped: Grouped
    settings: Settings


def analyse(grouped: Grouped, settings: Settings) -> Analysis:
    prepared = prepare(grouped, settings)
    options = settings.options_for(grouped.facts)
    law = prepared.users.estimate(options) if prepared.users else None
    requests = {trace.name for trace in grouped.traces if trace.is_request and grouped.has_all_requests}
    estimates = {
        name: Estimates(
            timings, options, law if requests == {name} else None, use_queue=True, waiting_share=prepared.waiting_share
        )
        for name, timings in prepared.timings.items()
    }
    longest = {name: _longest(timings, grouped.facts) for name, timings in prepared.timings.items()}
    tree = CallTree(grouped.spending, grouped.parts, grouped.facts, longest)
    inner = grouped.spending.only_within({trace.name for trace in prepared.traces if trace.is_request})
    tallies = {name: _tally(each, grouped, settings, inner) for name, each in estimates.items()}
    operations = {
        name: _operation(each, tallies[name], tree.spent[name], grouped, settings) for name, each in estimates.items()
    }
    findings = [*soundness.findings(prepared, estimates), *(law.findings if law else ())]
    failed = sum(each.failed for each in operations.values())
    count = sum(each.count for each in operations.values())
    if _is_split_by_outcome(settings) and not soundness.mostly_failed(failed, count):
        findings = [
            dataclasses.replace(each, severity="warning") if _says_most_failed(each) else each for each in findings
        ]
    for name, operation in operations.items():
        if not tallies[name].ran_once:
            findings += diagnosis.about_operation(operation, estimates[name], prepared.facts, settings.tolerance)
    sole = next((operations[name] for name in operations if requests == {name}), None)
    summary = Summary(
        {name: operations[name] for name in _in_order(operations, settings.sort)},
        tallies,
        law,
        by_importance(findings),
        options.confidence_level,
        Origin.of(prepared.facts, prepared.traces),
        sole,
        options.assume_steady,
        tree.branches(estimates.__contains__, lambda name, total, count: _interval(estimates[name], total, count)),
        tuple(each.step(options) for each in steps.of_stepped_test(grouped)),
        settings.tolerance,
        settings.percentiles,
        grouped.facts.is_benchmark,
    )
    return Analysis(suites.ranked(summary), estimates, prepared.users, grouped, settings)


def _is_split_by_outcome(settings: Settings) -> bool:
    """Some parts are then nothing but failures, which is no fault of the run."""
    return not {STATUS, ERROR, "ok"}.isdisjoint(settings.selection.by)


def _says_most_failed(finding: Finding) -> bool:
    return (finding.code, finding.severity) == (catalogue.ALL_FAILED.code, catalogue.ALL_FAILED.severity)


def _in_order(operations: Mapping[str, Operation], order: str | None) -> list[str]:
    """The highest first, and the unknown last."""
    if order is None:
        return list(operations)
    if order == "name":
        return sorted(operations, key=_with_numbers_by_value)

    def rank(name: str) -> float:
        operation = operations[name]
        if q := quantile_of(order):
            value = operation.quantile(q).value
        else:
            figure = getattr(operation, {"failed": "error_rate", "fastest": "mean"}.get(order, order))
            value = getattr(figure, "value", figure)
        return math.inf if math.isnan(value) else float(value if order == "fastest" else -value)

    return sorted(operations, key=rank)


def _with_numbers_by_value(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def _interval(estimates: Estimates, total: float, count: int) -> Interval | None:
    tick = estimates.timings.tick
    return ticks.range_of_total(total, count, tick, estimates.options.tail) if tick and count else None


def _longest(timings: Timings, facts: Facts) -> float:
    held = [float(values.max()) for trace in timings.traces if len(values := trace.all_values)]
    return max([*held, *(each.longest for each in facts.evicted if each.name == timings.name)], default=math.nan)


def _operation(estimates: Estimates, tally: Tally, spent: Spent, grouped: Grouped, settings: Settings) -> Operation:
    timings = estimates.timings
    tolerance = settings.tolerance
    return Operation(
        name=timings.name,
        count=timings.count,
        failed=timings.failures,
        **{statistic: _advised(estimates, statistic, tolerance, tally) for statistic in STATISTICS},
        warmup=timings.warmup_seconds,
        tick=timings.tick,
        station=estimates.station,
        labels=dict(grouped.parts[timings.name].labels) if timings.name in grouped.parts else {},
        total=spent.total,
        total_interval=_interval(estimates, spent.total, spent.outermost),
        self_time=spent.self_time,
        share=spent.share,
        max=_longest(timings, grouped.facts),
        failures=timings.causes,
        server_time=estimates.server_split[0],
        outside_time=estimates.server_split[1],
        other_percentiles={
            name: _advised(estimates, name, tolerance, tally) for name in settings.percentiles if name not in STATISTICS
        },
        _estimate=estimates.__getitem__,
        _source=(grouped, settings),
    )


def _advised(estimates: Estimates, statistic: str, tolerance: float, tally: Tally) -> Estimate:
    estimate = estimates[statistic]
    if tally.ran_once:
        return dataclasses.replace(estimate, notes=(reasons.RAN_ONCE(),))
    is_useful = estimate.n and statistic != "error_rate" and diagnosis.wants_more_data(estimates)
    return with_advice(estimate, tolerance) if is_useful else estimate


def _tally(estimates: Estimates, grouped: Grouped, settings: Settings, inner: Container[str]) -> Tally:
    timings = estimates.timings
    facts = grouped.facts
    failed = timings.failures if timings.has_outcomes else None
    is_request = timings.traces[0].is_request
    clocks = set(facts.clocks.get(timings.name, ()))
    is_of_a_program = bool(clocks - {"outside"} or (clocks and len(grouped.traces) > 1))
    ran_once = (
        timings.count == 1
        and not (is_request or facts.is_benchmark)
        and (is_of_a_program or grouped.spending.is_nested)
    )
    needs = {} if ran_once else diagnosis.needs(estimates, (*STATISTICS, *settings.percentiles), settings.tolerance)
    are_requests = is_request and timings.name not in inner
    is_averaged = timings.name in facts.averaged
    left_out = timings.kept - len(timings.duration)
    return Tally(timings.count, failed, len(timings.traces), are_requests, ran_once, is_averaged, needs, left_out)
