"""Reads run folders and other tools' files into event tables."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from timingkit._errors import InputError, one_of
from timingkit._words import UNIT_SECONDS
from timingkit.events.run_reader import read_run_folder
from timingkit.events.run_writer import SUFFIX
from timingkit.readers import delimited, json_text
from timingkit.readers.document import BadLine, Document, Hints, decode, load
from timingkit.readers.formats import (
    ab,
    exported,
    gatling,
    google_benchmark,
    hey,
    hyperfine,
    jmeter,
    jmh,
    k6,
    locust,
    nginx,
    parquet,
    plain,
    pyperf,
    pytest_benchmark,
    vegeta,
)
from timingkit.readers.rows import Rows

# The formats that each kind of input is offered to, in order.
_BINARY = (gatling, vegeta)
_TEXT = (jmeter, k6, gatling, nginx)
_JSON = (jmh, hyperfine, google_benchmark, pytest_benchmark, pyperf, k6, vegeta)
_ROWS = (exported, k6, hey, ab, locust, vegeta, jmeter, nginx)
_CHOICES = {"unit": UNIT_SECONDS, "time_unit": UNIT_SECONDS, "decimal": (".", ","), "date_order": ("dmy", "mdy")}


def read(
    path: str | os.PathLike[str],
    *,
    run: str | None = None,
    unit: str | None = None,
    duration: str | None = None,
    name: str | None = None,
    start: str | None = None,
    end: str | None = None,
    ok: str | None = None,
    user: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """The event table of a run folder, or of another tool's file. "-" is standard input.

    `run` picks one run of a folder, by name or as "latest". For plain tables, `duration`, `name`, `start`, `end`, `ok`
    and `user` name columns; `unit` is that of the durations, and `time_unit` that of numeric timestamps. `encoding`,
    `decimal` ("." or ",") and `date_order` ("dmy" or "mdy") settle what a file leaves open.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file or a run folder, but got {type(path).__name__}.")
    hints = Hints(unit, duration, name, start, end, ok, user, time_unit, encoding, decimal, date_order)
    for option, value in dataclasses.asdict(hints).items():
        if value is not None and option in _CHOICES:
            one_of(value, option, _CHOICES[option])
        elif not isinstance(value, str | None):
            raise InputError(f"{option} must be text, but is {value!r}.")
    path = os.fspath(path)
    if os.path.isdir(path) or (path.endswith(SUFFIX) and os.path.exists(path)):
        try:
            return read_run_folder(path, run)
        except OSError as error:
            raise InputError(f"{error.filename or path} cannot be read: {error.strerror}.") from None
    document = load(path, hints)
    if document.data.startswith(parquet.MAGIC):
        table = parquet.open_table(document)
        return _from_rows(table) if isinstance(table, Rows) else table
    for format in _BINARY:
        format.from_bytes(document)
    if document.data.startswith(b"PK\x03\x04"):
        document.refuse("is a zip archive or an Excel workbook. Unpack it, or save the sheet as CSV.")
    decode(document)
    return _allowing_a_cut(document)


def _allowing_a_cut(document: Document) -> pd.DataFrame:
    """A bad last line with no newline after it is where the tool was stopped, and no reason to refuse the rest."""
    findings = list(document.findings)
    try:
        return _from_text(document)
    except BadLine as error:
        whole_lines = document.data.rfind(b"\n") + 1
        if not whole_lines or error.line != document.data.count(b"\n") + 1:
            raise
        document.data, document.findings = document.data[:whole_lines], findings
        message = f"its last line ({error.line}) is cut off or damaged, so 1 row is not counted."
        document.note("cut_off", "warning", message, "Check that the test ran to its end.")
        try:
            return _from_text(document)
        except InputError:
            raise error from None


def _from_text(document: Document) -> pd.DataFrame:
    is_json = re.match(rb'\s*(\{|\[\s*[-{\["\]]|\[\s*[\d.e+-]+\s*[,\]])', document.data)
    if is_json and not json_text.is_lines(document):
        return _from_json(document)
    if not re.match(rb"\s*<", document.data):
        document.check_line_lengths()
    if (table := _first((format.from_text for format in _TEXT), document)) is not None:
        return table
    if is_json:
        return _from_rows(json_text.as_rows(document, json_text.records(document)))
    wanted = document.hints.duration
    return _from_rows(
        delimited.open_rows(document, lambda heading: heading == wanted or plain.is_duration_heading(heading))
    )


def _from_json(document: Document) -> pd.DataFrame:
    value = json_text.parse(document, document.data)
    try:
        table = _first((format.from_json for format in _JSON), document, value)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        document.refuse(f"looks like a benchmark's results, but a field is missing or wrong ({error}). Save it again.")
    if table is not None:
        return table
    lists = [item for item in value.values() if isinstance(item, list)] if isinstance(value, dict) else [value]
    records = lists[0] if len(lists) == 1 else [value]
    try:
        return _from_rows(json_text.as_rows(document, enumerate(records, 1)))
    except BadLine as error:
        raise InputError(str(error).replace(f", line {error.line}:", f", item {error.line}:", 1)) from None


def _from_rows(rows: Rows) -> pd.DataFrame:
    hints = rows.document.hints
    # Naming the duration's column overrides detection.
    table = None if hints.duration else _first((format.from_rows for format in _ROWS), rows)
    return plain.from_rows(rows) if table is None else table


def _first(readers: Iterable[Callable[..., pd.DataFrame | None]], *arguments: Any) -> pd.DataFrame | None:
    return next((table for reader in readers if (table := reader(*arguments)) is not None), None)
