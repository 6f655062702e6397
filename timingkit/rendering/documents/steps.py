"""The steps of a test as a table."""

from __future__ import annotations

from collections.abc import Sequence

from timingkit.analysis.capacity.steps import Step
from timingkit.model.estimate import Estimate
from timingkit.model.formatting import duration, percent, significant
from timingkit.model.statistics import MEAN, P95, THROUGHPUT, Statistic
from timingkit.rendering import cells
from timingkit.rendering.document import Grid

_OUTCOMES = {
    "pass": "met",
    "fail": "missed",
    "not enough data": "unsure",
    "stopped": "cut short",
    "generator": "generator",
}


def grid(steps: Sequence[Step], is_rate: bool = False, measured: Statistic | None = None, of: str = "") -> Grid | None:
    """`measured` is the statistic that a search went by. If it is a percentile, it takes the place of the p95.

    `of` names its operation, where that is not all the requests.
    """
    if not steps:
        return None
    columns = {
        "rate" if is_rate else "users": [load_in_words(step.load, is_rate) for step in steps],
        "for": [duration(step.seconds, 2) for step in steps],
        "requests": [f"{step.count:,}" for step in steps],
        THROUGHPUT.heading: [_marked(step.throughput, THROUGHPUT) for step in steps],
        MEAN.heading: [_marked(step.mean, MEAN) for step in steps],
    }
    if measured and measured.quantile:
        columns[f"{of} {measured.heading}".strip()] = [_marked(step.measured, measured) for step in steps]
    else:
        columns[P95.heading] = [_marked(step.p95, P95) for step in steps]
    if any(step.failed for step in steps):
        columns["failed"] = [percent(step.failed / step.count) if step.count else "" for step in steps]
    if any(step.outcome for step in steps):
        columns["limit"] = [_OUTCOMES.get(step.outcome or "", "") for step in steps]
    return Grid("The steps", list(columns), list(zip(*columns.values(), strict=True)))


def load_in_words(load: float, is_rate: bool) -> str:
    return significant(load, 3 if is_rate else 6)


def _marked(estimate: Estimate | None, statistic: Statistic) -> str:
    cell = estimate and cells.of_statistic(estimate, statistic)
    if not (cell and cell.is_known):
        return ""
    return cell.value if cell.reliable else f"{cell.value} !"
