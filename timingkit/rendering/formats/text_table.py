"""Fits a document's table to the terminal."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from rich.cells import cell_len

from timingkit.model.formatting import count_of
from timingkit.rendering.document import Cell, Column, Importance, Table
from timingkit.rendering.formats import text_layout
from timingkit.rendering.formats.text_layout import TextColumn, wrapped

_EMPTY = Cell("")
_Choice = dict[Column, bool]
"""This has the columns to show, and whether each has its margins."""


class FittedTable:
    """To put more names beside their figures, the optional columns make way, and then the lesser columns' margins."""

    def __init__(self, table: Table | None, verbose: bool) -> None:
        self._table = table or Table(noun="", columns=(), rows=())
        self._verbose = verbose
        rows = self._table.rows if verbose else self._table.rows[: self._table.most_rows_in_brief]
        self._rows = dataclasses.replace(self._table, rows=rows).all_rows
        self._chosen = self._best_choice() if self._rows else {}
        cells = [(cell, column) for column in self._chosen for cell in self._cells(column)]
        self.has_marks = not all(cell.reliable for cell, _ in cells)
        self.has_margins = any(self._chosen[column] and self._margin(cell) for cell, column in cells)
        self.shows_failures = any(column.counts_failures for column in self._chosen)
        self.hidden = [column.heading for column in self._table.columns if column not in self._chosen]
        if more := len(self._table.rows) - len(rows):
            self.hidden.append(count_of(more, f"more {self._table.noun}"))

    def lines(self) -> list[str]:
        if not self._chosen:
            return []
        labels = [row.label for row in self._rows]
        return wrapped(self._table.note) + text_layout.table(self._table.noun, labels, self._drawn(self._chosen))

    def _best_choice(self) -> _Choice:
        if self._verbose:  # It has the limits under each value instead.
            return dict.fromkeys(self._table.columns, False)
        everything = dict.fromkeys(self._table.columns, True)
        fewer = {column: True for column in everything if column.importance > Importance.OPTIONAL}
        plainer = {column: column.importance == Importance.LEADING for column in fewer}
        best = max(everything, fewer, plainer, key=self._merit)
        bare = dict.fromkeys(best, False)
        narrowest = {column: False for column in bare if column.importance != Importance.MINOR}
        return next((each for each in (best, bare) if self._room(each) >= 0), narrowest)

    def _room(self, choice: _Choice) -> int:
        return text_layout.room_beside(self._drawn(choice))

    def _merit(self, choice: _Choice) -> tuple[bool, int]:
        room = self._room(choice)
        return room >= 0, sum(cell_len(row.label) <= room for row in self._rows)

    def _cells(self, column: Column) -> list[Cell]:
        return [row.cells.get(column, _EMPTY) for row in self._rows]

    def _margin(self, cell: Cell) -> str:
        return cell.margin if cell.reliable or self._table.has_few_values else ""

    def _drawn(self, choice: _Choice) -> list[TextColumn]:
        return [each for column, has_margins in choice.items() for each in self._drawn_column(column, has_margins)]

    def _drawn_column(self, column: Column, has_margins: bool) -> Iterator[TextColumn]:
        cells = self._cells(column)
        values = [cell.value for cell in cells]
        intervals = [cell.interval for cell in cells]
        margins = [self._margin(cell) if has_margins else "" for cell in cells]
        suffixes = [
            margin if cell.reliable else f"{margin} !".strip() for margin, cell in zip(margins, cells, strict=True)
        ]
        if column.with_limits:
            yield TextColumn(column.heading, values, suffixes)
            yield TextColumn("interval", intervals)
        elif self._verbose:
            yield TextColumn(column.heading, values, suffixes, below=intervals)
        else:
            yield TextColumn(
                column.heading if has_margins else column.short_heading or column.heading, values, suffixes
            )
