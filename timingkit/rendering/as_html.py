"""One self-contained HTML page."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from timingkit.analysis.chart_data import ChartData
from timingkit.analysis.results import Changes, Summary, figure_of
from timingkit.model.estimate import NO_METHOD, Estimate
from timingkit.model.version import VERSION
from timingkit.model.words import duration, percent
from timingkit.rendering import (
    change_rows,
    charts,
    figures,
    headline,
    measured,
    names,
    remarks,
    step_rows,
    summaries,
    tree_rows,
    verdicts,
)
from timingkit.rendering.escaping import printable
from timingkit.rendering.plot import Axis

_MOST_BRANCHES = 300
_WIDE_RANGE = 50
_LONG_WORD = 20
_FARTHEST = 50  # the widest change that is drawn, as a factor
_KEY_FIGURES = ("mean", "p95", "throughput", "error_rate")


def _as_text(value: Any) -> Any:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _breakable(name: str) -> Markup:
    """A line may then break between a name's words, where a browser would break it anywhere."""
    words = [names.words_of(each) if len(each) > _LONG_WORD else [each] for each in printable(name).split(" ")]
    return Markup(" ").join(map(Markup("<wbr>").join, words))


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("timingkit.rendering"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=_as_text,
)
_templates.filters["breakable"] = _breakable
_templates.globals |= {"summaries": summaries, "tree_rows": tree_rows, "percent": percent, "duration": duration}


class Bar(NamedTuple):
    """Positions from 0 to 100. An open end runs to the edge."""

    low: float
    value: float
    high: float
    open_ended: bool


def render(
    result: Summary | Changes, chart_data: ChartData | None = None, whole_page: bool = True, verbose: bool = False
) -> str:
    """Without `whole_page`, a fragment for a notebook. `verbose` opens what is folded away."""
    if isinstance(result, Summary):
        template = "report.html"
        context = _report(result, chart_data or ChartData())
    else:
        template = "comparison.html"
        context = _comparison(result)
    return page(template, result, whole_page, verbose, gate=verdicts.lines(result), **context)


def page(template: str, result: object, whole_page: bool, verbose: bool, **context: Any) -> str:
    shared = {"result": result, "whole_page": whole_page, "verbose": verbose, "version": VERSION}
    return _templates.get_template(template).render(context | shared | {"separator": measured.SEPARATOR})


def joined(pages: Sequence[str]) -> str:
    """A whole page, with some fragments at its end."""
    head, end, tail = pages[0].rpartition("</body>")
    return "".join([head, *pages[1:], end, tail])


def _bar(axis: Axis, low: float, value: float, high: float) -> Bar:
    left, middle, right = (100 * axis.shares([low, value, high])).round(1).tolist()
    return Bar(left, middle, right, high > axis.high)


def _report(report: Summary, data: ChartData) -> dict[str, Any]:
    table = figures.table(report)
    overall = table.overall and table.overall.row.operation
    law = report.law
    statistics = {key: heading for key, heading in table.headings.items() if key not in ("count", "relative")}
    requests = [line for line in table.lines if line.row.tally.are_requests]
    leading = table.overall or (requests[0] if len(requests) == 1 and len(table.lines) > 1 else None)
    return {
        "place": measured.place(report.origin),
        "measured": [("", measured.of_report(report, in_full=True))],
        "headline": headline.of_report(report, table),
        "remarks": remarks.of_report(report, table),
        "table": table,
        "tiles": [
            (statistics[key], leading.cells[key]) for key in _KEY_FIGURES if key in statistics and key in leading.cells
        ]
        if leading
        else [],
        **_mean_bars(table),
        "tree": tree_rows.rows(report, _MOST_BRANCHES),
        "steps": step_rows.table(report.steps),
        "charts": {
            name: list(charts.of_operation(report.operations[name], each)) for name, each in data.operations.items()
        },
        "run_charts": list(charts.of_the_run(data, overall, law)),
        "uncertainty": law and charts.uncertainty(law, report.sole_request),
        "about": {
            heading: _methods(figure_of(line.row.operation, key) for line in table.lines)
            for key, heading in statistics.items()
        }
        | {"Machine": measured.machine(report.origin)},
    }


def _mean_bars(table: figures.Table) -> dict[str, Any]:
    """Each mean with its interval, all on one scale. It is logarithmic where they differ widely."""
    means = {line.name: line.row.operation.mean for line in table.lines if line.row.operation.mean.value > 0}
    if len(means) < 2:
        return {"mean_bars": {}}
    lowest = min(each.value for each in means.values())
    highest = max(each.value for each in means.values())
    is_logarithmic = highest > _WIDE_RANGE * lowest
    axis = Axis(lowest / 3 if is_logarithmic else 0.0, 1.3 * highest, (), is_logarithmic)
    bars = {name: _bar(axis, each.low, each.value, each.high) for name, each in means.items()}
    return {"mean_bars": bars, "is_logarithmic": is_logarithmic}


def _methods(estimates: Iterable[Estimate]) -> str:
    return "; ".join(dict.fromkeys(each.method for each in estimates if each.method != NO_METHOD)) or "not estimated"


def _comparison(comparison: Changes) -> dict[str, Any]:
    rows = change_rows.rows(comparison)
    before, after = comparison.origins
    ratios = [row.change.ratio for row in rows]
    factors = [max(x, 1 / x) for ratio in ratios for x in (ratio.low, ratio.value, ratio.high) if 0 < x < math.inf]
    reach = min(max([*factors, 1 + 1.5 * comparison.margin, 1.01]) ** 1.15, _FARTHEST)
    axis = Axis(1 / reach, reach, (), is_logarithmic=True)
    places = (measured.place(before, after), measured.place(after, before))
    headings = change_rows.side_headings(comparison)
    are_apart = places[0] != places[1] and all(places)
    labels = [f"{heading}: {place}" if are_apart else heading for heading, place in zip(headings, places, strict=True)]
    machines = [measured.machine(each) for each in comparison.origins]
    return {
        "place": f"{places[1]} against {places[0]}" if are_apart else places[1] * (places[0] == places[1]),
        "measured": measured.of_comparison(comparison, in_full=True),
        "headline": headline.of_comparison(comparison),
        "remarks": remarks.of_comparison(comparison),
        "clear_changes": change_rows.clear_changes(comparison),
        "basis": change_rows.basis(comparison),
        "note": names.ShortNames(comparison.operations).note,
        "side_headings": headings,
        "rows": rows,
        "bars": [
            (
                _bar(axis, 1 - row.change.margin, 1, 1 + row.change.margin),
                _bar(axis, ratio.low, ratio.value, ratio.high) if ratio.value > 0 else None,
            )
            for row, ratio in zip(rows, ratios, strict=True)
        ],
        "reach": reach,
        "charts": {
            row.change.name: charts.overlaid(
                comparison.samples[row.change.name],
                [row.change.baseline or "", row.name] if headings[0] == "baseline" else labels,
                are_turns=bool(comparison.pairing),
            )
            for row in rows
        },
        "about": {"Change": _methods(ratios)}
        | (
            {"Machine": machines[0]}
            if machines[0] == machines[1]
            else dict(zip(("Before", "After"), machines, strict=True))
        ),
    }
