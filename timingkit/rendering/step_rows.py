"""The steps of a test as a table, for every format."""

from __future__ import annotations

from collections.abc import Sequence

from timingkit.analysis.steps import Step
from timingkit.model.estimate import Estimate
from timingkit.model.words import duration, percent, significant
from timingkit.rendering import cells

_OUTCOMES = {
    "pass": "met",
    "fail": "missed",
    "not enough data": "unsure",
    "stopped": "cut short",
    "generator": "generator",
}


def table(steps: Sequence[Step], is_rate: bool = False, statistic: str = "p95") -> list[list[str]]:
    """The headings, and then the rows. `statistic` is what a search `measured`."""
    statistic = statistic if any(step.measured for step in steps) and statistic not in ("mean", "error_rate") else ""
    headings = ["rate" if is_rate else "users", "for", "requests", "per second", "mean", statistic or "p95", "failed"]
    rows = [
        [
            significant(step.load, 3 if is_rate else 6),
            duration(step.seconds, 2),
            f"{step.count:,}",
            _marked(step.throughput, "throughput"),
            _marked(step.mean, "mean"),
            _marked(step.measured if statistic else step.p95, "p95"),
            percent(step.failed / step.count) if step.count else "",
            *([_OUTCOMES[step.outcome]] if step.outcome else []),
        ]
        for step in steps
    ]
    lines = [headings + ["limit"] * any(step.outcome for step in steps), *rows] if steps else []
    failed = headings.index("failed")
    return lines if any(step.failed for step in steps) else [line[:failed] + line[failed + 1 :] for line in lines]


def _marked(estimate: Estimate | None, statistic: str) -> str:
    cell = cells.of_statistic(estimate, statistic) if estimate else None
    return "" if not cell or cell.value == "unknown" else cell.value + ("" if cell.reliable else " !")
