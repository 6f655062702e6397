"""Estimates as table cells: units scale, and digits match the precision. Every renderer uses these."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from timingkit.model.estimate import Estimate
from timingkit.model.words import duration, unit_for

_MOST_DIGITS = 5
_WIDEST_MARGIN = 1.7  # times the value, by judgement: beyond that, an interval is too lopsided for ±


class Cell(NamedTuple):
    value: str
    interval: str
    reliable: bool = True
    margin: str = ""
    """The interval in short, such as "±9%"."""
    number: float = math.nan

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.number)


def with_interval(cell: Cell) -> str:
    return f"{cell.value} ({cell.interval})" if cell.interval else cell.value


def _margin(estimate: Estimate, interval: str) -> str:
    """By the longer arm, and rounded up, so that it holds the whole interval. A wide one is given as it is."""
    if not (estimate.value > 0 and estimate.high <= _WIDEST_MARGIN * estimate.value):
        return f"({interval})" if estimate.value < estimate.high < math.inf else ""
    reach = 100 * max(estimate.high - estimate.value, estimate.value - max(estimate.low, 0)) / estimate.value
    step = 1 if reach > 0.9 else 0.1
    return f"±{max(math.ceil(round(reach / step, 6)), 1) * step:.3g}%"


def of_statistic(estimate: Estimate, statistic: str, tick: float = 0.0) -> Cell:
    if not math.isfinite(estimate.value):
        return Cell("unknown", "")
    if statistic == "throughput":
        return _cell(estimate, 1.0, "")
    if statistic == "error_rate":
        cell = _cell(estimate, 0.01, "%")
        return cell._replace(interval=cell.interval + "%" * cell.interval[-1].isdigit(), margin="")
    scale, unit = unit_for(estimate.value or (estimate.high if math.isfinite(estimate.high) else 0.0))
    cell = _cell(estimate, scale, f" {unit}")
    if estimate.n == 1:  # any limits are the clock's alone
        return cell._replace(interval="no limits", margin="")
    if statistic != "mean" and estimate.value < tick:
        interval = f"0-{duration(estimate.high, 2)}" if math.isfinite(estimate.high) else "no upper limit"
        return Cell(f"under {duration(tick, 2)}", interval, estimate.reliable, "", estimate.value)
    return cell


def _cell(estimate: Estimate, scale: float, unit: str, most_digits: int = _MOST_DIGITS) -> Cell:
    value, low, high = (number / scale for number in (estimate.value, max(estimate.low, 0.0), estimate.high))
    size = value or (high if 0 < high < math.inf else 1.0)
    leading = math.floor(math.log10(size))
    width = high - low or size / 20
    place = math.floor(math.log10(width / 5)) if high < math.inf else leading
    place = max(min(place, leading - 1), leading - most_digits + 1)

    def text(number: float, rounding: Callable[[float], int]) -> str:
        rounded = rounding(round(number / 10.0**place, 6)) * 10.0**place
        if rounded >= 1e10 or place < -8:
            return f"{rounded:.2g}"
        return f"{rounded:,.{max(0, -place)}f}" if rounded else "0"

    # Limits are rounded outwards, so that the printed interval holds the true one.
    if high < math.inf:
        interval = f"{text(low, math.floor)}-{text(high, math.ceil)}"
    else:
        interval = f"{text(low, math.floor)} or more" if low else "no limits"
    return Cell(text(value, round) + unit, interval, estimate.reliable, _margin(estimate, interval), estimate.value)


def of_ratio(ratio: Estimate) -> Cell:
    if not math.isfinite(ratio.value):
        return Cell("unknown", "no limits")
    width = 100 * (ratio.high - ratio.low)
    decimals = 2 if width < 0.5 else 1 if width < 20 else 0
    decimals = max(decimals, math.ceil(-math.log10(ratio.value)) - 1) if 0 < ratio.value < 0.01 else decimals
    value, low, high = (f"{100 * (x - 1):+,.{decimals}f}%" for x in (ratio.value, ratio.low, ratio.high))
    if ratio.high < 1e4:
        return Cell(value, f"{low} to {high}", ratio.reliable, number=ratio.value)
    return Cell(value, f"{low} or more" if ratio.low > 0.005 else "no limits", ratio.reliable, number=ratio.value)


def of_factor(ratio: Estimate) -> Cell:
    """A ratio of 1 or more, for "1.31 times"."""
    width = ratio.high - ratio.low
    decimals = 0 if ratio.value >= 100 else 1 if ratio.value >= 10 or width > 1 else 2 if ratio.low >= 1.02 else 3
    step = 10.0**decimals
    low = f"{math.floor(ratio.low * step) / step:,.{decimals}f}"
    high = f"-{math.ceil(ratio.high * step) / step:,.{decimals}f}" if math.isfinite(ratio.high) else " or more"
    return Cell(f"{ratio.value:,.{decimals}f}", low + high, ratio.reliable)


def of_multiple(ratio: Estimate) -> Cell:
    """A ratio of 1 or more, for a column."""
    cell = _cell(ratio, 1.0, "×", most_digits=3)
    return cell._replace(interval=cell.interval * math.isfinite(ratio.high))
