"""Draws charts with Matplotlib. No user's text enters one: names are set by the page, as HTML."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from timingkit.analysis.chart_data import Narrowing, Timeline
from timingkit.model.words import about, duration, percent, significant

BLUE, ORANGE, RED, GREY = "#1f5fa8", "#c26a00", "#b3261e", "#6b7280"
STYLE: Any = {
    "font.family": "sans-serif",
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "timingkit",
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9ca3af",
    "axes.labelcolor": "#374151",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8eaee",
    "xtick.color": "#4b5563",
    "ytick.color": "#4b5563",
    "lines.linewidth": 1.5,
    "legend.frameon": False,
}
DURATIONS = FuncFormatter(lambda seconds, _: duration(seconds) if seconds else "0")
_serial = itertools.count()


class Chart(NamedTuple):
    title: str
    svg: str


def new_axes(x_label: str = "") -> Axes:
    figure = Figure(figsize=(3.9, 2.55))
    figure.subplots_adjust(0.17, 0.18, 0.95, 0.87)
    axes = figure.subplots()
    axes.set_xlabel(x_label)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return axes


def finished(title: str, axes: Axes) -> Chart:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1.04, 0.99),
            ncols=4,
            handlelength=1.4,
            columnspacing=0.9,
            handletextpad=0.4,
        )
    text = io.StringIO()
    axes.figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))  # type: ignore[union-attr]
    svg = text.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    svg = re.sub(r"<svg [^>]*(viewBox=\"[^\"]*\")[^>]*>", r'<svg \1 role="img">', svg, count=1)
    svg = re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)  # inline, it would apply to the whole page
    svg = re.sub(r"font-family: [^;\"]*;? ?|'DejaVu Sans'[^;\"]*(?=sans-serif)", "", svg)
    svg = re.sub(r'(id="|href="#|url\(#)', rf"\1c{next(_serial)}", svg)
    svg = re.sub(r' (?:d|x|y|transform)="[^"]*"', lambda match: re.sub(r"(\.\d\d)\d+", r"\1", match[0]), svg)
    return Chart(title, re.sub(r"\s+", " ", svg))


def _length_axis(axes: Axes, in_seconds: bool, longest: float) -> None:
    axes.xaxis.set_major_formatter(DURATIONS if in_seconds else FuncFormatter(lambda count, _: significant(count)))
    for unit in (86400, 3600, 60):
        if in_seconds and axes.get_xscale() == "linear" and longest > 5 * unit:
            axes.set_xticks(
                [
                    tick * unit
                    for tick in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, longest / unit)
                    if tick * unit <= longest
                ]
            )
            break


def timeline(data: Timeline) -> Chart:
    axes = new_axes("time into the run" if data.in_seconds else "event number")
    if data.p95 is None:
        axes.plot(data.x, data.mean, ".", color=BLUE, markersize=4, label="event", clip_on=False)
    else:
        axes.plot(data.x, data.mean, color=BLUE, label="mean")
        axes.plot(data.x, data.p95, "--", color=ORANGE, linewidth=1, label="p95")
    for number, span in enumerate(data.left_out):
        axes.axvspan(
            *span,
            facecolor="#eceef1",
            edgecolor="#b6bcc6",
            hatch="//",
            linewidth=0,
            label="" if number else "warm-up, ramp",
        )
    if len(data.failed):
        heights = np.full(len(data.failed), 0.025)
        axes.plot(
            data.failed, heights, "x", color=RED, markersize=4, label="failure", transform=axes.get_xaxis_transform()
        )
    axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
    axes.yaxis.set_major_formatter(DURATIONS)
    _length_axis(axes, data.in_seconds, float(data.x.max()))
    return finished("Duration over the run", axes)


def percentiles(data: pd.DataFrame) -> Chart:
    axes, x = new_axes("percentile"), -np.log10(1 - data.index.to_numpy())
    top = 1.15 * max(data["value"].max(), data["high"].where(np.isfinite(data["high"]), 0).max()) or 1.0
    axes.fill_between(
        x, data["low"], data["high"].clip(upper=top), color=BLUE, alpha=0.16, linewidth=0, label="interval"
    )
    axes.plot(
        x,
        data["value"].where(data["reliable"]),
        color=BLUE,
        marker=".",
        label="reliable" if data["reliable"].any() else "",
    )
    if not data["reliable"].all():
        axes.plot(
            x,
            data["value"],
            ":",
            color=BLUE,
            marker="o",
            markersize=3.5,
            markerfacecolor="white",
            zorder=1.9,
            label="not reliable",
        )
    marks = [q for q in (0.5, 0.9, 0.99, 0.999, 0.9999) if q <= data.index[-1]]
    axes.set_xticks([-np.log10(1 - q) for q in marks], [f"p{100 * q:g}" for q in marks])
    axes.set_ylim(0, top)
    axes.yaxis.set_major_formatter(DURATIONS)
    return finished("Percentiles", axes)


def narrowing(data: Narrowing) -> Chart | None:
    shown = np.isfinite(data.error) & (data.error > 0)
    if shown.sum() < 2:
        return None
    axes = new_axes("length of the run" if data.in_seconds else "events")
    length, error = data.length[shown], data.error[shown]
    axes.loglog(length, error, color=BLUE, marker=".", label="so far")
    axes.axhline(data.tolerance, color=GREY, linestyle="-.", linewidth=1, label="wanted")
    title = "Precision of the mean"
    if data.needed:
        projected = [error[-1], error[-1] * (length[-1] / data.needed) ** 0.5]
        axes.plot(
            [length[-1], data.needed],
            projected,
            "--",
            color=ORANGE,
            marker="D",
            markersize=4,
            markevery=[1],
            label="projected",
        )
        title += f": needs about {duration(data.needed, 2) if data.in_seconds else f'{about(data.needed)} events'}"
    for axis, (low, high), most in ((axes.xaxis, axes.get_xlim(), 1.4), (axes.yaxis, axes.get_ylim(), 2)):
        decades = np.log10(high / low)
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if decades < most else (1, 3) if decades < 2.4 else (1,), numticks=6)
        )
        axis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"±{percent(share)}"))
    _length_axis(axes, data.in_seconds, 0)
    return finished(title, axes)


def tick_counts(counts: pd.Series[int], tick: float) -> Chart:
    axes = new_axes(f"ticks of {duration(tick)}")
    bars = axes.bar(range(len(counts)), counts, color=BLUE, width=0.7)
    if len(counts) <= 6:
        axes.bar_label(bars, [f"{count:,}" for count in counts], padding=2)
    axes.set_xticks(range(len(counts)), list(counts.index))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda count, _: significant(count)))
    axes.grid(axis="x", visible=False)
    return finished("Readings by number of ticks", axes)


def over_time(title: str, values: pd.Series[float], window: tuple[float, float]) -> Chart:
    axes = new_axes("time into the run")
    axes.plot(values.index, values, color=BLUE, drawstyle="steps-mid")
    for number, edge in enumerate(window):
        axes.axvline(edge, color=GREY, linestyle=":", linewidth=1, label="" if number else "stretch checked")
    axes.set_ylim(0, 1.15 * max(values.max(), 1e-9))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda count, _: significant(count)))
    _length_axis(axes, True, window[1])
    return finished(title, axes)


def bars(title: str, rows: Sequence[tuple[str, float, str]]) -> Chart:
    """Each row is a label, a length and the length's text."""
    axes = new_axes()
    axes.figure.set_size_inches(3.9, 0.5 * len(rows) + 0.1)  # type: ignore[union-attr]
    axes.set_position((0.01, 0.01, 0.98, 0.98))
    lengths = [length if np.isfinite(length) else 0.0 for _, length, _ in rows]
    axes.barh(range(len(rows)), lengths, color=BLUE, height=0.34)
    for position, (label, _, text) in enumerate(rows):
        axes.text(0, position - 0.24, f"{label}: {text}", color="#1f2937")
    axes.set(xlim=(0, max(lengths) or 1), ylim=(len(rows) - 0.6, -0.6))
    axes.axis("off")
    return finished(title, axes)


def styled() -> Any:
    """Our style for the duration of a `with` block, whatever the program has set."""
    defaults = {
        key: value for key, value in matplotlib.rcParamsDefault.items() if key not in ("backend", "interactive")
    }
    return matplotlib.rc_context(defaults | STYLE)
