"""A report's table, for every format: the columns that suit it, and a row for each operation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from timingkit.analysis.results import Row, Summary, figure_of
from timingkit.analysis.soundness import mostly_failed
from timingkit.findings import catalogue
from timingkit.findings.effects import Effect
from timingkit.model.statistics import USUAL_PERCENTILES
from timingkit.rendering import cells
from timingkit.rendering.cells import Cell
from timingkit.rendering.names import ShortNames

_HEADINGS = {"throughput": "per second", "error_rate": "failed", "relative": "vs fastest"}


class Line(NamedTuple):
    """`cells` has only those with something to show."""

    row: Row
    name: str
    cells: dict[str, Cell]


class Table(NamedTuple):
    headings: dict[str, str]
    """By column, without the names'."""
    lines: list[Line]
    overall: Line | None
    names: ShortNames
    noun: str

    @property
    def all_lines(self) -> list[Line]:
        return [*self.lines, *filter(None, [self.overall])]


def table(report: Summary) -> Table:
    """What ran once is left out, since the tree of calls says all that there is to say of it."""
    rows = [Row(each, report.tallies[name]) for name, each in report.operations.items()]
    rows = [row for row in rows if not row.tally.ran_once]
    names = ShortNames(row.operation.name for row in rows)
    lines = [_line(report, row, names[row.operation.name], report.doubts(row.operation.name)) for row in rows]
    overall = None
    if row := report.all_requests:
        doubts = [each for own in rows if own.tally.are_requests for each in report.doubts(own.operation.name)]
        if not mostly_failed(
            row.operation.failed, row.operation.count
        ):  # one route that always fails is a part of the mix
            doubts = [each for each in doubts if each != catalogue.effect_of(catalogue.ALL_FAILED)]
        overall = _line(report, row, row.operation.name, doubts)
    columns = ["count", "mean", "relative", *(report.percentiles or USUAL_PERCENTILES), "throughput", "error_rate"]
    columns = [each for each in columns if _is_of_use(each, lines, report)]
    headings = {each: _HEADINGS.get(each, each) for each in columns}
    lines = [line._replace(cells={key: line.cells[key] for key in columns if key in line.cells}) for line in lines]
    return Table(headings, lines, overall, names, "benchmark" if report.is_benchmark else "operation")


def _line(report: Summary, row: Row, name: str, doubts: Iterable[Effect]) -> Line:
    operation, tally = row
    doubts = set(doubts)
    has_spread = tally.events > 1 and not tally.is_averaged
    percentiles = report.percentiles or USUAL_PERCENTILES * has_spread
    found = {"count": Cell(f"{operation.count:,}", "", number=operation.count)}
    for statistic in ("mean", *percentiles, "throughput", "error_rate"):
        cell = cells.of_statistic(figure_of(operation, statistic), statistic, operation.tick)
        if cell.is_known:
            is_doubted = any(effect.covers(statistic) for effect in doubts)
            found[statistic] = cell._replace(reliable=False) if is_doubted else cell
    if ratio := report.against_fastest.get(operation.name):
        is_fastest = operation.name == next(iter(report.against_fastest))
        found["relative"] = Cell("fastest", "", number=1.0) if is_fastest else cells.of_multiple(ratio)
    return Line(row, name, found)


def _is_of_use(column: str, lines: Sequence[Line], report: Summary) -> bool:
    found = [line.cells[column] for line in lines if column in line.cells]
    if column == "error_rate":  # with no failure, the line on what was measured says so
        return any(cell.number for cell in found) or bool(found and _are_failures_in_doubt(lines, report))
    if report.is_benchmark and column in USUAL_PERCENTILES and not report.percentiles and len(lines) > 1:
        return 2 * sum(cell.reliable for cell in found) >= len(lines)
    return bool(found)


def _are_failures_in_doubt(lines: Sequence[Line], report: Summary) -> bool:
    return any(each.covers("error_rate") for line in lines for each in report.doubts(line.row.operation.name))
