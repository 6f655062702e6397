"""A capacity's HTML page, with its charts of throughput and of latency against load."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from timingkit.analysis.capacity import CapacityFigures
from timingkit.analysis.steps import Step
from timingkit.estimators.checks import Floats
from timingkit.model.estimate import Estimate
from timingkit.model.words import percent, significant
from timingkit.rendering import as_capacity, as_html, charts
from timingkit.rendering.headline import Headline, Tone

_GREEN = "#1a6b3c"
_TONES: dict[str, Tone] = {"pass": "good", "not enough data": "warning", "fail": "problem"}


def render(result: CapacityFigures, whole_page: bool) -> str:
    with charts.styled():
        drawn = [_throughput(result), _latency(result)] if any(step.count for step in result.steps) else []
    severities = {finding.severity for finding in result.findings}
    tone = "problem" if "problem" in severities else "warning" if "warning" in severities else _TONES[result.outcome]
    context = {
        "gate": (),
        "has_figures": bool(result.steps),
        "causes": as_capacity.causes(result),
        "charts": drawn,
        "steps": as_capacity.table(result),
        "legend": as_capacity.LEGEND,
        "methods": {},
        "origins": {"Data": as_html.describe_origin(result.origin)},
    }
    return as_html.page("capacity.html", result, whole_page, Headline(tone, as_capacity.answer(result)), context)


def _axes(result: CapacityFigures) -> tuple[Axes, Floats]:
    axes, load = charts.new_axes("requests offered a second" if result.aim.is_rate else "users"), result.load
    axes.figure.set_size_inches(4.8, 3.1)  # type: ignore[union-attr]
    right = 1.08 * max(step.load for step in result.steps)
    axes.set_xlim(0, right)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda count, _: significant(count, 6)))
    if load.value > 0:
        axes.axvspan(load.low, min(load.high, right), color=_GREEN, alpha=0.13, linewidth=0)
        axes.axvline(load.value, color=_GREEN, linewidth=1, label="capacity")
    if result.bounds and result.bounds.knee and result.bounds.knee < right:
        axes.axvline(result.bounds.knee, color=charts.GREY, linestyle=":", linewidth=1, label="knee")
    return axes, np.linspace(0, right, 200)


def _points(axes: Axes, points: Sequence[tuple[Step, Estimate | None]], top: float) -> None:
    axes.set_ylim(0, top)
    for step, figure in points:
        if figure and math.isfinite(figure.value):
            is_void, value = step.outcome in ("stopped", "generator"), min(figure.value, top)
            colour = charts.RED if is_void or step.outcome == "fail" else charts.BLUE
            if not is_void and math.isfinite(figure.high):
                axes.vlines(
                    step.load, min(max(figure.low, 0), top), min(figure.high, top), colour, linewidth=1, alpha=0.5
                )
            face, marker = (
                colour if figure.reliable else "white",
                "x" if is_void else "^" if value < figure.value else "o",
            )
            axes.plot(step.load, value, marker, color=colour, markerfacecolor=face, markersize=4.5, clip_on=False)


def _throughput(result: CapacityFigures) -> charts.Chart:
    (axes, loads), bounds = _axes(result), result.bounds
    if bounds:
        most = loads if result.aim.is_rate else loads / ((bounds.response + bounds.think) or math.nan)
        axes.plot(
            loads,
            most.clip(max=bounds.throughput or math.inf),
            "--",
            color=charts.ORANGE,
            linewidth=1,
            label="the law's bound",
        )
    rates = [
        step.throughput.value
        for step in result.steps
        if math.isfinite(step.throughput.value) and step.outcome != "stopped"
    ]
    _points(axes, [(step, step.throughput) for step in result.steps], 1.25 * max(rates, default=1))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda count, _: significant(count)))
    return charts.finished("Requests a second", axes)


def _latency(result: CapacityFigures) -> charts.Chart:
    (axes, loads), bounds, rule = _axes(result), result.bounds, result.binding and result.binding.rule
    points = [(step, step.measured if rule else step.p95) for step in result.steps]
    highest = max((each.value for _, each in points if each and math.isfinite(each.value)), default=0.0)
    is_errors = bool(rule and rule.statistic == "error_rate")
    if rule:
        axes.axhline(rule.limit, color=charts.RED, linewidth=1, label="limit")
    if bounds and bounds.throughput and not is_errors:
        least = (loads / bounds.throughput - bounds.think).clip(bounds.response)
        axes.plot(loads, least, "--", color=charts.ORANGE, linewidth=1, label="least mean")
    _points(
        axes,
        points,
        min(max(1.2 * highest, 1.3 * rule.limit), max(4 * rule.limit, 0 if result.load.value else 1.2 * highest))
        if rule
        else 1.2 * highest or 1,
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)) if is_errors else charts.DURATIONS)
    return charts.finished("Error rate" if is_errors else f"Response time, {rule.statistic if rule else 'p95'}", axes)
