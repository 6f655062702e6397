"""One self-contained HTML page."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jinja2

import timingkit
from timingkit._words import count_of, duration, listing, percent, printable
from timingkit.estimators.estimate import Estimate, relative_error
from timingkit.events.provenance import Provenance
from timingkit.reporting import cells, chart_data, charts
from timingkit.reporting.comparison import Comparison
from timingkit.reporting.report import STATISTICS, Operation, Report

_MOST_CHARTED, _MOST_CHARTED_IN_A_NOTEBOOK = 16, 3
_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("timingkit.reporting"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: printable(value) if type(value) is str else value,
)
_templates.globals |= {"cells": cells, "percent": percent, "duration": duration, "zip": zip}


class Bar(NamedTuple):
    """Positions from 0 to 100. An open end runs to the edge."""

    low: float
    value: float
    high: float
    open_ended: bool


def render(result: Any) -> str:
    return _page(result, True)


def embedded(result: Any) -> str:
    return _page(result, False)


def _page(result: Report | Comparison, whole_page: bool) -> str:
    if isinstance(result, Report):
        template, context = "report.html", _report(result, _MOST_CHARTED if whole_page else _MOST_CHARTED_IN_A_NOTEBOOK)
    else:
        template, context = "comparison.html", _comparison(result)
    shared = {"result": result, "whole_page": whole_page, "version": timingkit.__version__}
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


def _report(report: Report, most_charted: int) -> dict[str, Any]:
    troubled = {
        finding.operation for finding in report.findings if finding.severity == "problem" or finding.code == "drift"
    }
    with_data = [operation for operation in report.values() if operation.mean.n > 1]
    ranked = sorted(with_data, key=lambda each: (each.name not in troubled, -each.count * each.mean.value))
    chosen = {operation.name for operation in ranked[:most_charted]}
    with charts.styled():
        drawn = {name: list(_operation_charts(report[name], report._tolerance)) for name in report if name in chosen}
        law_charts = list(_law_charts(report))
    unreliable = {
        name: [
            cells.HEADINGS[s].replace("per second", s)
            for s, cell in zip(STATISTICS, cells.of_operation(each), strict=True)
            if not cell.reliable
        ]
        for name, each in report.items()
    }
    unreliable = {name: figures for name, figures in unreliable.items() if figures}
    return {
        "headline": _headline(report, unreliable),
        "trusted": listing([name for name in report if name not in unreliable], 8),
        "unreliable": {name: "any figure" if len(each) > 4 else listing(each) for name, each in unreliable.items()},
        "failed": sum(operation.failed for operation in report.values()),
        "count": sum(operation.count for operation in report.values()),
        "bars": {name: _bars(operation) for name, operation in report.items()},
        "charts": drawn,
        "uncharted": len(with_data) - len(drawn),
        "law_charts": law_charts,
        "methods": {
            cells.HEADINGS[name]: _methods([getattr(each, name) for each in report.values()]) for name in STATISTICS
        },
        "origins": {"Data": _origin(report._provenance)},
    }


def _headline(report: Report, unreliable: dict[str, list[str]]) -> tuple[str, str]:
    if not report:
        return "warning", "There is nothing to report."
    if problems := sum(finding.severity == "problem" for _, finding in cells.grouped(report.findings)):
        return "problem", f"This run had {count_of(problems, 'problem')}. Read the findings before using its figures."
    tone = "warning" if any(finding.severity == "warning" for finding in report.findings) else "good"
    if not unreliable:
        return tone, "Every figure can be trusted to within its interval."
    trusted = sum(operation.mean.reliable for operation in report.values())
    if trusted == len(report):
        return tone, f"{'Every' if trusted > 1 else 'The'} mean can be trusted. Some other figures need a longer run."
    if trusted:
        return (
            "warning",
            f"{trusted:,} of the {len(report):,} means can be trusted. The findings say what the rest need.",
        )
    return "warning", "The means cannot be trusted yet. The findings say what they need."


def _operation_charts(operation: Operation, tolerance: float) -> Iterator[charts.Chart]:
    yield charts.timeline(chart_data.timeline(operation))
    if (counts := chart_data.tick_counts(operation)) is not None:
        yield charts.tick_counts(counts, operation.tick)
    if operation.mean.value >= operation.tick and operation.mean.n >= 10:
        yield charts.percentiles(chart_data.percentiles(operation))
    if narrowing := charts.narrowing(chart_data.narrowing(operation, tolerance), tolerance):
        yield narrowing
    if station := operation.station:
        parts = {"Waiting": station.waiting, "Service": station.service}
        yield charts.bars(
            "Where a job's time went",
            [(label, e.value, cells.of_statistic(e, "mean").value) for label, e in parts.items()],
        )


def _law_charts(report: Report) -> Iterator[charts.Chart]:
    law, events = report.law, report._users_events
    if law is None or events is None:
        return
    load = chart_data.load_over_time(events)
    began = float(events["start"][events["user"].notna() & (events["kind"] != "call")].min())
    window = law.window[0] - began, law.window[1] - began
    yield charts.over_time("Requests a second", load["throughput"], window)
    yield charts.over_time("Active users", load["users"], window)
    shares = {
        "Waiting for responses": law._shares[0],
        "Thinking": law._shares[1],
        "Not accounted for": max(law.unaccounted, 0),
    }
    yield charts.bars(
        "Where the users' time went", [(label, share, f"{100 * share:.1f}%") for label, share in shares.items()]
    )
    errors = {"Throughput": relative_error(law.throughput), "Mean response time": relative_error(law.response_time)}
    rows = [
        (label, error, f"±{percent(error)}" if math.isfinite(error) else "no limits") for label, error in errors.items()
    ]
    yield charts.bars("Uncertainty (shorter is better)", rows)


def _methods(estimates: Sequence[Estimate]) -> str:
    return "; ".join(dict.fromkeys(each.method for each in estimates if each.method != "none")) or "not estimated"


def _origin(provenance: Provenance) -> str:
    machine = provenance.machine
    if not machine:
        return f"Read from {provenance.source or 'an event table'} data, which does not describe its machine or clock."
    clocks = listing(list(dict.fromkeys(provenance.clocks.values())))
    return (
        f"Recorded on {machine['processor']}, {machine['cores']} cores, {machine['system']}, {machine['python']}, "
        f"by the {machine['recorder']} recorder. Clock: {clocks or 'none'}."
    )


def _comparison(comparison: Comparison) -> dict[str, Any]:
    ratios = [change.ratio for change in comparison.values()]
    reaches = [abs(x - 1) for ratio in ratios for x in (ratio.low, ratio.value, ratio.high) if 0 < x < math.inf]
    reach = min(1.15 * max([*reaches, 1.5 * comparison.margin, 0.01]), 1.0)
    order = ("slower", "inconclusive", "faster", "same")
    return {
        "changes": sorted(comparison.values(), key=lambda change: order.index(change.verdict)),
        "tone": {"slower": "problem", "inconclusive": "warning"}.get(comparison.verdict, "good"),
        "bars": {name: _bar(change.ratio, 1 - reach, 1 + reach) for name, change in comparison.items()},
        "reach": reach,
        "margin_width": round(100 * comparison.margin / reach, 1),
        "methods": {"change": _methods(ratios)},
        "origins": dict(zip(("Before", "After"), map(_origin, comparison._sides), strict=True)),
    }
