"""Estimates as table cells: units scale, and digits match the precision. Every renderer uses these."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from timingkit.analysis.results import Change, Operation, Tally
from timingkit.model.estimate import Estimate
from timingkit.model.finding import Finding
from timingkit.model.statistics import STATISTICS
from timingkit.model.words import count_of, duration, listing, unit_for

HEADINGS = {name: name for name in STATISTICS} | {"throughput": "per second", "error_rate": "error rate"}
_MOST_DIGITS = 5


class Cell(NamedTuple):
    value: str
    interval: str
    reliable: bool = True


def of_operation(operation: Operation) -> list[Cell]:
    return [of_statistic(getattr(operation, name), name, operation.tick) for name in STATISTICS]


def of_statistic(estimate: Estimate, statistic: str, tick: float = 0.0) -> Cell:
    if not math.isfinite(estimate.value):
        return Cell("unknown", "")
    if statistic == "throughput":
        return _cell(estimate, 1.0, "")
    if statistic == "error_rate":
        cell = _cell(estimate, 0.01, "%")
        return cell._replace(interval=f"{cell.interval}%") if cell.interval[-1].isdigit() else cell
    scale, unit = unit_for(estimate.value or (estimate.high if math.isfinite(estimate.high) else 0.0))
    cell = _cell(estimate, scale, f" {unit}")
    if statistic != "mean" and estimate.value < tick:
        interval = f"0-{duration(estimate.high, 2)}" if math.isfinite(estimate.high) else "no upper limit"
        return Cell(f"under {duration(tick, 2)}", interval, estimate.reliable)
    return cell


def _cell(estimate: Estimate, scale: float, unit: str) -> Cell:
    value, low, high = (number / scale for number in (estimate.value, max(estimate.low, 0.0), estimate.high))
    size = value or (high if 0 < high < math.inf else 1.0)
    leading = math.floor(math.log10(size))
    width = high - low or size / 20
    place = math.floor(math.log10(width / 5)) if high < math.inf else leading
    place = max(min(place, leading - 1), leading - _MOST_DIGITS + 1)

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
    return Cell(text(value, round) + unit, interval, estimate.reliable)


def of_ratio(ratio: Estimate) -> Cell:
    if not math.isfinite(ratio.value):
        return Cell("unknown", "no limits")
    width = 100 * (ratio.high - ratio.low)
    decimals = 2 if width < 0.5 else 1 if width < 20 else 0
    decimals = max(decimals, math.ceil(-math.log10(ratio.value)) - 1) if 0 < ratio.value < 0.01 else decimals
    value, low, high = (f"{100 * (x - 1):+,.{decimals}f}%" for x in (ratio.value, ratio.low, ratio.high))
    if ratio.high < 1e4:
        return Cell(value, f"{low} to {high}", ratio.reliable)
    return Cell(value, f"{low} or more" if ratio.low > 0.005 else "no limits", ratio.reliable)


def of_factor(ratio: Estimate) -> Cell:
    """A ratio of 1 or more, for "1.31 times"."""
    width = ratio.high - ratio.low
    decimals = 0 if ratio.value >= 100 else 1 if ratio.value >= 10 or width > 1 else 2 if ratio.low >= 1.02 else 3
    step = 10.0**decimals
    low = f"{math.floor(ratio.low * step) / step:,.{decimals}f}"
    high = f"-{math.ceil(ratio.high * step) / step:,.{decimals}f}" if math.isfinite(ratio.high) else " or more"
    return Cell(f"{ratio.value:,.{decimals}f}", low + high, ratio.reliable)


def of_sides(change: Change, statistic: str, is_paired: bool) -> list[str]:
    """Paired sides get digits enough to show their ratio, which is known far better than either."""
    sides = change.before, change.after
    return [duration(side.value, 4) if is_paired else of_statistic(side, statistic).value for side in sides]


def counts(tally: Tally) -> str:
    text = count_of(tally.events, "request" if tally.are_requests else "event")
    if tally.runs > 1:
        text += f" in {tally.runs} runs"
    return text if tally.failed is None else f"{text}, {tally.failed:,} failed"


def grouped(findings: Sequence[Finding]) -> list[tuple[str, Finding]]:
    """Each distinct finding once, with the operations that it concerns."""
    names: dict[tuple[str, str], tuple[list[str], Finding]] = {}
    for finding in findings:
        entry = names.setdefault((finding.message, finding.next_step), ([], finding))
        entry[0].extend([] if finding.operation is None else [finding.operation])
    return [(listing(operations), finding) for operations, finding in names.values()]
