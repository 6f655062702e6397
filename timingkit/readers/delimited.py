"""Finds the delimiter and the header of a text table, and loads its columns."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.csv

from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import fields
from timingkit.readers.document import MAX_LINE_BYTES, Document, count_of
from timingkit.readers.headings import ANOTHER_HEADER, is_duration_heading
from timingkit.readers.rows import SAMPLE_ROWS, Rows, strings

_NO_DELIMITER = "\x1f"
_MOST_TITLE_ROWS = 40
_MOST_STATUSES = 8
_BLOCK_BYTES = 512 << 10
_END = "\x1eend of file"
_VALUE = re.compile(r"'?[-+]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s*[nuµμm]?s?$|\d+[-/.: ]\w+[-/.: ]\d", re.IGNORECASE)
_W3C_HEADER = re.compile(r"#Fields: *(\S.*)")  # as IIS and CloudFront write
_W3C_NAMES = {"cs-method": "method", "cs-uri-stem": "url", "sc-status": "status", "cs-host": "host"}
_ONE_VALUE = re.compile(
    rf"'?[-+]?\d{{1,3}}([ \xa0]\d{{3}})+([.,]\d+)?\s*\w*|([\d.,'+-]+\s*({'|'.join(UNIT_SECONDS)})\b\s*)+[\d:.]*",
    re.IGNORECASE,
)


def open_rows(document: Document) -> Rows:
    """With no header, the columns are named by their numbers."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    head = document.head()
    if named := next(filter(None, map(_W3C_HEADER.match, head[:_MOST_TITLE_ROWS])), None):
        headings = [_W3C_NAMES.get(each, each) for each in re.sub(r"\bdate\stime\b", "end", named[1]).split()]
        return fields.open_rows(document, headings, lambda each: len(each) == len(headings) and each[0][0] != "#")

    def is_wanted(heading: str) -> bool:
        return heading == document.hints.duration or is_duration_heading(heading)

    delimiter = _delimiter(head)
    sample = [(line, row) for line, row in _parse(head, delimiter) if any(row) and not _is_comment(row)]
    if not sample:
        document.refuse("has no rows. Check that the tool wrote its results there.")
    if (spaced := _spaced_rows(document, head, max(len(row) for _, row in sample), is_wanted)) is not None:
        return spaced
    first, header = _find_header(sample, is_wanted)
    body = [row for _, row in sample[first + bool(header) :]]
    first_line = sample[first][0] + bool(header)
    header = header or [str(number + 1) for number in range(len(body[0]))]
    header = [heading or f"column {number}" for number, heading in enumerate(header, 1)]
    needed = len(header)
    # Some editors strip empty cells from the end of a row, so a column that is often empty may be absent.
    while needed > 1 and sum(len(row) < needed or not row[needed - 1] for row in body) > 1 + len(body) / 10:
        needed -= 1
    titles = [
        n
        for n, line in enumerate(head[: sample[first][0] - 1], 1)
        if re.search(r"\w", line) and line[:4].lower() != "sep="
    ]
    rows = _Table(document, delimiter, first_line, tuple(header), needed, body).rows()
    rows.passed_over.update(dict.fromkeys(titles))
    return rows


def _spaced_rows(document: Document, head: list[str], columns: int, is_wanted: Callable[[str], bool]) -> Rows | None:
    """Where there is no other delimiter, or it does not give the column that was asked for."""
    lines = [line.strip() for line in head[:SAMPLE_ROWS] if line.strip() and not line.lstrip().startswith("#")]
    split = [fields.split(line) for line in lines]
    wanted = document.hints.duration or ""
    width = Counter(map(len, split[1:] or split)).most_common(1)[0][0] if split else 0
    is_asked_for = re.fullmatch("[0-9]{1,4}", wanted) and columns < int(wanted) <= width
    is_one_value = 2 * sum(bool(_ONE_VALUE.fullmatch(line[:200])) for line in lines) >= len(lines)
    if not (is_asked_for or (columns == 1 and width > 1 and not is_one_value)):
        return None
    headers = [
        each
        for each in split[:_MOST_TITLE_ROWS]
        if len(each) == width and not any(map(_VALUE.match, map(fields.bare, each)))
    ]
    header = next((each for each in headers if any(map(is_wanted, each)) or each is split[0]), None)
    return fields.open_rows(document, header or fields.numbered(width), lambda each: len(each) == width)


def _parse(head: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader((line + "\n" for line in head), delimiter=delimiter, skipinitialspace=True)
    rows = []
    with contextlib.suppress(csv.Error):
        for row in itertools.islice(reader, SAMPLE_ROWS):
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
    lines = [line.strip() for line in head[:SAMPLE_ROWS] if line.strip()]
    decimal_commas = all(re.fullmatch(r"[\d.]+(,\d+)?\s*[a-zµ]*|[^,]*", line) for line in lines)
    return _NO_DELIMITER if scores[best] < 0.3 or (best == "," and decimal_commas) else best


def _find_header(sample: list[tuple[int, list[str]]], is_wanted: Callable[[str], bool]) -> tuple[int, list[str]]:
    """The position of the header, or of the first row of data if there is none."""
    rows = [row for _, row in sample[:_MOST_TITLE_ROWS]]
    filled = [sum(map(bool, row)) for row in rows]
    usual = sorted(filled)[len(filled) // 2]
    is_data = [any(_VALUE.match(cell) for cell in row) for row in rows]
    for position, row in enumerate(rows):
        if not is_data[position] and 2 * filled[position] > usual and any(map(is_wanted, row)):
            return position, row
    first = next((position for position in range(len(rows)) if is_data[position] and 2 * filled[position] > usual), 1)
    if first and 2 * filled[first - 1] > usual:
        return first - 1, rows[first - 1]
    return (first, []) if first < len(rows) else (0, rows[0])


@dataclasses.dataclass
class _Table:
    document: Document
    delimiter: str
    first_line: int
    header: tuple[str, ...]
    needed: int
    sample: list[list[str]]

    def rows(self) -> Rows:
        data = self.document.data
        self._offset = 0
        for _ in range(self.first_line - self.document.first_line):
            self._offset = data.find(b"\n", self._offset) + 1 or len(data)
        self._passed_over: dict[int, str | None] = {}
        rows = Rows(self.document, self.header, self._load, self._line_of, self.delimiter, self.sample)
        rows.passed_over = self._passed_over
        rows.following = lambda piece: dataclasses.replace(self, document=piece, first_line=piece.first_line).rows()
        return rows

    def _load(self, positions: list[int]) -> list[Any]:
        document = self.document
        data = self.document.data
        lines = document.first_line + document.newlines - self.first_line + (not data.endswith(b"\n"))
        # Arrow is many times faster, but takes no stray quote, padding or ragged row, and names no line.
        if f'{self.delimiter} "'.encode() not in data[: 1 << 18] and (len(self.header) > 1 or b"#" not in data):
            with contextlib.suppress(pa.ArrowInvalid):
                if len((table := self._load_with_arrow(positions, regular=True))[0]) == lines:
                    return table
            with contextlib.suppress(pa.ArrowInvalid):
                if (count_of(data, b'"') - data.count(b'"', 0, self._offset)) % 2 == 0:
                    return self._load_with_arrow(positions, regular=False)
        columns: list[list[str]] = [[] for _ in positions]
        for _, row in self._rows():
            for column, position in zip(columns, positions, strict=True):
                column.append(row[position] if position < len(row) else "")
        return [strings(column) for column in columns]

    def _load_with_arrow(self, positions: list[int], regular: bool) -> list[Any]:
        """`regular` bets on one row to a line, and on columns that go on as they began."""
        names = [str(position) for position in range(len(self.header))]
        types = {names[position]: self._likely_type(position) if regular else pa.string() for position in positions}
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(self.document.data)[self._offset :]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=not regular),
            pyarrow.csv.ConvertOptions(
                check_utf8=not self.document.data.endswith(b"\n"),
                include_columns=list(types),
                column_types=types,
                null_values=[],
            ),
        )
        return [table[name] for name in types]

    def _likely_type(self, position: int) -> Any:
        cells = {row[position] if position < len(row) else "" for row in self.sample}
        if len(self.sample) < SAMPLE_ROWS // 2:
            return pa.string()
        is_status = len(cells) <= _MOST_STATUSES and any(re.fullmatch(r"[2-5]0[0-4]", cell) for cell in cells)
        if is_status or not any(map(_VALUE.match, cells)):
            return pa.dictionary(pa.int32(), pa.string())
        return pa.int64() if all(re.fullmatch(r"0|[1-9][0-9]*", cell) for cell in cells) else pa.string()

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        raw = io.BytesIO(self.document.data)
        raw.seek(self._offset)
        lines = itertools.chain(io.TextIOWrapper(raw, "utf-8", "replace", "\n"), [_END])
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = self.first_line
        with contextlib.suppress(csv.Error):
            for row in reader:
                if row and row[-1].endswith(_END):
                    if row == [_END]:
                        return
                    break
                if row and self._fits(row, line):
                    yield line, row
                line = self.first_line + reader.line_num
        problem = "a quotation mark is never closed. Correct or delete the row."
        if line != self.document.unfinished_line:
            self.document.refuse_at(f"line {line}", problem)
        self._passed_over[line] = problem

    def _fits(self, row: list[str], line: int) -> bool:
        width = len(self.header)
        fits = self.needed <= len(row) <= width or not "".join(row[width if len(row) > width else 0 :]).strip()
        if fits and not (len(row) == 1 and _is_comment(row)):
            return True
        if not _is_comment(row) and any(map(is_duration_heading, row)) and not any(map(_VALUE.match, row)):
            self.document.refuse_at(f"line {line}", ANOTHER_HEADER)
        problem = f"expected {width} cells, but found {len(row)}. A cell that holds the delimiter needs quotes."
        self._passed_over[line] = None if _is_comment(row) else problem
        return False

    def _line_of(self, row: int) -> int:
        return next(itertools.islice(self._rows(), row, None), (self.first_line + row, []))[0]
