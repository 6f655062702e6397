"""One screen of a live display. It has a line for each row, and never scrolls."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping

from rich.cells import cell_len, set_cell_size

from timingkit.rendering.document import Cell, Column, Importance, Section, Table
from timingkit.rendering.escaping import printable
from timingkit.rendering.formats.text_layout import GAP

_NARROWEST_NAME = 20
_MOST_NOTICES = 4
_LINES_BESIDE_THE_ROWS = 4


def waiting(why: str, width: int) -> list[str]:
    return textwrap.wrap(printable(f"Waiting. {why}"), width)


def lines(section: Section, width: int, height: int | None) -> list[str]:
    notices = section.notices.main[:_MOST_NOTICES]
    below = [line for notice in notices for line in textwrap.wrap(printable(str(notice)), width)]
    if not section.table:
        return below
    room_for_rows = height and max(height - len(below) - _LINES_BESIDE_THE_ROWS, 1)
    table = _table(section.table, width, room_for_rows)
    return [*table, "", *below] if below else table


def _table(table: Table, width: int, most_rows: int | None) -> list[str]:
    """The total is the last row to give way."""
    totals = [table.total] if table.total else []
    rows = [*table.rows[: most_rows and max(most_rows - len(totals), 0)], *totals]
    headings = {column: column.heading for column in table.columns}
    texts = [{column: _text(row.cells.get(column)) for column in table.columns} for row in rows]
    labels = [printable(row.label) for row in rows]
    widths = {column: max(len(line[column]) for line in [headings, *texts]) + GAP for column in table.columns}
    longest = max(map(cell_len, [table.noun, *labels]))
    for column in sorted(table.columns, key=lambda each: each.importance):
        if column.importance < Importance.LEADING and width - sum(widths.values()) < min(longest, _NARROWEST_NAME):
            del widths[column]
    room = max(min(longest, width - sum(widths.values())), 1)

    def line(label: str, cells: Mapping[Column, str]) -> str:
        return _fitted(label, room) + "".join(cells[column].rjust(size) for column, size in widths.items())

    legend = "! marks a figure that is not reliable."
    if left_out := len(table.all_rows) - len(rows):
        legend = f"{left_out:,} more do not fit. {legend}"
    return [line(table.noun, headings), *map(line, labels, texts), legend]


def _text(cell: Cell | None) -> str:
    if not cell:
        return ""
    return cell.value if cell.reliable else f"{cell.value}!"


def _fitted(name: str, room: int) -> str:
    """The end is kept, since that is where labels and routes differ."""
    while cell_len(name) > room:
        name = f"…{name[2:]}"
    return set_cell_size(name, room)
