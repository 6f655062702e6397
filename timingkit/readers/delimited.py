"""Finds the delimiter and the header of a text table. `delimited_table` loads its columns."""

from __future__ import annotations

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import fields
from timingkit.readers.delimited_table import VALUE, DelimitedTable, is_comment
from timingkit.readers.document import MAX_LINE_BYTES, Document
from timingkit.readers.headings import MOST_TITLE_ROWS, is_duration_heading
from timingkit.readers.rows import SAMPLE_ROWS, Rows, is_column_number

# By judgement. A delimiter's score is the share of the lines that it splits.
_LOWEST_SCORE = 0.3
_COMMA_HANDICAP = 0.1  # a comma may be a decimal mark
_OFTEN_EMPTY = 0.1  # of a column's cells
_LONGEST_VALUE = 200  # characters

_NO_DELIMITER = "\x1f"
_W3C_HEADER = re.compile(r"#Fields: *(\S.*)")  # as IIS and CloudFront write
_W3C_NAMES = {"cs-method": "method", "cs-uri-stem": "url", "sc-status": "status", "cs-host": "host"}
_DECIMAL_COMMA_OR_NONE = re.compile(r"[\d.]+(,\d+)?\s*[a-zµ]*|[^,]*")
_VALUE_WITH_SPACES = re.compile(  # such as "1 234,5" or "1 m 2.5 s"
    rf"'?[-+]?\d{{1,3}}([ \xa0]\d{{3}})+([.,]\d+)?\s*\w*|([\d.,'+-]+\s*({'|'.join(UNIT_SECONDS)})\b\s*)+[\d:.]*",
    re.IGNORECASE,
)


class _SampledRow(NamedTuple):
    line: int
    cells: list[str]


def open_rows(document: Document) -> Rows:
    """With no header, the columns are named by their numbers."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    head = document.head()
    for line in head[:MOST_TITLE_ROWS]:
        if w3c_header := _W3C_HEADER.match(line):
            return _w3c_rows(document, w3c_header[1])

    def holds_durations(heading: str) -> bool:
        return heading == document.hints.duration or is_duration_heading(heading)

    delimiter = _likeliest_delimiter(head)
    sample = [row for row in _first_rows(head, delimiter) if any(row.cells) and not is_comment(row.cells)]
    if not sample:
        document.refuse("has no rows. Check that the tool wrote its results there.")
    widest = max(len(row.cells) for row in sample)
    spaced = _spaced_rows(document, head, widest, holds_durations)
    if spaced is not None:
        return spaced

    top, header = _find_header(sample, holds_durations)
    top_line = sample[top].line
    header_rows = 1 if header else 0
    body = [row.cells for row in sample[top + header_rows :]]
    if header:
        headings = tuple(heading or f"column {number}" for number, heading in enumerate(header, 1))
    else:
        headings = fields.numbered_headings(len(body[0]))
    table = DelimitedTable(
        document,
        delimiter=delimiter,
        first_line=top_line + header_rows,
        header=headings,
        fewest_cells=_fewest_cells(body, len(headings)),
        sample=body,
    )
    rows = table.rows()
    for number, line in enumerate(head[: top_line - 1], 1):
        is_title = re.search(r"\w", line) and not line.lower().startswith("sep=")
        if is_title:
            rows.passed_over[number] = None
    return rows


def _w3c_rows(document: Document, declared: str) -> Rows:
    names = re.sub(r"\bdate\stime\b", "end", declared).split()
    headings = [_W3C_NAMES.get(name, name) for name in names]
    return fields.open_rows(document, headings, lambda cells: len(cells) == len(headings) and cells[0][0] != "#")


def _fewest_cells(body: list[list[str]], width: int) -> int:
    """Some editors strip empty cells from the end of a row, so a last column that is often empty may be absent."""
    while width > 1:
        empty = sum(len(row) < width or not row[width - 1] for row in body)
        if empty <= 1 + _OFTEN_EMPTY * len(body):
            break
        width -= 1
    return width


def _spaced_rows(
    document: Document, head: list[str], delimited_width: int, holds_durations: Callable[[str], bool]
) -> Rows | None:
    """Splits at spaces if there is no other delimiter, or if that does not give the column that was asked for."""
    stripped = (line.strip() for line in head[:SAMPLE_ROWS])
    lines = [line for line in stripped if line and not line.startswith("#")]
    if not lines:
        return None
    split = [fields.split(line) for line in lines]
    width = fields.commonest_width(split[1:] or split)
    wanted = document.hints.duration or ""
    is_asked_for = is_column_number(wanted, width) and int(wanted) > delimited_width
    single_values = sum(bool(_VALUE_WITH_SPACES.fullmatch(line[:_LONGEST_VALUE])) for line in lines)
    has_only_spaces = delimited_width == 1 and width > 1 and 2 * single_values < len(lines)
    if not (is_asked_for or has_only_spaces):
        return None
    header = fields.numbered_headings(width)
    for position, cells in enumerate(split[:MOST_TITLE_ROWS]):
        has_only_words = len(cells) == width and not any(VALUE.match(fields.bare(cell)) for cell in cells)
        if has_only_words and (position == 0 or any(map(holds_durations, cells))):
            header = tuple(cells)
            break
    return fields.open_rows(document, header, lambda cells: len(cells) == width)


def _first_rows(head: list[str], delimiter: str) -> list[_SampledRow]:
    reader = csv.reader((line + "\n" for line in head), delimiter=delimiter, skipinitialspace=True)
    rows = []
    with contextlib.suppress(csv.Error):
        for row in itertools.islice(reader, SAMPLE_ROWS):
            cells = [cell.strip() for cell in row]
            rows.append(_SampledRow(reader.line_num, cells))
    return rows


def _likeliest_delimiter(head: list[str]) -> str:
    scores = {}
    for delimiter in "\t;|,":
        is_split = Counter(len(row.cells) > 1 for row in _first_rows(head, delimiter) if any(row.cells))
        scores[delimiter] = is_split[True] / max(is_split.total(), 1)
    best = max(scores, key=lambda each: scores[each] if each == "," else scores[each] + _COMMA_HANDICAP)
    if scores[best] < _LOWEST_SCORE:
        return _NO_DELIMITER
    if best == "," and all(_DECIMAL_COMMA_OR_NONE.fullmatch(line.strip()) for line in head[:SAMPLE_ROWS]):
        return _NO_DELIMITER
    return best


def _find_header(sample: list[_SampledRow], holds_durations: Callable[[str], bool]) -> tuple[int, list[str]]:
    """Gives the header's position and cells, or the position of the first row of data and no cells."""
    rows = [row.cells for row in sample[:MOST_TITLE_ROWS]]
    filled = [sum(map(bool, row)) for row in rows]
    usual = sorted(filled)[len(filled) // 2]
    is_full = [2 * count > usual for count in filled]  # A title fills few cells.
    is_data = [any(VALUE.match(cell) for cell in row) for row in rows]
    for position, row in enumerate(rows):
        if is_full[position] and not is_data[position] and any(map(holds_durations, row)):
            return position, row
    first_data = next((position for position in range(len(rows)) if is_data[position] and is_full[position]), 1)
    if first_data and is_full[first_data - 1]:
        return first_data - 1, rows[first_data - 1]
    if first_data < len(rows):
        return first_data, []
    return 0, rows[0]
