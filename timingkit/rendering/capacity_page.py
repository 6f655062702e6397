"""A capacity's HTML page, with its charts of throughput and of latency against load."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from timingkit.analysis.capacity import CapacityFigures
from timingkit.analysis.steps import Step
from timingkit.estimators.checks import Floats
from timingkit.model.estimate import Estimate
from timingkit.rendering import as_capacity, as_html, measured, plot, remarks
from timingkit.rendering.headline import Headline, Tone
from timingkit.rendering.plot import Axis, Chart, Plot

_TONES: dict[str, Tone] = {"pass": "good", "not enough data": "warning", "fail": "problem"}


def render(result: CapacityFigures, whole_page: bool, verbose: bool) -> str:
    severities = {finding.severity for finding in result.findings}
    tone = "problem" if "problem" in severities else "warning" if "warning" in severities else _TONES[result.outcome]
    return as_html.page(
        "capacity.html",
        result,
        whole_page,
        verbose,
        place=measured.place(result.origin),
        measured=[("", as_capacity.what_was_measured(result, in_full=True))],
        headline=Headline(tone, as_capacity.answer(result)),
        gate=(),
        remarks=remarks.of_findings(result.findings),
        causes=as_capacity.causes(result),
        charts=[_latency(result), _throughput(result)] if any(step.count for step in result.steps) else [],
        steps=as_capacity.table(result),
        legend=as_capacity.LEGEND,
        about={"Machine": measured.machine(result.origin)},
    )


def _plot(result: CapacityFigures, y: Axis) -> tuple[Plot, Floats]:
    load = result.load
    right = 1.08 * max(step.load for step in result.steps)
    is_rate = result.aim.is_rate
    x = Axis.linear(0, right, plot.as_count, 0 if is_rate else 1)
    chart = Plot(x, y, "requests offered a second" if is_rate else "users")
    if load.value > 0:
        chart.shade(load.low, load.high, "green")
        chart.upright(load.value, "green", "capacity")
    if result.bounds and result.bounds.knee and result.bounds.knee < right:
        chart.upright(result.bounds.knee, "dotted grey", "saturated from here")
    return chart, np.linspace(0, right, 100)


def _points(chart: Plot, points: Sequence[tuple[Step, Estimate | None]], top: float) -> None:
    for step, figure in points:
        if not (figure and math.isfinite(figure.value)):
            continue
        is_void = step.outcome in ("stopped", "generator")
        colour = "red" if is_void or step.outcome == "fail" else "blue"
        if not is_void and math.isfinite(figure.high):
            chart.line([step.load] * 2, [figure.low, figure.high], f"faint {colour}")
        shape = "cross" if is_void or figure.value > top else "dot" if figure.reliable else "ring"
        chart.marks([step.load], [figure.value], f"{shape} {colour}")


def _throughput(result: CapacityFigures) -> Chart:
    rates = [step.throughput.value for step in result.steps if step.outcome != "stopped"]
    top = 1.25 * max(filter(math.isfinite, rates), default=1)
    chart, loads = _plot(result, Axis.linear(0, top, plot.as_count))
    if bounds := result.bounds:
        most = loads if result.aim.is_rate else loads / ((bounds.response + bounds.think) or math.nan)
        most = most.clip(max=bounds.throughput or math.inf)
        chart.line(loads[most <= top], most[most <= top], "dashed orange", "the most possible")
    _points(chart, [(step, step.throughput) for step in result.steps], top)
    return chart.finished("Requests a second")


def _latency(result: CapacityFigures) -> Chart:
    bounds = result.bounds
    rule = result.binding and result.binding.rule
    points = [(step, step.measured if rule else step.p95) for step in result.steps]
    top = 1.2 * max((each.value for _, each in points if each and math.isfinite(each.value)), default=0.0)
    if rule:
        top = min(max(top, 1.3 * rule.limit), max(4 * rule.limit, 0 if result.load.value else top))
    is_errors = bool(rule and rule.statistic == "error_rate")
    chart, loads = _plot(result, Axis.linear(0, top, plot.as_share if is_errors else plot.as_duration))
    if rule:
        chart.level(rule.limit, "red", "limit")
    if bounds and bounds.throughput and not is_errors:
        least = (loads / bounds.throughput - bounds.think).clip(bounds.response)
        chart.line(loads[least <= top], least[least <= top], "dashed orange", "the least possible mean")
    _points(chart, points, top)
    return chart.finished("Error rate" if is_errors else f"Response time, {rule.statistic if rule else 'p95'}")
