"""One self-contained HTML page."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jinja2

from timingkit.analysis.chart_data import ChartData, Load, OperationCharts
from timingkit.analysis.results import VERDICTS_WORST_FIRST, Changes, Operation, Origin, Summary
from timingkit.estimators.law import LawFigures
from timingkit.model.estimate import NO_METHOD, Estimate, relative_error
from timingkit.model.statistics import STATISTICS
from timingkit.model.version import VERSION
from timingkit.model.words import duration, listing, percent
from timingkit.rendering import cells, charts, step_rows, summaries, tree_rows, verdicts
from timingkit.rendering.escaping import printable
from timingkit.rendering.headline import Headline, doubted, headline

_MOST_BRANCHES = 300
_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("timingkit.rendering"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: printable(value) if type(value) is str else value,
)
_templates.globals |= {
    "cells": cells,
    "summaries": summaries,
    "tree_rows": tree_rows,
    "percent": percent,
    "duration": duration,
    "zip": zip,
}


class Bar(NamedTuple):
    """Positions from 0 to 100. An open end runs to the edge."""

    low: float
    value: float
    high: float
    open_ended: bool


def render(result: Summary | Changes, chart_data: ChartData | None, whole_page: bool = True) -> str:
    """Without `whole_page`, a fragment for a notebook."""
    if isinstance(result, Summary):
        template, context = "report.html", _report(result, chart_data or ChartData({}, 0, None))
    else:
        template, context = "comparison.html", _comparison(result)
    return page(
        template,
        result,
        whole_page,
        headline(result),
        context | {"gate": verdicts.lines(result), "has_figures": bool(result.operations)},
    )


def page(template: str, result: object, whole_page: bool, opening: Headline, context: dict[str, Any]) -> str:
    shared = {"result": result, "whole_page": whole_page, "version": VERSION, "headline": opening}
    return _templates.get_template(template).render(context | shared)


def _bar(estimate: Estimate, low: float, high: float) -> Bar | None:
    if not (math.isfinite(estimate.value) and high > low):
        return None
    left, middle, right = (
        round(min(max(100 * (x - low) / (high - low), 0), 100), 1)
        for x in (estimate.low, estimate.value, estimate.high)
    )
    return Bar(left, middle, right, estimate.high > high)


def _bars(operation: Operation) -> list[Bar | None]:
    """Durations and rates are drawn from zero to twice the value, so that a bar's width shows its precision."""
    estimates: list[Estimate] = [getattr(operation, name) for name in STATISTICS]
    *others, errors = estimates
    return [
        *(_bar(each, 0.0, 2 * each.value or each.high) for each in others),
        _bar(errors, 0.0, max(2 * errors.value, 0.05)),
    ]


def _report(report: Summary, data: ChartData) -> dict[str, Any]:
    with charts.styled():
        drawn = {name: list(_operation_charts(report.operations[name], each)) for name, each in data.operations.items()}
        law_charts = list(_law_charts(report.law, report.sole_request, data.load)) if report.law and data.load else []
    unreliable = {name: [each.replace("_", " ") for each in statistics] for name, statistics in doubted(report).items()}
    return {
        "trusted": listing([name for name in tree_rows.sampled(report) if name not in unreliable], 8),
        "unreliable": {name: "any figure" if len(each) > 4 else listing(each) for name, each in unreliable.items()},
        "failed": sum(operation.failed for operation in report.operations.values()),
        "count": sum(operation.count for operation in report.operations.values()),
        "bars": {name: _bars(operation) for name, operation in report.operations.items()},
        "sampled": tree_rows.sampled(report),
        "tree": tree_rows.rows(report, _MOST_BRANCHES),
        "steps": step_rows.table(report.steps),
        "charts": drawn,
        "uncharted": data.uncharted,
        "law_charts": law_charts,
        "methods": {
            cells.HEADINGS[name]: _methods([getattr(each, name) for each in report.operations.values()])
            for name in STATISTICS
        },
        "origins": {"Data": describe_origin(report.origin)},
    }


def _operation_charts(operation: Operation, data: OperationCharts) -> Iterator[charts.Chart]:
    yield charts.timeline(data.timeline)
    if data.tick_counts is not None:
        yield charts.tick_counts(data.tick_counts, operation.tick)
    if data.percentiles is not None:
        yield charts.percentiles(data.percentiles)
    if narrowing := charts.narrowing(data.narrowing):
        yield narrowing
    if station := operation.station:
        parts = {"Waiting": station.waiting, "Service": station.service}
        yield charts.bars(
            "Where a job's time went",
            [(label, e.value, cells.of_statistic(e, "mean").value) for label, e in parts.items()],
        )


def _law_charts(law: LawFigures, sole: Operation | None, load: Load) -> Iterator[charts.Chart]:
    yield charts.over_time("Requests a second", load.throughput, load.window)
    yield charts.over_time("Active users", load.users, load.window)
    shares = {
        "Waiting for responses": load.requesting,
        "Thinking": load.thinking,
        "Not accounted for": max(law.unaccounted, 0),
    }
    yield charts.bars(
        "Where the users' time went", [(label, share, f"{100 * share:.1f}%") for label, share in shares.items()]
    )
    errors = dict(
        zip(("Throughput", "Mean response time"), map(relative_error, summaries.law_figures(law, sole)), strict=True)
    )
    rows = [
        (label, error, f"±{percent(error)}" if math.isfinite(error) else "no limits") for label, error in errors.items()
    ]
    yield charts.bars("Uncertainty (shorter is better)", rows)


def _methods(estimates: Sequence[Estimate]) -> str:
    return "; ".join(dict.fromkeys(each.method for each in estimates if each.method != NO_METHOD)) or "not estimated"


def describe_origin(origin: Origin) -> str:
    machine = origin.machine
    if not machine:
        return f"Read from {origin.source or 'an event table'} data, which does not describe its machine or clock."
    host = f"{machine['processor']}, {machine['cores']} cores, {machine['system']}, {machine['python']}"
    if origin.source == "benchmark":
        return f"Measured on {host}."
    return f"Recorded on {host}, by the {machine['recorder']} recorder. Clock: {listing(origin.clocks) or 'none'}."


def _comparison(comparison: Changes) -> dict[str, Any]:
    ratios = [change.ratio for change in comparison.operations.values()]
    reaches = [abs(x - 1) for ratio in ratios for x in (ratio.low, ratio.value, ratio.high) if 0 < x < math.inf]
    reach = min(1.15 * max([*reaches, 1.5 * comparison.margin, 0.01]), 1.0)
    return {
        "changes": sorted(
            comparison.operations.values(), key=lambda change: VERDICTS_WORST_FIRST.index(change.verdict)
        ),
        "bars": {name: _bar(change.ratio, 1 - reach, 1 + reach) for name, change in comparison.operations.items()},
        "reach": reach,
        "methods": {"change": _methods(ratios)},
        "origins": {"Machine": describe_origin(comparison.origins[0])}
        if comparison.pairing
        else dict(zip(("Before", "After"), map(describe_origin, comparison.origins), strict=True)),
    }
