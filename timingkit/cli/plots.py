"""Picture files for the commands that draw one."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from timingkit.api.files import writing
from timingkit.cli.console import say
from timingkit.model.errors import InputError
from timingkit.model.words import significant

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
    if not path.lower().endswith((".png", ".svg", ".pdf")):
        raise InputError(f"The format of {path} is not known. End its name in .png, .svg or .pdf.")
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=(3 + 3.2 * panels, 3.9), layout="constrained")
        yield list(figure.subplots(1, panels, squeeze=False)[0])
        for axes in figure.axes:
            axes.legend()
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(FuncFormatter(lambda value, _: significant(round(value, 12))))
                if axis.get_scale() == "log":
                    low, high = axis.get_view_interval()
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
                    axis.set_minor_locator(NullLocator())
        with writing(path):
            figure.savefig(path, dpi=150)
    say(f"Wrote {path}")
