"""Finds the delimiter and the header of a text table, and loads its columns."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from timingkit.readers.document import MAX_LINE_BYTES, Document
from timingkit.readers.rows import Rows, strings

_NO_DELIMITER = "\x1f"
_SAMPLE_ROWS, _MOST_TITLE_ROWS = 200, 40
_BLOCK_BYTES = 2 << 20
_END = "\x1eend of file"
_VALUE = re.compile(r"'?[-+]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s*[nuµμm]?s?$|\d+[-/.: ]\w+[-/.: ]\d", re.IGNORECASE)


def open_rows(document: Document, is_duration_heading: Callable[[str], bool]) -> Rows:
    """With no header, the columns are named by their numbers."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    head = document.head()
    delimiter = _delimiter(head)
    sample = [(line, row) for line, row in _parse(head, delimiter) if any(row) and not _is_comment(row)]
    if not sample:
        document.refuse("has no rows. Check that the tool wrote its results there.")
    first, header = _find_header(sample, is_duration_heading)
    body = [row for _, row in sample[first + bool(header) :]]
    first_line = sample[first][0] + bool(header)
    header = header or [str(number + 1) for number in range(len(body[0]))]
    header = [heading or f"column {number}" for number, heading in enumerate(header, 1)]
    needed = len(header)
    # Some editors strip empty cells from the end of a row, so a column that is often empty may be absent.
    while needed > 1 and sum(len(row) < needed or not row[needed - 1] for row in body) > 1 + len(body) / 10:
        needed -= 1
    table = _Table(document, delimiter, first_line, len(header), needed, body)
    return Rows(document, header, table.load, table.line_of, delimiter, body[0] if body else ())


def _parse(head: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    reader, rows = csv.reader((line + "\n" for line in head), delimiter=delimiter, skipinitialspace=True), []
    with contextlib.suppress(csv.Error):
        for row in itertools.islice(reader, _SAMPLE_ROWS):
            cells = [cell.strip() for cell in row]
            rows.append((reader.line_num, cells))
    return rows


def _is_comment(row: list[str]) -> bool:
    return row[0].lower().startswith("sep=") or (row[0].startswith("#") and not any(row[1:]))


def _delimiter(head: list[str]) -> str:
    scores = {}
    for delimiter in "\t;|,":  # the comma last, since it may be a decimal mark
        widths = Counter(len(row) for _, row in _parse(head, delimiter) if any(row))
        scores[delimiter] = sum(count for width, count in widths.items() if width > 1) / max(widths.total(), 1)
    best = max(scores, key=lambda delimiter: scores[delimiter] + 0.1 * (delimiter != ","))
    lines = [line.strip() for line in head[:_SAMPLE_ROWS] if line.strip()]
    decimal_commas = all(re.fullmatch(r"[\d.]+(,\d+)?\s*[a-zµ]*|[^,]*", line) for line in lines)
    return _NO_DELIMITER if scores[best] < 0.3 or (best == "," and decimal_commas) else best


def _find_header(
    sample: list[tuple[int, list[str]]], is_duration_heading: Callable[[str], bool]
) -> tuple[int, list[str]]:
    """The position of the header, or of the first row of data if there is none."""
    rows = [row for _, row in sample[:_MOST_TITLE_ROWS]]
    filled = [sum(map(bool, row)) for row in rows]
    usual = sorted(filled)[len(filled) // 2]
    is_data = [any(_VALUE.match(cell) for cell in row) for row in rows]
    for position, row in enumerate(rows):
        if not is_data[position] and 2 * filled[position] > usual and any(map(is_duration_heading, row)):
            return position, row
    first = next((position for position in range(len(rows)) if is_data[position] and 2 * filled[position] > usual), 1)
    if first and 2 * filled[first - 1] > usual:
        return first - 1, rows[first - 1]
    return (first, []) if first < len(rows) else (0, rows[0])


class _Table:
    def __init__(
        self, document: Document, delimiter: str, first_line: int, width: int, needed: int, sample: list[list[str]]
    ) -> None:
        self._document, self._delimiter, self._first_line = document, delimiter, first_line
        self._width, self._needed, self._sample, self._offset = width, needed, sample, 0
        for _ in range(first_line - 1):
            self._offset = document.data.find(b"\n", self._offset) + 1 or len(document.data)

    def load(self, positions: list[int]) -> list[Any]:
        data = self._document.data
        last_line = data[max(data.rfind(b"\n") + 1, self._offset) :].decode(errors="replace")
        if last_line.strip() and last_line.count(self._delimiter) + 1 < self._needed and '"' not in last_line:
            self._document.refuse_line(data.count(b"\n") + 1, "the line is cut off.")
        # Arrow is many times faster, but takes no stray quote, padding or ragged row, and names no line.
        if f'{self._delimiter} "'.encode() not in data[: 1 << 20]:
            with contextlib.suppress(pa.ArrowInvalid):
                table = self._load_with_arrow(positions, regular=True)
                if len(table[0]) == _count(data, self._offset, b"\n") + bool(last_line):
                    return table
            with contextlib.suppress(pa.ArrowInvalid):
                if _count(data, self._offset, b'"') % 2 == 0:
                    return self._load_with_arrow(positions, regular=False)
        columns: list[list[str]] = [[] for _ in positions]
        for _, row in self._rows():
            for column, position in zip(columns, positions, strict=True):
                column.append(row[position] if position < len(row) else "")
        return [strings(column) for column in columns]

    def _load_with_arrow(self, positions: list[int], regular: bool) -> list[Any]:
        """`regular` bets on one row to a line, and on columns that go on as they began."""
        names = [str(position) for position in range(self._width)]
        types = {names[position]: self._likely_type(position) if regular else pa.string() for position in positions}
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(self._document.data)[self._offset :]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=not regular),
            pyarrow.csv.ConvertOptions(
                check_utf8=not self._document.data.endswith(b"\n"),
                include_columns=list(types),
                column_types=types,
                null_values=[],
            ),
        )
        return [table[name] for name in types]

    def _likely_type(self, position: int) -> Any:
        cells = [row[position] if position < len(row) else "" for row in self._sample]
        if len(cells) >= _SAMPLE_ROWS // 2 and all(re.fullmatch(r"0|[1-9][0-9]*", cell) for cell in cells):
            return pa.int64()
        is_label = len(cells) >= _SAMPLE_ROWS // 2 and not any(map(_VALUE.match, cells))
        return pa.dictionary(pa.int32(), pa.string()) if is_label else pa.string()

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        raw = io.BytesIO(self._document.data)
        raw.seek(self._offset)
        lines = itertools.chain(io.TextIOWrapper(raw, "utf-8", "replace", "\n"), [_END])
        reader, line = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True), self._first_line
        with contextlib.suppress(csv.Error):
            for row in reader:
                if row and row[-1].endswith(_END):
                    if row == [_END]:
                        return
                    break
                if row:
                    yield line, self._checked(row, line)
                line = self._first_line + reader.line_num
        self._document.refuse_line(line, "a quotation mark is never closed. Correct or delete the row.")

    def _checked(self, row: list[str], line: int) -> list[str]:
        if (
            self._needed <= len(row) <= self._width
            or not "".join(row[self._width if len(row) > self._width else 0 :]).strip()
        ):
            return row
        if _is_comment(row):
            return []
        self._document.refuse_line(
            line,
            f"expected {self._width} cells, but found {len(row)}. Quote any cell that holds the delimiter, or "
            "delete the row.",
        )

    def line_of(self, row: int) -> int:
        return next(itertools.islice(self._rows(), row, None))[0]


def _count(data: bytes, offset: int, character: bytes) -> int:
    """`data.count`, several times faster."""
    view = np.frombuffer(data, np.uint8)
    blocks = (view[start : start + (1 << 18)] for start in range(offset, len(view), 1 << 18))
    return sum(int(np.count_nonzero(block == ord(character))) for block in blocks)
