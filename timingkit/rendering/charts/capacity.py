"""A capacity's charts of throughput and of latency against load."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from timingkit.analysis.capacity.conclusion import CapacityFigures
from timingkit.analysis.capacity.steps import Step
from timingkit.estimators.checks import Floats
from timingkit.model.estimate import Estimate
from timingkit.model.statistics import P95
from timingkit.rendering.charts import plot
from timingkit.rendering.charts.plot import Axis, Plot
from timingkit.rendering.document import Chart


def _plot(result: CapacityFigures, y: Axis) -> tuple[Plot, Floats]:
    load = result.load
    right = 1.08 * max(step.load for step in result.steps)
    is_rate = result.goal.is_rate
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
        shape = "dot" if figure.reliable else "ring"
        if is_void or figure.value > top:
            shape = "cross"
        chart.marks([step.load], [figure.value], f"{shape} {colour}")


def throughput(result: CapacityFigures) -> Chart:
    rates = [step.throughput.value for step in result.steps if step.outcome != "stopped"]
    top = 1.25 * max(filter(math.isfinite, rates), default=1)
    chart, loads = _plot(result, Axis.linear(0, top, plot.as_count))
    if bounds := result.bounds:
        most = loads if result.goal.is_rate else loads / ((bounds.response + bounds.think) or math.nan)
        most = most.clip(max=bounds.throughput or math.inf)
        chart.line(loads[most <= top], most[most <= top], "dashed orange", "the most possible")
    _points(chart, [(step, step.throughput) for step in result.steps], top)
    return chart.finished("Requests a second")


def latency(result: CapacityFigures) -> Chart:
    """It shows the figure that sets the capacity, which may be the error rate."""
    bounds = result.bounds
    requirement = result.binding and result.binding.requirement
    statistic = requirement.statistic if requirement else P95
    points = [(step, step.measured if requirement else step.p95) for step in result.steps]
    top = 1.2 * max((each.value for _, each in points if each and math.isfinite(each.value)), default=0.0)
    if requirement:
        top = max(top, 1.3 * requirement.limit)
    if requirement and result.load.value > 0:  # Steps far beyond the limit would flatten those near it.
        top = min(top, 4 * requirement.limit)
    chart, loads = _plot(result, Axis.linear(0, top, plot.as_duration if statistic.is_duration else plot.as_share))
    if requirement:
        chart.level(requirement.limit, "red", "limit")
    if bounds and bounds.throughput and statistic.is_duration:
        least = (loads / bounds.throughput - bounds.think).clip(bounds.response)
        chart.line(loads[least <= top], least[least <= top], "dashed orange", "the least possible mean")
    _points(chart, points, top)
    return chart.finished(f"Response time, {statistic.name}" if statistic.is_duration else "Error rate")
