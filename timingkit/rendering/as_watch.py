"""A table that fits one screen, with a line for each operation."""

from __future__ import annotations

import textwrap

from rich.cells import cell_len, set_cell_size

from timingkit.analysis.results import Operation, Summary
from timingkit.findings import catalogue
from timingkit.model.statistics import STATISTICS
from timingkit.model.words import duration, percent
from timingkit.rendering import cells
from timingkit.rendering.escaping import printable

_NARROWEST_NAME = 20
_LEAST_NEEDED_FIRST = ("max", "p50", "share", "p99", "count")
_MOST_FINDINGS = 4
_ALWAYS_SHOWN = (catalogue.FEW_FAILED.code, catalogue.IN_FLIGHT.code, catalogue.NO_EVENTS.code)


def waiting(why: str, width: int) -> list[str]:
    return textwrap.wrap(printable(f"Waiting. {why}"), width)


def lines(report: Summary, width: int, height: int | None) -> list[str]:
    """Those that took the most time come first."""
    findings = [each for each in report.findings if each.severity == "problem" or each.code in _ALWAYS_SHOWN]
    below = [
        line
        for each in findings[:_MOST_FINDINGS]
        for line in textwrap.wrap(
            printable(f"{each.operation}: {each.message}" if each.operation else each.message), width
        )
    ]
    operations = sorted(report.operations.values(), key=lambda each: -each.total)
    shown = operations[: height and max(height - len(below) - 4, 1)]
    if not shown:
        return below
    rows = {printable(each.name): _row(each) for each in shown}
    widths = {name: max(len(name), *(len(row[name]) for row in rows.values())) + 2 for name in _row(shown[0])}
    longest = max(map(cell_len, ["operation", *rows]))
    for name in _LEAST_NEEDED_FIRST:
        if width - sum(widths.values()) < min(longest, _NARROWEST_NAME):
            del widths[name]
    room = max(min(longest, width - sum(widths.values())), 1)
    table = [
        _fitted(name, room) + "".join(row.get(heading, heading).rjust(size) for heading, size in widths.items())
        for name, row in [("operation", {}), *rows.items()]
    ]
    more = f"{len(operations) - len(shown):,} more do not fit. " if len(shown) < len(operations) else ""
    return [*table, f"{more}! marks a figure that is not reliable.", *[""] * bool(below), *below]


def _fitted(name: str, room: int) -> str:
    """The end is kept, since that is where labels and routes differ."""
    while cell_len(name) > room:
        name = f"…{name[2:]}"
    return set_cell_size(name, room)


def _row(operation: Operation) -> dict[str, str]:
    figures = {name: cells.of_statistic(getattr(operation, name), name, operation.tick) for name in STATISTICS}
    marked = {name: cell.value + ("" if cell.reliable else "!") for name, cell in figures.items()}
    return {
        "count": f"{operation.count:,}",
        "per s": marked["throughput"],
        **{name: marked[name] for name in ("mean", "p50", "p95", "p99")},
        "max": duration(operation.max, 2) if operation.count else "",
        "share": percent(round(operation.share, 3)),
        "failed": percent(operation.failed / max(operation.count, 1)),
    }
