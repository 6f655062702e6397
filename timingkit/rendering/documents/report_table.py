"""A report's table: the columns that suit it, and a row for each operation."""

from __future__ import annotations

import math
from collections.abc import Iterator

from timingkit.analysis.report.ranking import rankings
from timingkit.analysis.report.summary import Operation, Profile, Summary, figure_of
from timingkit.events.benchmark_details import group_of
from timingkit.model import thresholds
from timingkit.model.estimate import Estimate
from timingkit.model.formatting import duration
from timingkit.model.statistics import ERROR_RATE, MEAN, P50, P95, THROUGHPUT, USUAL_PERCENTILES, Statistic
from timingkit.rendering import cells
from timingkit.rendering.document import Bar, Cell, Column, Importance, Row, Table
from timingkit.rendering.names import ShortNames, in_its_group

_MOST_TRACED_ROWS = 12  # A pattern can match hundreds of functions.
_SELF = Column("self time", Importance.LEADING, short_heading="self")
_COUNT = Column("count")
_AGAINST_FASTEST = Column("vs fastest", Importance.LEADING)


class ReportTable:
    """It keeps what each row and column stands for, which the rest of the report's document asks about."""

    def __init__(self, report: Summary) -> None:
        self.report = report
        self.rankings = rankings(report)
        # The tree of calls says all that there is to say of what ran once.
        sampled = [each for name, each in report.operations.items() if not report.profiles[name].ran_once]
        self.names = ShortNames(each.name for each in sampled)
        statistics = [MEAN, *(report.percentiles or USUAL_PERCENTILES), THROUGHPUT, ERROR_RATE]
        self._columns = {statistic: self._column(statistic) for statistic in statistics}
        rows = [self._row(each) for each in sampled]
        self.statistics = [each for each in statistics if self._is_of_use(each, rows)]
        self._shown = list(self._shown_columns(rows))
        self.rows = [self._as_shown(row) for row in rows]
        self.total = self._as_shown(self._row(report.all_requests))._replace(bar=None) if report.all_requests else None
        self.all_rows = [*self.rows, self.total] if self.total else self.rows

    def table(self) -> Table | None:
        if not self.rows:
            return None
        has_bars = sum(row.bar is not None for row in self.rows) > 1
        return Table(
            noun="benchmark" if self.report.is_benchmark else "operation",
            columns=self._shown,
            rows=self.rows,
            total=self.total,
            note=self.names.note,
            bars_beside=self._columns[MEAN] if has_bars else None,
            most_rows_in_brief=_MOST_TRACED_ROWS if self.report.is_traced else None,
            has_few_values=self.report.is_benchmark,
        )

    def cell(self, row: Row, statistic: Statistic) -> Cell | None:
        return row.cells.get(self._columns[statistic]) if statistic in self._columns else None

    def operation(self, row: Row) -> Operation:
        return self.report.operations.get(row.name) or self.report.all_requests  # type: ignore[return-value]

    def profile(self, row: Row) -> Profile:
        return self.report.profiles[row.name]

    @property
    def requests(self) -> Row | None:
        """This is the row that stands for all the requests, if one does."""
        kinds = [row for row in self.rows if self.profile(row).is_request and self.cell(row, MEAN)]
        return self.total or (kinds[0] if len(kinds) == 1 else None)

    @property
    def rows_that_matter(self) -> list[Row]:
        """No run is made longer for the sake of a rare operation."""
        counts = [self.operation(row).count for row in self.rows]
        fewest = 0 if self.report.is_benchmark else thresholds.RARE_OPERATION * sum(counts)
        return [row for row in self.all_rows if self.operation(row).count >= min(fewest, max(counts))]

    @property
    def is_about_means(self) -> bool:
        """Whether the answer rests on the means. A gate has its own figures, and a profile its totals."""
        is_a_profile = self.report.is_batch_job or (self.report.is_traced and not self.requests)
        return not (self.report.judgements or is_a_profile)

    def _column(self, statistic: Statistic) -> Column:
        if statistic in (MEAN, P95):
            return Column(statistic.heading, Importance.LEADING)
        if statistic == THROUGHPUT:
            return Column(statistic.heading, Importance.MINOR, short_heading="per s")
        if statistic == P50 and not self.report.percentiles:
            return Column(statistic.heading, Importance.OPTIONAL)
        return Column(statistic.heading, counts_failures=statistic == ERROR_RATE)

    def _row(self, operation: Operation) -> Row:
        name = operation.name
        has_spread = operation.count > 1 and not self.report.profiles[name].is_averaged
        self_time = Cell(duration(operation.self_time), number=operation.self_time)
        found = {_COUNT: cells.of_count(operation.count), _SELF: self_time}
        for statistic, column in self._columns.items():
            cell = cells.of_statistic(figure_of(operation, statistic), statistic, operation.tick)
            if cell.is_known and (has_spread or self.report.percentiles or not statistic.quantile):
                found[column] = cell
        summed_mean = self.report.profiles[name].summed_mean
        if summed_mean is not None:  # Its first calls may be unlike the rest.
            found = {
                column: cell for column, cell in found.items() if column in (_COUNT, _SELF, self._columns[ERROR_RATE])
            }
            found[self._columns[MEAN]] = Cell(duration(summed_mean, 2), number=summed_mean)
            return Row(name, self.names[name], found)
        group = group_of(name, self.report.details)
        if name in self.rankings.get(group, ()):
            found[_AGAINST_FASTEST] = self._against_the_fastest(name, self.rankings[group])
        mean = operation.mean
        bar = Bar(mean.low, mean.value, mean.high) if mean.value > 0 else None
        return Row(name, in_its_group(self.names[name], group), found, bar)

    def _against_the_fastest(self, name: str, ranking: dict[str, Estimate]) -> Cell:
        if name == next(iter(ranking)):
            return Cell("fastest", number=1.0)
        ratio = ranking[name]
        cell = cells.of_factor(ratio, "×")
        return cell if math.isfinite(ratio.high) else cell._replace(interval="")

    def _is_of_use(self, statistic: Statistic, rows: list[Row]) -> bool:
        report = self.report
        found = [cell for row in rows if (cell := self.cell(row, statistic))]
        if statistic == ERROR_RATE:  # With no failure, the line on what was measured says so.
            is_in_doubt = any(finding.effect.bears_on(statistic) for finding in report.findings)
            return any(cell.number or is_in_doubt for cell in found)
        if statistic == THROUGHPUT and report.is_traced and report.is_batch_job:
            return False
        if report.is_benchmark and statistic.quantile and not report.percentiles and len(rows) > 1:
            return 2 * sum(cell.reliable for cell in found) >= len(rows)
        return bool(found)

    def _shown_columns(self, rows: list[Row]) -> Iterator[Column]:
        yield _COUNT
        if self.report.is_traced:
            yield _SELF
        for statistic in self.statistics:
            yield self._columns[statistic]
            if statistic == MEAN and any(_AGAINST_FASTEST in row.cells for row in rows):
                yield _AGAINST_FASTEST

    def _as_shown(self, row: Row) -> Row:
        return row._replace(cells={column: row.cells[column] for column in self._shown if column in row.cells})
