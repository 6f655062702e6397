"""Picture files for the commands that draw one."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from timingkit.api.files import writing
from timingkit.cli.console import say
from timingkit.model.errors import InputError
from timingkit.model.formatting import significant

_BASE_WIDTH_INCHES = 3
_PANEL_WIDTH_INCHES = 3.2
_HEIGHT_INCHES = 3.9
_DOTS_PER_INCH = 150
_WIDE_LOG_RANGE = 300  # An axis that spans this factor has room for labels only at powers of ten.
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9ca3af",
    "axes.grid": True,
    "grid.color": "#e8eaee",
    "legend.frameon": False,
    "svg.fonttype": "none",
}


@contextlib.contextmanager
def figure_in(path: str, panels: int) -> Iterator[list[Axes]]:
    """Yield the axes of a row of panels to draw on, and then save the figure to `path`."""
    if not path.lower().endswith((".png", ".svg", ".pdf")):
        raise InputError(f"The format of {path} is not known. End its name in .png, .svg or .pdf.")
    with style.context(["default", _STYLE]):
        width = _BASE_WIDTH_INCHES + _PANEL_WIDTH_INCHES * panels
        figure = Figure(figsize=(width, _HEIGHT_INCHES), layout="constrained")
        yield list(figure.subplots(1, panels, squeeze=False)[0])
        for axes in figure.axes:
            axes.legend()
            _label_ticks(axes.xaxis)
            _label_ticks(axes.yaxis)
        with writing(path):
            figure.savefig(path, dpi=_DOTS_PER_INCH)
    say(f"Wrote {path}")


def _label_ticks(axis: Axis) -> None:
    """Label an axis with plain numbers, rounded so that a float's error does not show."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: significant(round(value, 12))))
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        multiples = (1, 2, 5) if high < _WIDE_LOG_RANGE * low else (1,)
        axis.set_major_locator(LogLocator(subs=multiples))
        axis.set_minor_locator(NullLocator())
