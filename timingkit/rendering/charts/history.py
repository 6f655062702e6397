"""A benchmark's relative time across commits."""

from __future__ import annotations

import numpy as np

from timingkit.analysis.history.conclusion import BenchmarkHistory
from timingkit.analysis.history.line import Line
from timingkit.rendering.charts import plot
from timingkit.rendering.charts.plot import Axis, Plot
from timingkit.rendering.document import Chart

_LEAST_MARGINS_SHOWN = 3  # On a closer scale, noise would look like change.
_FACTOR_FOR_A_LOG_SCALE = 6
_ROOM = 0.12  # Labels need this share of the height, above the line and below it.


def relative_time(line: Line, history: BenchmarkHistory, title: str) -> Chart:
    positions, levels = _as_steps(line, history)
    lows, values, highs = np.array(levels).T
    x = Axis.linear(0, line.length, plot.as_count, least_step=1)
    chart = Plot(x, _axis(history, lows, values, highs), f"commits since {_name_of_the_start(line)}")
    chart.band(positions, lows, highs, "blue", "interval")
    chart.line(positions, values, "blue")
    measured = [commit.position for commit in history.points]
    chart.marks(measured, [each.value for each in history.points.values()], "speck blue", "measured")
    for change in history.changes:
        after = change.span.after
        colour = "red" if change.verdict == "slower" else "green"
        if after in history.points:
            chart.marks([after.position], [history.points[after].value], f"ring {colour}", change.verdict)
            text = after.short if len(change.candidates) == 1 else change.span.name
            chart.label(after.position, history.points[after].value, text, colour, is_above=change.verdict == "slower")
    for commit in reversed(line.commits[1:]):
        if commit.tags and chart.heading(commit.position, commit.tags[0]):
            chart.upright(commit.position, "dotted grey", "tag")
    return chart.finished(title)


def _as_steps(line: Line, history: BenchmarkHistory) -> tuple[list[int], list[tuple[float, float, float]]]:
    """A version's time holds until the next commit that touches the code."""
    following = {each.hash: after.position for each, after in zip(line.versions, line.versions[1:], strict=False)}
    positions = []
    levels = []
    for commit, level in history.points.items():
        positions += [commit.position, following.get(commit.hash, line.length + 1) - 1]
        levels += [(level.low, level.value, level.high)] * 2
    return positions, levels


def _axis(history: BenchmarkHistory, lows: np.ndarray, values: np.ndarray, highs: np.ndarray) -> Axis:
    """A very wide band is cut off, so that it does not flatten the line."""
    least = 1 + min(_LEAST_MARGINS_SHOWN * history.margin, 0.5)
    low = min(max(lows.min(), values.min() / 2), 1 / least)
    high = max(min(highs.max(), values.max() * 2), least)
    room = max(high / low, 1.02) ** _ROOM
    scale = Axis.logarithmic if high > _FACTOR_FOR_A_LOG_SCALE * low else Axis.linear
    return scale(low / room, high * room, plot.as_factor)


def _name_of_the_start(line: Line) -> str:
    start = line.commits[0]
    return start.tags[0] if start.tags else start.short
