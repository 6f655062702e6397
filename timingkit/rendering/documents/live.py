"""A report as the section that a live display shows: every operation on one line, and only urgent findings."""

from __future__ import annotations

from timingkit.analysis.report.summary import Operation, Summary, figure_of
from timingkit.findings import catalogue
from timingkit.model.formatting import duration, percent
from timingkit.model.statistics import ERROR_RATE, MEAN, P50, P95, P99, THROUGHPUT
from timingkit.rendering import cells
from timingkit.rendering.document import Cell, Column, Headline, Importance, Notice, Notices, Row, Section, Table

_ALWAYS_SHOWN = (catalogue.FEW_FAILED.code, catalogue.IN_FLIGHT.code, catalogue.NO_EVENTS.code)
_COUNT = Column("count")
_MAX = Column("max", Importance.OPTIONAL)
_SHARE = Column("share", Importance.MINOR)
_SPEEDS = {
    THROUGHPUT: Column("per s", Importance.LEADING),
    MEAN: Column(MEAN.heading, Importance.LEADING),
    P50: Column(P50.heading, Importance.MINOR),
    P95: Column(P95.heading, Importance.LEADING),
    P99: Column(P99.heading, Importance.MINOR),
}
_FAILED = Column(ERROR_RATE.heading, Importance.LEADING)


def section(report: Summary) -> Section:
    """Those that took the most time come first."""
    operations = sorted(report.operations.values(), key=lambda each: -each.total)
    table = Table(
        noun="operation",
        columns=[_COUNT, *_SPEEDS.values(), _MAX, _SHARE, _FAILED],
        rows=list(map(_row, operations)),
        total=_row(report.all_requests) if report.all_requests else None,
    )
    urgent = [each for each in report.findings if each.severity == "problem" or each.code in _ALWAYS_SHOWN]
    return Section(
        title="",
        headline=Headline("good", ""),
        table=table if operations else None,
        notices=Notices([Notice(each.severity, each.operation or "", each.worded().message) for each in urgent]),
    )


def _row(operation: Operation) -> Row:
    found = {
        column: cells.of_statistic(figure_of(operation, statistic), statistic, operation.tick)
        for statistic, column in (_SPEEDS | {ERROR_RATE: _FAILED}).items()
    }
    found[_COUNT] = cells.of_count(operation.count)
    found[_MAX] = Cell(duration(operation.max, 2) if operation.max >= 0 else "")
    found[_SHARE] = Cell(percent(round(operation.share, 3)))
    return Row(operation.name, operation.name, found)
