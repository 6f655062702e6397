"""Turns a sheet of an Excel workbook into delimited text, so that it is read as a saved copy would be."""

from __future__ import annotations

import csv
import dataclasses
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from timingkit.findings import catalogue
from timingkit.model.errors import InputError, missing_extra
from timingkit.model.formatting import listing
from timingkit.model.unpatched import import_safely
from timingkit.readers.document import Document
from timingkit.readers.headings import MOST_TITLE_ROWS, is_duration_heading, split_unit
from timingkit.readers.hints import option
from timingkit.readers.loading import ANY_PACKING_UP_TO, MAX_PACKING

MAGIC = b"PK\x03\x04"
# These are in bytes, and keep a damaged or hostile workbook from exhausting memory.
_MAX_UNPACKED = 1 << 30
_MAX_TEXT = 512 << 20
_MAX_ROWS = 1 << 20  # Excel's own
_PROLOGUE_BYTES = 64 << 10  # the start of an XML part, where entities are declared


def sheet_as_text(document: Document) -> Document:
    try:
        _check_archive(document)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, which do not matter here.
            book = _openpyxl(document).load_workbook(io.BytesIO(document.data), read_only=True, data_only=True)
            sheet = _chosen_sheet(document, book.worksheets)
            return dataclasses.replace(document, data=_tab_separated(document, sheet))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        document.refuse(f"is a workbook or an archive that is damaged ({type(error).__name__}). Save it again.")


def _openpyxl(document: Document) -> Any:
    try:
        return import_safely("openpyxl")
    except ImportError:
        document.refuse(f"is an Excel workbook. {missing_extra('excel', 'openpyxl')} Or save the sheet as CSV.")


def _check_archive(document: Document) -> None:
    with zipfile.ZipFile(io.BytesIO(document.data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            document.refuse("is a zip archive, but no .xlsx workbook. Unpack it, or save the sheet as CSV.")
        unpacked = sum(part.file_size for part in archive.infolist())
        believable = max(ANY_PACKING_UP_TO, MAX_PACKING * len(document.data))
        if unpacked > min(_MAX_UNPACKED, believable):
            document.refuse(
                f"unpacks to more than the limit ({_MAX_UNPACKED >> 30} GB, or {MAX_PACKING} times its size). "
                "Save the sheet as CSV."
            )
        for part in archive.infolist():
            with archive.open(part) as file:
                if re.search(rb"<!(DOCTYPE|ENTITY)", file.read(_PROLOGUE_BYTES).replace(b"\0", b"")):
                    document.refuse("declares XML entities, which are never expanded. Save it again from Excel.")


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the size that a file states may be wrong
    return ([_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True))


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()}s"
    return "" if value is None else " ".join(str(value).split())


def _chosen_sheet(document: Document, sheets: list[Any]) -> Any:
    """Unless the caller names one, it is the only sheet with durations, or the only one that is not empty."""
    by_title = {sheet.title: sheet for sheet in sheets}
    if wanted := document.hint("sheet"):
        if wanted not in by_title:
            document.refuse(f"has no sheet {wanted!r}. Its sheets are {listing(list(by_title), 20)}.")
        return by_title[wanted]
    top_cells = {title: _top_cells(sheet) for title, sheet in by_title.items()}
    filled = [title for title, cells in top_cells.items() if cells]
    if not filled:
        document.refuse("is empty. Check that the results are in it.")
    timed = [title for title in filled if any(_heads_times(document, cell) for cell in top_cells[title])]
    candidates = timed or filled
    chosen = candidates[0]
    if len(candidates) > 1:
        document.refuse(f"has several sheets: {listing(candidates, 20)}. Choose one, as in {option('sheet', chosen)}.")
    if others := [title for title in filled if title != chosen]:
        document.note(catalogue.OTHER_SHEETS, sheet=chosen, others=others, option=option("sheet", others[0]))
    return by_title[chosen]


def _top_cells(sheet: Any) -> list[str]:
    return [cell for row in itertools.islice(_sheet_rows(sheet), MOST_TITLE_ROWS) for cell in row if cell]


def _heads_times(document: Document, cell: str) -> bool:
    has_unit = cell[0].isalpha() and split_unit(cell).unit is not None
    return cell == document.hints.duration or is_duration_heading(cell) or has_unit


def _tab_separated(document: Document, sheet: Any) -> bytes:
    """Each row is on the line of its own number."""
    rows = []
    size = 0
    for row in _sheet_rows(sheet):
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        size += len(row) + sum(map(len, row))
        if len(rows) > _MAX_ROWS or size > _MAX_TEXT:
            document.refuse(f"has more than the limit of {_MAX_ROWS:,} rows or {_MAX_TEXT >> 20} MB in a sheet.")
    widest = max(map(len, rows), default=0)
    if len(rows) * widest > _MAX_TEXT:
        document.refuse(f"has more than the limit of {_MAX_TEXT:,} cells in a sheet. Save it as CSV.")
    width = max(widest, 2)  # With a tab on every line, nothing else is taken for the delimiter.
    padded = (row + [""] * (width - len(row)) if row else row for row in rows)
    sink = io.StringIO()
    csv.writer(sink, delimiter="\t", lineterminator="\n").writerows(padded)
    return sink.getvalue().encode(errors="replace")
