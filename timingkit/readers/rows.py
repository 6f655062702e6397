"""A table of cells from any source, and the means to mark those that cannot be read."""

from __future__ import annotations

import copy
import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timingkit.findings import catalogue
from timingkit.model.formatting import listing
from timingkit.readers.categoricals import each_label, relabelled
from timingkit.readers.document import Document, PassedOver
from timingkit.readers.headings import heading_key

MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "undefined")
SAMPLE_ROWS = 200  # by judgement: enough rows to tell what each column holds
SECTION = "(section)"
"""This column counts the repeats of the header so far, if there are any."""
_LONGEST_QUOTE = 60  # characters of a cell that a message repeats


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


class _UnreadableCells(NamedTuple):
    rows: NDArray[np.intp]
    """They are numbered as they were loaded, before any was left out."""
    advice: str
    entry: catalogue.Entry

    @property
    def keeps_rows(self) -> bool:
        """A row with a bad timestamp borrows its neighbour's. Any other bad cell costs its row."""
        return self.entry is catalogue.ODD_TIMESTAMPS


@dataclass
class Rows:
    """One piece of a file, as a table. Its header and sample are there at once, and `select` loads its columns."""

    document: Document
    header: tuple[str, ...]
    load: Callable[[list[int]], list[Any]]
    """Gives the columns at some positions, as Arrow arrays."""
    line_of: Callable[[int], int]
    syntax: str
    """This is the delimiter, or else "json", "xml", "log" or "typed"."""
    sample: Sequence[Sequence[str]] = ()
    """The first rows tell formats and columns apart."""
    row_noun: str = "line"
    """A message gives a row's place with this word."""
    passed_over: PassedOver = field(default_factory=dict)
    following: Callable[[Document], Rows] | None = None
    """Lays out a later piece in the same way."""
    _columns: dict[str, Any] = field(default_factory=dict)
    _kept: NDArray[np.intp] | None = None
    """These are the numbers of the loaded rows that remain. It is None while all do."""
    _loaded: int = 0
    _unreadable: dict[str, _UnreadableCells] = field(default_factory=dict)

    @classmethod
    def of_lists(
        cls, document: Document, columns: dict[str, list[Any]], lines: Sequence[int], syntax: str, **more: Any
    ) -> Rows:
        cells = list(columns.values())

        def load(positions: list[int]) -> list[Any]:
            return [strings(cells[position]) for position in positions]

        tops = [_as_texts(column[:SAMPLE_ROWS]) for column in cells]
        sample = list(zip(*tops, strict=True))
        return cls(document, tuple(columns), load=load, line_of=lines.__getitem__, syntax=syntax, sample=sample, **more)

    def with_header(self, header: Sequence[str]) -> Rows:
        """Gives a copy whose first columns have these headings."""
        rows = copy.copy(self)
        rows.header = (*header[: len(self.header)], *self.header[len(header) :])
        return rows

    def where(self, mask: NDArray[np.bool_]) -> Rows:
        """Gives a view of only these rows. What is marked in it is marked in this table too."""
        rows = copy.copy(self)
        rows.keep(mask)
        return rows

    def find(self, *aliases: str) -> str | None:
        """Gives the heading that matches the earliest alias, whatever its case and punctuation."""
        headings = {heading_key(heading): heading for heading in reversed(self.header)}
        return next((headings[key] for key in map(heading_key, aliases) if key in headings), None)

    def has(self, *headings: str) -> bool:
        return all(self.find(heading) for heading in headings)

    def named(self, heading: str) -> str:
        """Finds a column that must be there, by its heading or its number."""
        found = heading if heading in self.header else self.find(heading)
        if found:
            return found
        if is_column_number(heading, len(self.header)):
            return self.header[int(heading) - 1]
        self.document.refuse(f"has no column {heading!r}. Its columns are {listing(self.header, 20)}.")

    def glance(self, heading: str) -> list[str]:
        """Gives the column's first cells, without those that are missing."""
        position = self.header.index(heading)
        ignored = (*MISSING, heading.lower())
        return [row[position] for row in self.sample if position < len(row) and row[position].lower() not in ignored]

    def select(self, *headings: str | None) -> None:
        """Loads those of these columns that the file has, leaving out blank rows and repeats of the header."""
        wanted = dict.fromkeys((*headings, self.header[0]))
        names = [name for name in wanted if name and name in self.header]
        columns = self.load([self.header.index(name) for name in names])
        self._columns = dict(zip(names, columns, strict=True))
        self._kept = None
        self._unreadable = {}
        self._loaded = len(self)
        if self.row_noun == "line" and self.syntax != "json":
            self.keep(~self._rows_holding(dict.fromkeys(names, "")))
        if names[0].isdecimal():  # With no header the columns are numbered, and a number is data.
            return
        repeats = self._rows_holding({name: name for name in names})
        if repeats.any():
            self.add(SECTION, np.cumsum(repeats))
            self.keep(~repeats)

    def _rows_holding(self, texts: dict[str, str]) -> NDArray[np.bool_]:
        """Finds the rows in which each of these columns holds just its text."""
        found = np.ones(len(self), bool)
        for name, text in texts.items():
            if not found.any() or not is_text(self[name]):
                return np.zeros(len(self), bool)
            trimmed = pc.utf8_trim(self[name], " \t\ufeff")
            found &= np.asarray(pc.fill_null(pc.equal(trimmed, text), False), bool)
        return found

    def add(self, heading: str, cells: Any) -> None:
        """Adds a column that a format works out from the selected ones. Its heading is in parentheses by custom."""
        self._columns = self._columns | {heading: pa.array(cells)}

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __contains__(self, heading: str) -> bool:
        return heading in self._columns

    def __getitem__(self, heading: str) -> Any:
        column = self._columns[heading]
        return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column

    def keep(self, mask: NDArray[np.bool_]) -> None:
        if not mask.all():
            self._kept = self._numbers_as_loaded(mask)
            self._columns = {name: column.filter(pa.array(mask)) for name, column in self._columns.items()}

    def _numbers_as_loaded(self, mask: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.flatnonzero(mask) if self._kept is None else self._kept[mask]

    def leave_out(self, mask: NDArray[np.bool_], entry: catalogue.Entry) -> None:
        """Drops these rows, and counts them in a finding."""
        self.document.tally(entry, int(mask.sum()), lambda: {"place": self.place(int(mask.argmax()))})
        self.keep(~mask)

    def missing(self, heading: str) -> NDArray[np.bool_]:
        if pa.types.is_dictionary(self._columns[heading].type):
            return each_label(self.text(heading), lambda text: text.lower() in MISSING)
        column = self[heading]
        missing = pc.is_null(column, nan_is_null=True)
        if is_text(column) and not pc.all(pc.ascii_is_decimal(column), skip_nulls=False).as_py():
            words = pc.ascii_lower(pc.utf8_trim_whitespace(column))
            missing = pc.or_kleene(missing, pc.is_in(words, pa.array(MISSING)))
        return np.array(missing, bool)

    def text(self, heading: str) -> pd.Categorical:
        encoded = self._columns[heading]
        if not pa.types.is_dictionary(encoded.type) or encoded.null_count:
            column = self[heading]
            if not (is_text(column) or pa.types.is_integer(column.type)):
                column = column.cast(pa.string())
            encoded = pc.dictionary_encode(column, null_encoding="encode")
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        try:
            texts = _as_texts(encoded.dictionary.to_pylist())
        except UnicodeDecodeError:  # The last line was cut inside a character.
            texts = [each.decode(errors="replace") for each in encoded.dictionary.cast(pa.large_binary()).to_pylist()]
        return relabelled(encoded.indices.to_numpy(), list(map(_normalised, texts)))

    def place(self, row: int) -> str:
        loaded_as = row if self._kept is None else int(self._kept[row])
        return f"{self.row_noun} {self.line_of(loaded_as)}"

    def _describe_cell(self, heading: str, row: int, advice: str) -> dict[str, str]:
        (cell,) = _as_texts([self[heading][row].as_py()])
        column = f"column {heading}" if heading.isdecimal() else heading
        return {"place": self.place(row), "problem": f"{column} is {cell.strip()[:_LONGEST_QUOTE]!r}. {advice}"}

    def refuse_cell(self, heading: str, row: int, advice: str) -> NoReturn:
        self.document.refuse_at(**self._describe_cell(heading, row, advice))

    def mark(
        self, heading: str, bad: NDArray[np.bool_], advice: str, entry: catalogue.Entry = catalogue.ODD_ROWS
    ) -> None:
        """Marks cells that cannot be read, for `settle` to account for."""
        self._unreadable[heading] = _UnreadableCells(self._numbers_as_loaded(bad), advice, entry)

    def settle(self) -> NDArray[np.bool_]:
        """Accounts for every line and row that is left out, and says which rows remain."""
        document = self.document
        for line, problem in sorted(self.passed_over.items()):
            document.pass_over(line, problem)
        remains = np.ones(len(self), bool)
        numbers = self._numbers_as_loaded(remains)
        # A row is counted once, so the cells that cost it come first.
        for heading, cells in sorted(self._unreadable.items(), key=lambda item: item[1].keeps_rows):
            if not len(cells.rows):
                continue
            bad = np.isin(numbers, cells.rows) & remains
            if bad[-1:].any() and self._is_unfinished(int(numbers[-1])):
                document.note(catalogue.CUT_LINE, line=document.unfinished_line)
                bad[-1] = False
                remains[-1] = False
            if bad.any():
                describe_first = functools.partial(self._describe_cell, heading, int(bad.argmax()), cells.advice)
                document.tally(cells.entry, int(bad.sum()), describe_first)
            if not cells.keeps_rows:
                remains &= ~bad
        return remains

    def _is_unfinished(self, row: int) -> bool:
        is_last_line = self.row_noun == "line" and row == self._loaded - 1
        return is_last_line and self.line_of(row) == self.document.unfinished_line


def is_column_number(text: str, columns: int) -> bool:
    """Columns are numbered from 1."""
    return bool(re.fullmatch(r"[0-9]{1,6}", text)) and 1 <= int(text) <= columns


def _as_texts(values: Sequence[Any]) -> list[str]:
    return ["" if value is None else str(value) for value in values]


def strings(values: Sequence[Any]) -> Any:
    """Makes an Arrow array of texts, in which None is empty."""
    texts = _as_texts(values)
    try:
        return pa.array(texts, pa.large_string())
    except UnicodeEncodeError:  # JSON can spell half a character.
        return pa.array([text.encode(errors="backslashreplace").decode() for text in texts], pa.large_string())


def _normalised(text: str) -> str:
    """Texts that look the same become the same."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()
