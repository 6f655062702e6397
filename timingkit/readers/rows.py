"""A table of cells from any source, and the means to refuse one of them by file and line."""

from __future__ import annotations

import copy
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timingkit.model import catalogue
from timingkit.model.effects import NOTABLE_LOSS
from timingkit.model.words import listing
from timingkit.readers.document import Document

MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")


def key(heading: str) -> str:
    """A heading without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", heading).lower()


def is_text(column: Any) -> bool:
    """For a column or a type."""
    kind = getattr(column, "type", column)
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


class Rows:
    """`load` gives the columns at some positions as Arrow arrays. `line_of` gives a row's line in the file."""

    def __init__(
        self,
        document: Document,
        header: Sequence[str],
        load: Callable[[list[int]], list[Any]],
        line_of: Callable[[int], int],
        layout: str,
        first_row: Sequence[str] = (),
        unit: str = "line",
    ) -> None:
        self.document, self.header, self._load, self._line_of = document, tuple(header), load, line_of
        self.layout = layout
        """The delimiter, or the kind of file."""
        self.first_row = tuple(first_row)
        """For telling apart formats that have no header."""
        self._unit = unit
        self._columns: dict[str, Any] = {}
        self._kept: NDArray[np.intp] | None = None

    @classmethod
    def of_lists(
        cls, document: Document, columns: dict[str, list[Any]], lines: Sequence[int], layout: str, unit: str = "line"
    ) -> Rows:
        def load(positions: list[int]) -> list[Any]:
            return [strings(list(columns.values())[position]) for position in positions]

        return cls(document, list(columns), load, lines.__getitem__, layout, unit=unit)

    def with_header(self, header: Sequence[str]) -> Rows:
        """A copy whose first columns have these headings."""
        rows = copy.copy(self)
        rows.header = (*header, *self.header[len(header) :])[: len(self.header)]
        return rows

    def where(self, mask: NDArray[np.bool_]) -> Rows:
        """A copy with only these rows."""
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
        if heading.isdecimal() and 1 <= int(heading) <= len(self.header):
            return self.header[int(heading) - 1]
        self.document.refuse(f"has no column {heading!r}. Its columns are {listing(self.header, 20)}.")

    def select(self, *headings: str | None) -> None:
        """Load these columns, leaving out blank rows and repeats of the header."""
        names = list(dict.fromkeys(name for name in (*headings, self.header[0]) if name is not None))
        self._columns = dict(zip(names, self._load([self.header.index(name) for name in names]), strict=True))
        self._kept = None
        self.keep(~self._everywhere(dict.fromkeys(names, "")))
        if not names[0].isdecimal():  # with no header the columns are numbered, and a number is data
            self.keep(~self._everywhere({name: name for name in names}))

    def _everywhere(self, texts: dict[str, str]) -> NDArray[np.bool_]:
        """The rows in which each of these columns holds just its text."""
        found = np.ones(len(self), bool)
        for name, text in texts.items():
            if not found.any() or not is_text(self[name]):
                return np.zeros(len(self), bool)
            found &= np.asarray(pc.fill_null(pc.equal(pc.utf8_trim_whitespace(self[name]), text), False), bool)
        return found

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __getitem__(self, heading: str) -> Any:
        column = self._columns[heading]
        return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column

    def keep(self, mask: NDArray[np.bool_]) -> None:
        if not mask.all():
            self._kept = np.flatnonzero(mask) if self._kept is None else self._kept[mask]
            self._columns = {name: column.filter(pa.array(mask)) for name, column in self._columns.items()}

    def missing(self, heading: str) -> NDArray[np.bool_]:
        column = self[heading]
        missing = pc.is_null(column, nan_is_null=True)
        if is_text(column) and not pc.all(pc.ascii_is_decimal(column), skip_nulls=False).as_py():
            missing = pc.or_kleene(
                missing, pc.is_in(pc.ascii_lower(pc.utf8_trim_whitespace(column)), pa.array(MISSING))
            )
        return np.array(missing, bool)

    def keep_timed(self, heading: str, advice: str = "Check that the test ran and wrote its results there.") -> None:
        """Leave out, and count in a finding, the rows with no duration here. `advice` is for when none has one."""
        missing = self.missing(heading)
        if missing.any():
            place = f"{self._unit} {self.line(int(missing.argmax()))}"
            entry = catalogue.MANY_MISSING_DURATIONS if missing.mean() >= NOTABLE_LOSS else catalogue.MISSING_DURATIONS
            self.document.note(entry, count=missing.sum(), place=place)
            self.keep(~missing)
        if not len(self):
            self.document.refuse(f"has no rows with a duration. {advice}")

    def text(self, heading: str) -> pd.Categorical:
        encoded = self._columns[heading]
        if not (pa.types.is_dictionary(encoded.type) and is_text(encoded.type.value_type) and not encoded.null_count):
            column = self[heading]
            encoded = pc.dictionary_encode(pc.fill_null(column if is_text(column) else column.cast(pa.string()), ""))
        encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
        return relabelled(encoded.indices.to_numpy(), [_tidied(text) for text in encoded.dictionary.to_pylist()])

    def line(self, row: int) -> int:
        return self._line_of(row if self._kept is None else int(self._kept[row]))

    def refuse_cell(self, heading: str, row: int, advice: str) -> NoReturn:
        cell = str(self[heading][row].as_py() or "").strip()
        self.document.refuse_line(self.line(row), f"{heading} is {cell[:60]!r}. {advice}", self._unit)

    def refuse_any(self, heading: str, bad: NDArray[np.bool_], advice: str) -> None:
        if bad.any():
            self.refuse_cell(heading, int(bad.argmax()), advice)


def strings(values: list[Any]) -> Any:
    texts = ["" if value is None else str(value) for value in values]
    try:
        return pa.array(texts, pa.large_string())
    except UnicodeEncodeError:  # JSON can spell half a character
        return pa.array([text.encode(errors="backslashreplace").decode() for text in texts], pa.large_string())


def relabelled(codes: NDArray[Any], labels: Sequence[str]) -> pd.Categorical:
    """A categorical from codes into labels that may repeat."""
    merged, distinct = pd.factorize(np.array(labels, object))
    codes = codes if len(distinct) == len(labels) else merged.take(codes)
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)


def each_label(labels: pd.Categorical, function: Callable[[str], Any], dtype: type = bool) -> NDArray[Any]:
    """A function of every cell, worked out once for each distinct text."""
    return np.array([function(label) for label in labels.categories], dtype).take(labels.codes)


def _tidied(text: str) -> str:
    """Texts that look the same become the same."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()
