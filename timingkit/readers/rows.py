"""A table of cells from any source, and the means to mark those that cannot be read."""

from __future__ import annotations

import copy
import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timingkit.findings import catalogue
from timingkit.model.formatting import listing
from timingkit.readers.document import Document
from timingkit.readers.notes import Fault

MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "undefined")
SAMPLE_ROWS = 200
SECTION = "(section)"
"""A column that counts the repeats of the header so far, if there are any."""


def key(heading: str) -> str:
    """A heading without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", heading).lower()


def is_text(column: Any) -> bool:
    """For a column or a type."""
    kind = getattr(column, "type", column)
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


@dataclass
class Rows:
    """One piece of a file."""

    document: Document
    header: tuple[str, ...]
    load: Callable[[list[int]], list[Any]]
    """Gives the columns at some positions, as Arrow arrays."""
    line_of: Callable[[int], int]
    layout: str
    """The delimiter, or the kind of file."""
    sample: Sequence[Sequence[str]] = ()
    """The first rows, to tell formats and columns apart by."""
    unit: str = "line"
    passed_over: dict[int, str | None] = field(default_factory=dict)
    """The lines that gave no row, each with its problem, as for `Document.pass_over`."""
    following: Callable[[Document], Rows] | None = None
    """Lays out a later piece in the same way."""
    _columns: dict[str, Any] = field(default_factory=dict)
    _kept: NDArray[np.intp] | None = None
    _loaded: int = 0
    _marks: dict[str, tuple[NDArray[np.intp], str, catalogue.Entry]] = field(default_factory=dict)

    @classmethod
    def of_lists(
        cls, document: Document, columns: dict[str, list[Any]], lines: Sequence[int], layout: str, **more: Any
    ) -> Rows:
        cells = list(columns.values())
        sample = list(zip(*(_texts(column[:SAMPLE_ROWS]) for column in cells), strict=True))
        return cls(
            document,
            tuple(columns),
            lambda at: [strings(cells[n]) for n in at],
            lines.__getitem__,
            layout,
            sample,
            **more,
        )

    def with_header(self, header: Sequence[str]) -> Rows:
        """A copy whose first columns have these headings."""
        rows = copy.copy(self)
        rows.header = (*header, *self.header[len(header) :])[: len(self.header)]
        return rows

    def where(self, mask: NDArray[np.bool_]) -> Rows:
        """A view of only these rows, whose marks are this table's too."""
        rows = copy.copy(self)
        rows.keep(mask)
        return rows

    def find(self, *aliases: str) -> str | None:
        headings = {key(heading): heading for heading in reversed(self.header)}
        return next((headings[key(alias)] for alias in aliases if key(alias) in headings), None)

    def has(self, *headings: str) -> bool:
        return all(self.find(heading) for heading in headings)

    def named(self, heading: str) -> str:
        """A column that must be there, by its heading or its number."""
        if found := heading if heading in self.header else self.find(heading):
            return found
        if re.fullmatch(r"[0-9]{1,6}", heading) and 1 <= int(heading) <= len(self.header):
            return self.header[int(heading) - 1]
        self.document.refuse(f"has no column {heading!r}. Its columns are {listing(self.header, 20)}.")

    def glance(self, heading: str) -> list[str]:
        """The column's first cells, without those that are missing."""
        at = self.header.index(heading)
        return [row[at] for row in self.sample if at < len(row) and row[at].lower() not in (*MISSING, heading.lower())]

    def select(self, *headings: str | None) -> None:
        """Load those of these columns that the file has, leaving out blank rows and repeats of the header."""
        names = list(dict.fromkeys(name for name in (*headings, self.header[0]) if name in self.header and name))
        self._columns = dict(zip(names, self.load([self.header.index(name) for name in names]), strict=True))
        self._kept, self._marks, self._loaded = None, {}, len(self)
        if self.unit == "line" and self.layout != "json":
            self.keep(~self._everywhere(dict.fromkeys(names, "")))
        # With no header the columns are numbered, and a number is data.
        if not names[0].isdecimal() and (repeats := self._everywhere({name: name for name in names})).any():
            self.add(SECTION, np.cumsum(repeats))
            self.keep(~repeats)

    def _everywhere(self, texts: dict[str, str]) -> NDArray[np.bool_]:
        """The rows in which each of these columns holds just its text."""
        found = np.ones(len(self), bool)
        for name, text in texts.items():
            if not found.any() or not is_text(self[name]):
                return np.zeros(len(self), bool)
            found &= np.asarray(pc.fill_null(pc.equal(pc.utf8_trim(self[name], " \t\ufeff"), text), False), bool)
        return found

    def add(self, heading: str, cells: Any) -> None:
        """A column that a format works out from the selected ones."""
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
            self._kept = np.flatnonzero(mask) if self._kept is None else self._kept[mask]
            self._columns = {name: column.filter(pa.array(mask)) for name, column in self._columns.items()}

    def leave_out(self, mask: NDArray[np.bool_], entry: catalogue.Entry) -> None:
        """And count them in a finding."""
        self.document.notes.add(Fault(int(mask.sum()), lambda: (self.place(int(mask.argmax())), ""), entry))
        self.keep(~mask)

    def missing(self, heading: str) -> NDArray[np.bool_]:
        if pa.types.is_dictionary(self._columns[heading].type):
            return each_label(self.text(heading), lambda text: text.lower() in MISSING)
        column = self[heading]
        missing = pc.is_null(column, nan_is_null=True)
        if is_text(column) and not pc.all(pc.ascii_is_decimal(column), skip_nulls=False).as_py():
            missing = pc.or_kleene(
                missing, pc.is_in(pc.ascii_lower(pc.utf8_trim_whitespace(column)), pa.array(MISSING))
            )
        return np.array(missing, bool)

    def text(self, heading: str) -> pd.Categorical:
        encoded = self._columns[heading]
        if not (pa.types.is_dictionary(encoded.type) and not encoded.null_count):
            column = self[heading]
            column = column if is_text(column) or pa.types.is_integer(column.type) else column.cast(pa.string())
            encoded = pc.dictionary_encode(column, null_encoding="encode")
        encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
        try:
            texts = _texts(encoded.dictionary.to_pylist())
        except UnicodeDecodeError:  # the last line was cut inside a character
            texts = [each.decode(errors="replace") for each in encoded.dictionary.cast(pa.large_binary()).to_pylist()]
        return relabelled(encoded.indices.to_numpy(), list(map(_tidied, texts)))

    def place(self, row: int) -> str:
        return f"{self.unit} {self.line_of(row if self._kept is None else int(self._kept[row]))}"

    def _wrong_cell(self, heading: str, row: int, advice: str) -> tuple[str, str]:
        cell = _texts([self[heading][row].as_py()])[0].strip()
        return self.place(row), f"{f'column {heading}' if heading.isdecimal() else heading} is {cell[:60]!r}. {advice}"

    def refuse_cell(self, heading: str, row: int, advice: str) -> NoReturn:
        self.document.refuse_at(*self._wrong_cell(heading, row, advice))

    def mark(
        self, heading: str, bad: NDArray[np.bool_], advice: str, entry: catalogue.Entry = catalogue.ODD_ROWS
    ) -> None:
        """Cells that cannot be read, for `settle` to account for."""
        self._marks[heading] = np.flatnonzero(bad) if self._kept is None else self._kept[bad], advice, entry

    def settle(self) -> NDArray[np.bool_]:
        """Account for every line and row that is left out, and say which rows remain."""
        document = self.document
        remains = np.ones(len(self), bool)
        for line, problem in sorted(self.passed_over.items()):
            document.pass_over(line, problem)
        numbers = np.arange(len(self)) if self._kept is None else self._kept
        marks = [(heading, *mark) for heading, mark in self._marks.items() if len(mark[0])]
        for heading, marked, advice, entry in sorted(marks, key=lambda mark: mark[3] is catalogue.ODD_TIMESTAMPS):
            bad = np.isin(numbers, marked) & remains
            if bad[-1:].any() and self._is_unfinished(int(numbers[-1])):
                document.note(catalogue.CUT_LINE, line=document.unfinished_line)
                bad[-1] = remains[-1] = False
            if bad.any():
                first = functools.partial(self._wrong_cell, heading, int(bad.argmax()), advice)
                document.notes.add(Fault(int(bad.sum()), first, entry))
            remains &= ~bad | (entry is catalogue.ODD_TIMESTAMPS)
        return remains

    def _is_unfinished(self, row: int) -> bool:
        return self.unit == "line" and row == self._loaded - 1 and self.line_of(row) == self.document.unfinished_line


def _texts(values: Sequence[Any]) -> list[str]:
    return ["" if value is None else str(value) for value in values]


def strings(values: Sequence[Any]) -> Any:
    texts = _texts(values)
    try:
        return pa.array(texts, pa.large_string())
    except UnicodeEncodeError:  # JSON can spell half a character
        return pa.array([text.encode(errors="backslashreplace").decode() for text in texts], pa.large_string())


def relabelled(codes: NDArray[Any], labels: Sequence[str | None]) -> pd.Categorical:
    """A categorical from codes into labels that may repeat. None is a missing value, as the code -1 is."""
    merged, distinct = pd.factorize(np.array([*labels, None], object))
    codes = codes if len(distinct) == len(labels) else merged.take(codes)
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)


def reworded(labels: pd.Categorical, function: Callable[[str], str | None]) -> pd.Categorical:
    return relabelled(labels.codes, list(map(function, labels.categories)))


def combined(first: pd.Categorical, second: pd.Categorical, function: Callable[[str, str], str]) -> pd.Categorical:
    """A function of each row's two texts, worked out once for each distinct pair."""
    firsts = list(first.categories)
    seconds = list(second.categories)
    if len(seconds) == 1:
        return reworded(first, lambda text: function(text, seconds[0]))
    codes, pairs = pd.factorize(first.codes.astype(np.int64) * len(seconds) + second.codes)
    return relabelled(codes, [function(firsts[n // len(seconds)], seconds[n % len(seconds)]) for n in pairs.tolist()])


def each_label(labels: pd.Categorical, function: Callable[[str], Any], dtype: type = bool) -> NDArray[Any]:
    """A function of every cell, worked out once for each distinct text."""
    return np.array([function(label) for label in labels.categories], dtype).take(labels.codes)


def counts_of(labels: pd.Categorical) -> dict[str, int]:
    """Of the texts that some row has."""
    counts = np.bincount(np.add(labels.codes, 1, dtype=np.intp), minlength=len(labels.categories) + 1)[1:]
    return {text: count for text, count in zip(labels.categories, counts.tolist(), strict=True) if count}


def _tidied(text: str) -> str:
    """Texts that look the same become the same."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()
