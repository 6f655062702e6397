"""A small chart as inline SVG, coloured by the page's style sheet.

Matplotlib takes some 50 ms and 12 kB for a chart, which is too much for a page that has thousands.
"""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from timingkit.estimators.checks import Floats
from timingkit.model.formatting import duration, percent, significant
from timingkit.rendering.document import Chart
from timingkit.rendering.escaping import printable

_WIDTH = 340
_HEIGHT = 200
_LEFT = 54
_RIGHT = 320
_TOP = 8
_BOTTOM = 162
_MOST_TICKS = 5
_LONG_UNITS = ((86400, "d"), (3600, "h"), (60, "min"))
_BAR_ROW = 40
_LONGEST_LABEL = 52
_LONGEST_POINT_LABEL = 16
_LETTER_WIDTH = 5.5
_LABEL_HEIGHT = 10
Labeller = Callable[[float, int], str]
"""It takes a value and a count of digits."""


def as_duration(seconds: float, digits: int) -> str:
    return duration(seconds, digits) if seconds else "0"


def as_count(count: float, digits: int) -> str:
    scale, mark = next((each for each in ((1e9, "G"), (1e6, "M"), (1e4, "k")) if count >= each[0]), (1, ""))
    return significant(count / (1e3 if mark == "k" else scale), digits) + mark


def as_share(share: float, digits: int) -> str:
    return percent(share, digits)


def as_factor(factor: float, digits: int) -> str:
    return f"{significant(factor, digits)}×"


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    is_logarithmic: bool = False

    @classmethod
    def linear(cls, low: float, high: float, labeller: Labeller, least_step: float = 0.0) -> Axis:
        high = high if high > low else low + (abs(low) or 1.0)
        units = [each for each in _LONG_UNITS if labeller is as_duration and high - low > 2.5 * each[0]]
        unit, name = units[0] if units else (1, "")
        rough = max((high - low) / unit / (_MOST_TICKS + 0.5), 1 if units else least_step)
        power = 10.0 ** math.floor(math.log10(rough))
        step = unit * next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
        values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if units:
            return cls(low, high, [(each, f"{each / unit:,.0f} {name}" if each else "0") for each in values.tolist()])
        return cls(low, high, _labelled(values.tolist(), labeller))

    @classmethod
    def logarithmic(cls, low: float, high: float, labeller: Labeller) -> Axis:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        choices = (
            [value for power in powers[::skip] for each in multiples if low <= (value := each * 10.0**power) <= high]
            for multiples, skip in (((1, 2, 5), 1), ((1, 3), 1), *(((1,), skip) for skip in range(1, len(powers) + 1)))
        )
        values = next(each for each in choices if len(each) <= _MOST_TICKS)
        return cls(low, high, _labelled(values if len(values) > 1 else [low, high], labeller), True)

    def shares(self, values: Any) -> Floats:
        """Say how far along it each value lies."""
        scale: Callable[[Any], Any] = np.log if self.is_logarithmic else np.asarray
        inside = np.clip(np.asarray(values, float), self.low, self.high)
        return np.asarray((scale(inside) - scale(self.low)) / (scale(self.high) - scale(self.low)))


def _labelled(values: Sequence[float], labeller: Labeller) -> list[tuple[float, str]]:
    """The labels have digits enough to be exact, where a few are enough."""
    choices = [[labeller(value, digits) for value in values] for digits in (6, 3)]
    labels = choices[0] if max(map(len, choices[0]), default=0) <= 9 else choices[len(set(choices[1])) == len(values)]
    return list(zip(values, labels, strict=True))


class Plot:
    """A `style` is some classes of the style sheet. What has a `label` goes in the legend."""

    def __init__(self, x: Axis, y: Axis, x_label: str) -> None:
        self._x = x
        self._y = y
        self._legend = dict[str, str]()
        self._label_boxes: list[tuple[float, float, float]] = []
        columns = self._across([value for value, _ in x.ticks])
        rows = self._up([value for value, _ in y.ticks])
        grid = "".join(
            [*(f"M{_LEFT} {row:g}H{_RIGHT}" for row in rows), *(f"M{each:g} {_BOTTOM}v4" for each in columns)]
        )
        self._parts = [
            f'<path class="grid" d="{grid}M{_LEFT} {_BOTTOM}H{_RIGHT}"/><g class="y">',
            *(_text(_LEFT - 5, row + 4, label) for row, (_, label) in zip(rows, y.ticks, strict=True)),
            '</g><g class="x">',
            *(_text(each, _BOTTOM + 16, label) for each, (_, label) in zip(columns, x.ticks, strict=True)),
            f"{_text((_LEFT + _RIGHT) / 2, _HEIGHT - 5, x_label)}</g>",
        ]

    def _across(self, values: Any) -> list[float]:
        return list((_LEFT + (_RIGHT - _LEFT) * self._x.shares(values)).round(1).tolist())

    def _up(self, values: Any) -> list[float]:
        return list((_BOTTOM - (_BOTTOM - _TOP) * self._y.shares(values)).round(1).tolist())

    def _points(self, x: Any, y: Any) -> list[str]:
        pairs = zip(self._across(x), self._up(y), strict=True)
        return [f"{across:g} {up:g}" for across, up in pairs if not math.isnan(across + up)]

    def _add(self, style: str, label: str, path: str) -> None:
        if path:
            self._parts.append(f'<path class="{style}" d="{path}"/>')
            self._legend |= {label: style} if label else {}

    def line(self, x: Any, y: Any, style: str, label: str = "", breaks: Any = ()) -> None:
        """It is broken before each point in `breaks`."""
        pieces = zip(*(np.split(np.asarray(each, float), breaks) for each in (x, y)), strict=True)
        self._add(
            f"line {style}", label, "".join(f"M{' '.join(each)}" for piece in pieces if (each := self._points(*piece)))
        )

    def marks(self, x: Any, y: Any, style: str, label: str = "") -> None:
        """The style begins with "dot", "ring", "speck" or "cross"."""
        shape = {"cross": "m-3-3l6 6m0-6l-6 6", "ring": "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0"}.get(style.split()[0], "h0")
        self._add(style, label, "".join(f"M{point}{shape}" for point in dict.fromkeys(self._points(x, y))))

    def band(self, x: Any, low: Any, high: Any, style: str, label: str = "") -> None:
        points = self._points(x, high) + self._points(x, low)[::-1]
        self._add(f"area {style}", label, f"M{' '.join(points)}Z" if points else "")

    def steps(self, edges: Floats, low: Any, high: Floats, style: str, label: str = "") -> None:
        """Draw bars that touch."""
        self.band(np.repeat(edges, 2)[1:-1], np.repeat(low + 0 * high, 2), np.repeat(high, 2), style, label)

    def shade(self, begin: float, end: float, style: str, label: str = "") -> None:
        self.band([begin, end], [self._y.low] * 2, [self._y.high] * 2, style, label)

    def upright(self, x: float, style: str, label: str = "") -> None:
        self.line([x, x], [self._y.low, self._y.high], style, label)

    def level(self, y: float, style: str, label: str = "") -> None:
        self.line([self._x.low, self._x.high], [y, y], style, label)

    def label(self, x: float, y: float, text: str, style: str, is_above: bool) -> None:
        """Write beside a point, unless an earlier label is in the way."""
        self._label(self._across([x])[0], self._up([y])[0] + (-7 if is_above else 13), text, style)

    def heading(self, x: float, text: str) -> bool:
        """Write above the plot, and say whether there was room."""
        return self._label(self._across([x])[0], _TOP - 1, text, "grey")

    def _label(self, across: float, up: float, text: str, style: str) -> bool:
        text = text if len(text) <= _LONGEST_POINT_LABEL else f"…{text[1 - _LONGEST_POINT_LABEL :]}"
        reach = _LETTER_WIDTH * (len(text) + 1) / 2
        across = min(max(across, _LEFT + reach), _WIDTH - reach)
        for other_across, other_up, other_reach in self._label_boxes:
            if abs(across - other_across) < reach + other_reach and abs(up - other_up) < _LABEL_HEIGHT:
                return False
        self._label_boxes.append((across, up, reach))
        self._parts.append(_text(round(across, 1), up, text, f"label {style}"))
        return True

    def finished(self, title: str) -> Chart:
        return Chart(
            title, _svg(title, _HEIGHT, self._parts), [(style, label) for label, style in self._legend.items()]
        )


def bars(title: str, rows: Sequence[tuple[str, float, str]], style: str = "blue") -> Chart:
    """Each row is a label, a length and the length's text."""
    lengths = [length if math.isfinite(length) else 0.0 for _, length, _ in rows]
    scale = _WIDTH / (max(lengths) or 1)
    parts = []
    for n, ((label, _, text), length) in enumerate(zip(rows, lengths, strict=True)):
        parts.append(_text(0, _BAR_ROW * n + 18, f"{label[:_LONGEST_LABEL]}: {text}"))
        parts.append(f'<path class="area solid {style}" d="M0 {_BAR_ROW * n + 24}h{scale * length:.1f}v12H0Z"/>')
    return Chart(title, _svg(title, _BAR_ROW * len(rows), parts))


def _text(x: float, y: float, text: str, style: str = "") -> str:
    styled = f' class="{style}"' if style else ""
    return f'<text x="{x:g}" y="{y:g}"{styled}>{html.escape(printable(text))}</text>'


def _svg(title: str, height: int, parts: Iterable[str]) -> str:
    return f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{html.escape(title)}">{"".join(parts)}</svg>'
