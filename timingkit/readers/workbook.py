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
from timingkit.readers.headings import is_duration_heading, split_unit
from timingkit.readers.hints import option
from timingkit.readers.loading import ANY_PACKING_UP_TO, MAX_PACKING

MAGIC = b"PK\x03\x04"
_MAX_UNPACKED = 1 << 30
_MAX_TEXT = 512 << 20
_MAX_ROWS = 1 << 20  # Excel's own
_HEADING_ROWS = 40


def as_text(document: Document) -> Document:
    try:
        _check_archive(document)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            book = _openpyxl(document).load_workbook(io.BytesIO(document.data), read_only=True, data_only=True)
            return dataclasses.replace(document, data=_text(document, _chosen(document, book.worksheets)))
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
        if unpacked > min(_MAX_UNPACKED, max(ANY_PACKING_UP_TO, MAX_PACKING * len(document.data))):
            document.refuse(
                f"unpacks to more than the limit ({_MAX_UNPACKED >> 30} GB, or {MAX_PACKING} times its size). "
                "Save the sheet as CSV."
            )
        for part in archive.infolist():
            with archive.open(part) as file:
                if re.search(rb"<!(DOCTYPE|ENTITY)", file.read(1 << 16).replace(b"\0", b"")):
                    document.refuse("declares XML entities, which are never expanded. Save it again from Excel.")


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the size that a file states may be wrong
    return ([_cell(value) for value in row] for row in sheet.iter_rows(values_only=True))


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()}s"
    return "" if value is None else " ".join(str(value).split())


def _chosen(document: Document, sheets: list[Any]) -> Any:
    titles = {sheet.title: sheet for sheet in sheets}
    if wanted := document.hint("sheet"):
        if wanted not in titles:
            document.refuse(f"has no sheet {wanted!r}. Its sheets are {listing(list(titles), 20)}.")
        return titles[wanted]
    tops = {title: list(itertools.islice(_rows(sheet), _HEADING_ROWS)) for title, sheet in titles.items()}
    filled = [title for title, rows in tops.items() if any(map(any, rows))]
    timed = [
        title
        for title in filled
        if any(
            cell == document.hints.duration or is_duration_heading(cell) or (cell[0].isalpha() and split_unit(cell)[1])
            for row in tops[title]
            for cell in filter(None, row)
        )
    ] or filled
    if not filled:
        document.refuse("is empty. Check that the results are in it.")
    if len(timed) > 1:
        document.refuse(f"has several sheets: {listing(timed, 20)}. Choose one, as in {option('sheet', timed[0])}.")
    if others := [title for title in filled if title != timed[0]]:
        document.note(catalogue.OTHER_SHEETS, sheet=timed[0], others=others, option=option("sheet", others[0]))
    return titles[timed[0]]


def _text(document: Document, sheet: Any) -> bytes:
    """Each row is on the line of its own number."""
    rows = []
    size = 0
    for row in _rows(sheet):
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        if len(rows) > _MAX_ROWS or (size := size + len(row) + sum(map(len, row))) > _MAX_TEXT:
            document.refuse(f"has more than the limit of {_MAX_ROWS:,} rows or {_MAX_TEXT >> 20} MB in a sheet.")
    if len(rows) * (width := max(map(len, rows), default=0)) > _MAX_TEXT:
        document.refuse(f"has more than the limit of {_MAX_TEXT:,} cells in a sheet. Save it as CSV.")
    sink = io.StringIO()
    padded = (row and row + [""] * (max(width, 2) - len(row)) for row in rows)
    csv.writer(sink, delimiter="\t", lineterminator="\n").writerows(padded)
    return sink.getvalue().encode(errors="replace")
