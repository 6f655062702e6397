"""Loads the columns of a text table whose delimiter and header are known."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.csv

from timingkit.readers.document import HEAD_BYTES, Document, PassedOver, count_byte
from timingkit.readers.headings import ANOTHER_HEADER, is_duration_heading
from timingkit.readers.rows import SAMPLE_ROWS, Rows, strings

VALUE = re.compile(r"'?[-+]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s*[nuµμm]?s?$|\d+[-/.: ]\w+[-/.: ]\d", re.IGNORECASE)
"""Matches a number, a duration or a date, none of which is a heading."""
_MOST_STATUSES = 8  # by judgement: a column with more different numbers holds no HTTP statuses
_BLOCK_BYTES = 512 << 10  # what each of Arrow's threads parses at a time
_END = "\x1eend of file"  # This line follows the data. If it ends up inside a cell, a quotation was never closed.


def is_comment(row: list[str]) -> bool:
    return row[0].lower().startswith("sep=") or (row[0].startswith("#") and not any(row[1:]))


@dataclasses.dataclass
class DelimitedTable:
    document: Document
    delimiter: str
    first_line: int
    """The rows begin on this line of the file."""
    header: tuple[str, ...]
    fewest_cells: int
    sample: list[list[str]]

    def __post_init__(self) -> None:
        data = self.document.data
        self._passed_over: PassedOver = {}
        self._offset = 0
        for _ in range(self.first_line - self.document.first_line):
            self._offset = data.find(b"\n", self._offset) + 1 or len(data)

    def rows(self) -> Rows:
        return Rows(
            self.document,
            self.header,
            load=self._load,
            line_of=self._line_of,
            syntax=self.delimiter,
            sample=self.sample,
            passed_over=self._passed_over,
            following=self._rows_of_piece,
        )

    def _rows_of_piece(self, piece: Document) -> Rows:
        return dataclasses.replace(self, document=piece, first_line=piece.first_line).rows()

    def _load(self, positions: list[int]) -> list[Any]:
        """Arrow is many times faster than `csv`, but takes no stray quote, padding or ragged row, and names no line."""
        data = self.document.data
        has_padded_quotes = f'{self.delimiter} "'.encode() in data[:HEAD_BYTES]
        may_hide_comments = len(self.header) == 1 and b"#" in data
        if not (has_padded_quotes or may_hide_comments):
            with contextlib.suppress(pa.ArrowInvalid):
                columns = self._load_with_arrow(positions, regular=True)
                if len(columns[0]) == self._count_of_lines():
                    return columns
            with contextlib.suppress(pa.ArrowInvalid):
                quotes = count_byte(data, b'"') - data.count(b'"', 0, self._offset)
                if quotes % 2 == 0:
                    return self._load_with_arrow(positions, regular=False)
        return self._load_with_csv(positions)

    def _count_of_lines(self) -> int:
        document = self.document
        whole_lines = document.first_line + document.newlines - self.first_line
        return whole_lines if document.data.endswith(b"\n") else whole_lines + 1

    def _load_with_csv(self, positions: list[int]) -> list[Any]:
        columns: list[list[str]] = [[] for _ in positions]
        for _, row in self._numbered_rows():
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
        if len(self.sample) < SAMPLE_ROWS // 2:
            return pa.string()
        cells = {row[position] if position < len(row) else "" for row in self.sample}
        is_status = len(cells) <= _MOST_STATUSES and any(re.fullmatch(r"[2-5]0[0-4]", cell) for cell in cells)
        if is_status or not any(map(VALUE.match, cells)):
            return pa.dictionary(pa.int32(), pa.string())
        is_whole = all(re.fullmatch(r"0|[1-9][0-9]*", cell) for cell in cells)
        return pa.int64() if is_whole else pa.string()

    def _numbered_rows(self) -> Iterator[tuple[int, list[str]]]:
        raw = io.BytesIO(self.document.data)
        raw.seek(self._offset)
        text = io.TextIOWrapper(raw, encoding="utf-8", errors="replace", newline="\n")
        reader = csv.reader(itertools.chain(text, [_END]), delimiter=self.delimiter, skipinitialspace=True)
        line = self.first_line
        with contextlib.suppress(csv.Error):
            for row in reader:
                if row and row[-1].endswith(_END):
                    if row == [_END]:
                        return
                    break
                if row and self._accept(row, line):
                    yield line, row
                line = self.first_line + reader.line_num
        problem = "a quotation mark is never closed. Correct or delete the row."
        if line != self.document.unfinished_line:
            self.document.refuse_at(f"line {line}", problem)
        self._passed_over[line] = problem

    def _accept(self, row: list[str], line: int) -> bool:
        """Says whether a row fits the header, and passes it over if it does not."""
        width = len(self.header)
        if len(row) > width:
            fits = not "".join(row[width:]).strip()
        else:
            fits = len(row) >= self.fewest_cells or not "".join(row).strip()
        if fits and not (len(row) == 1 and is_comment(row)):
            return True
        if is_comment(row):
            self._passed_over[line] = None
            return False
        if any(map(is_duration_heading, row)) and not any(map(VALUE.match, row)):
            self.document.refuse_at(f"line {line}", ANOTHER_HEADER)
        problem = f"expected {width} cells, but found {len(row)}. A cell that holds the delimiter needs quotes."
        self._passed_over[line] = problem
        return False

    def _line_of(self, row: int) -> int:
        lines = (line for line, _ in self._numbered_rows())
        return next(itertools.islice(lines, row, None), self.first_line + row)
