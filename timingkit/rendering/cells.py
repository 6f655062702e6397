"""Estimates as table cells: units scale, and digits match the precision."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

from timingkit.model.estimate import Estimate
from timingkit.model.formatting import duration, percent, unit_for
from timingkit.model.statistics import Statistic, Unit
from timingkit.rendering.document import Cell

_MOST_DIGITS = 5
_WIDEST_MARGIN = 1.7  # An interval that reaches beyond this many times its value is too lopsided for ±.
_NO_LIMITS = "no limits"


def of_count(count: int) -> Cell:
    return Cell(f"{count:,}", number=count)


def of_statistic(estimate: Estimate, statistic: Statistic, tick: float = 0.0) -> Cell:
    if not math.isfinite(estimate.value):
        return Cell("unknown")
    match statistic.unit:
        case Unit.PER_SECOND:
            return _cell(estimate, scale=1.0, unit="")
        case Unit.SHARE:
            cell = _cell(estimate, scale=0.01, unit="%")
            has_a_number_last = cell.interval[-1].isdigit()
            return cell._replace(interval=f"{cell.interval}%" if has_a_number_last else cell.interval, margin="")
        case Unit.SECONDS:
            return _of_duration(estimate, tick if statistic.quantile else 0.0)


def _of_duration(estimate: Estimate, finest: float) -> Cell:
    has_an_upper_limit = math.isfinite(estimate.high)
    scale, unit = unit_for(estimate.value or (estimate.high if has_an_upper_limit else 0.0))
    cell = _cell(estimate, scale, f" {unit}")
    if estimate.n == 1:  # Any limits are the clock's alone.
        return cell._replace(interval=_NO_LIMITS, margin="")
    if estimate.value < finest:
        interval = f"0-{duration(estimate.high, 2)}" if has_an_upper_limit else "no upper limit"
        return cell._replace(value=f"under {duration(finest, 2)}", interval=interval, margin="")
    return cell


def of_seconds(value: float, interval: tuple[float, float]) -> str:
    """This is for a positive duration whose limits, if it has any, are a plain pair."""
    if not math.isfinite(interval[1]):
        return duration(value, 2)
    if duration(interval[0]) == duration(interval[1]):
        return duration(value)
    scale, unit = unit_for(value)
    text, limits = _figures(value / scale, max(interval[0], 0.0) / scale, interval[1] / scale, most_digits=3)
    return f"{text} {unit} ({limits})"


def of_factor(ratio: Estimate, unit: str = "") -> Cell:
    """This is for a ratio of 1 or more, as in "1.31 times". One that is close to 1 needs another digit."""
    return _cell(ratio, scale=1.0, unit=unit, most_digits=4 if ratio.value < 1.1 else 3)


def of_change(ratio: Estimate) -> Cell:
    """This gives a ratio as a change, as in "+12%"."""
    if not math.isfinite(ratio.value):
        return Cell("unknown", _NO_LIMITS)
    width = 100 * (ratio.high - ratio.low)
    decimals = sum(width < limit for limit in (20, 0.5))
    if 0 < ratio.value < 0.01:  # It must not read as -100%.
        decimals = max(decimals, math.ceil(-math.log10(ratio.value)) - 1)

    def text(number: float) -> str:
        return f"{100 * (number - 1):+,.{decimals}f}%"

    if ratio.high < 1e4:
        interval = f"{text(ratio.low)} to {text(ratio.high)}"
    else:
        interval = f"{text(ratio.low)} or more" if ratio.low > 0.005 else _NO_LIMITS
    return Cell(text(ratio.value), interval, ratio.reliable, number=ratio.value)


def of_size_of_change(ratio: Estimate) -> Cell:
    """This is for a ratio whose interval lies on one side of 1, as in "11% slower"."""
    low, high = sorted(abs(limit - 1) for limit in (ratio.low, ratio.high))
    return _cell(dataclasses.replace(ratio, value=abs(ratio.value - 1), low=low, high=high), 0.01, "%", most_digits=2)


def share_failed(share: float) -> str:
    """It is never 100%, unless all did."""
    texts = (percent(share, digits) for digits in range(2, 12))
    return next((text for text in texts if text != "100%"), "100%")


def _cell(estimate: Estimate, scale: float, unit: str, most_digits: int = _MOST_DIGITS) -> Cell:
    text, interval = _figures(
        estimate.value / scale, max(estimate.low, 0.0) / scale, estimate.high / scale, most_digits
    )
    return Cell(text + unit, interval, estimate.reliable, _margin(estimate, interval), estimate.value)


def _figures(value: float, low: float, high: float, most_digits: int) -> tuple[str, str]:
    place = _last_place(value, low, high, most_digits)

    def text(number: float, rounding: Callable[[float], int]) -> str:
        rounded = rounding(round(number / 10.0**place, 6)) * 10.0**place
        if rounded >= 1e10 or place < -8:
            return f"{rounded:.2g}"
        return f"{rounded:,.{max(0, -place)}f}" if rounded else "0"

    # Limits are rounded outwards, so that the printed interval holds the true one.
    if high < math.inf:
        interval = f"{text(low, math.floor)}-{text(high, math.ceil)}"
    else:
        interval = f"{text(low, math.floor)} or more" if low else _NO_LIMITS
    return text(value, round), interval


def _last_place(value: float, low: float, high: float, most_digits: int) -> int:
    """Give the power of ten of the last digit to show. There are at least two digits, and enough for the interval."""
    size = value or (high if 0 < high < math.inf else 1.0)
    leading = math.floor(math.log10(size))
    width = high - low or size / 20
    place = math.floor(math.log10(width / 5)) if high < math.inf else leading
    return max(min(place, leading - 1), leading - most_digits + 1)


def _margin(estimate: Estimate, interval: str) -> str:
    """It goes by the longer arm and is rounded up, so that it holds the interval. A wide one is given as it is."""
    if not (estimate.value > 0 and estimate.high <= _WIDEST_MARGIN * estimate.value):
        return f"({interval})" if estimate.value < estimate.high < math.inf else ""
    reach = 100 * max(estimate.high - estimate.value, estimate.value - max(estimate.low, 0)) / estimate.value
    step = 1 if reach > 0.9 else 0.1
    return f"±{max(math.ceil(round(reach / step, 6)), 1) * step:.3g}%"
