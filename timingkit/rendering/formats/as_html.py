"""One self-contained HTML page, or a fragment of one for a notebook."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from timingkit.model.formatting import percent
from timingkit.model.version import VERSION
from timingkit.rendering import names
from timingkit.rendering.charts.plot import Axis
from timingkit.rendering.document import SEPARATOR, Bar, Document, Headline, Section, Table
from timingkit.rendering.escaping import printable

_MOST_BRANCHES = 300
_SMALL_BRANCH = 0.01  # A branch with less than this share of the time is folded away at first.
_DEEPEST_INDENT = 12
_LONG_WORD = 20
_WIDE_RANGE = 50  # The bars' scale is logarithmic if the highest value is this many times the lowest.
_FARTHEST = 50  # No wider change than this factor is drawn.


def render(document: Document, verbose: bool, whole_page: bool = True) -> str:
    """`verbose` opens what is folded away."""
    empty = Section(title="Timing report", headline=Headline("warning", document.when_empty))
    return _templates.get_template("page.html").render(
        sections=document.sections() or [empty], whole_page=whole_page, verbose=verbose
    )


class _Span(NamedTuple):
    """These are positions from 0 to 100. An open end runs to the edge."""

    low: float
    value: float
    high: float
    is_open_ended: bool


class _BarScale:
    """This puts all of a table's bars on one scale. Ratios have no change in the middle."""

    def __init__(self, table: Table) -> None:
        bars = [row.bar for row in table.rows if row.bar]
        self.is_of_ratios = any(bar.band for bar in bars)
        self._axis = _axis_of_ratios(bars) if self.is_of_ratios else _axis_of_values(bars)
        self.is_logarithmic = self._axis.is_logarithmic
        self.ends = f"-{percent(1 - self._axis.low)}", f"+{percent(self._axis.high - 1)}"

    def span(self, low: float, value: float, high: float) -> _Span:
        left, middle, right = (100 * self._axis.shares([low, value, high])).round(1).tolist()
        return _Span(left, middle, right, is_open_ended=high > self._axis.high)


def _axis_of_values(bars: list[Bar]) -> Axis:
    lowest = min((bar.value for bar in bars), default=1.0)
    highest = max((bar.value for bar in bars), default=1.0)
    is_logarithmic = highest > _WIDE_RANGE * lowest
    return Axis(lowest / 3 if is_logarithmic else 0.0, 1.3 * highest, (), is_logarithmic)


def _axis_of_ratios(bars: list[Bar]) -> Axis:
    ratios = [each for bar in bars for each in (bar.low, bar.value, bar.high) if 0 < each < math.inf]
    margin = max(bar.band[1] - 1 for bar in bars if bar.band)
    widest = max(1.01, 1 + 1.5 * margin, *(max(each, 1 / each) for each in ratios))
    reach = min(widest**1.15, _FARTHEST)  # The power leaves some room at each end.
    return Axis(1 / reach, reach, (), is_logarithmic=True)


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
_templates.globals |= {
    "BarScale": _BarScale,
    "most_branches": _MOST_BRANCHES,
    "small_branch": _SMALL_BRANCH,
    "deepest_indent": _DEEPEST_INDENT,
    "separator": SEPARATOR,
    "version": VERSION,
}
