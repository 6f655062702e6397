"""JMeter results (.jtl), as CSV or XML."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.labels import ERROR, STATUS
from timingkit.readers import values
from timingkit.readers.categoricals import counts_of, reworded
from timingkit.readers.document import MAX_VALUES, MAX_VALUES_AT_ONCE
from timingkit.readers.formats.jmeter_nesting import NestedRowFilter
from timingkit.readers.formats.jmeter_xml import XmlResults
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile
from timingkit.readers.rows import Rows

NAMES = ("jmeter",)
_DEFAULT_COLUMNS = (
    "timeStamp",
    "elapsed",
    "label",
    "responseCode",
    "responseMessage",
    "threadName",
    "dataType",
    "success",
)
_OWN_COLUMNS = ("responseCode", "responseMessage", "threadName", "dataType", "allThreads", "grpThreads", "IdleTime")
_IN_MILLISECONDS = ("elapsed", "Latency", "Connect", "IdleTime")
_NO_RESPONSE = "Non HTTP response code: "
_FRACTION = re.compile(r"\.(?!0$)(\d{1,2}|\d{4,})$|^0\.\d\d")  # but not 12.0, nor 1.234 with its digits grouped
_MAX_UNBATCHED = 5 * MAX_VALUES_AT_ONCE  # samples in one piece, which bounds the memory that they take


def claims(file: OpenedFile) -> bool:
    if file.shape == "xml":
        return True
    table = file.peek()
    if table is None:
        return False
    rows = _with_jmeters_headings(table)
    if not (rows.has("elapsed") and _has_jmeters_columns(rows)):
        return False
    cells = rows.glance(rows.named("elapsed"))
    fractions = sum(bool(_FRACTION.search(cell)) for cell in cells)
    return 2 * fractions <= len(cells)


def _has_jmeters_columns(rows: Rows) -> bool:
    """It takes two signs, since a plain table may have columns named elapsed and label too, in any unit."""
    has_its_spelling = "timeStamp" in rows.header
    signs = [
        *map(rows.has, _OWN_COLUMNS),
        has_its_spelling,
        has_its_spelling and rows.has("label"),
        rows.has("timeStamp", "label", "success", "responseCode"),
    ]
    return sum(signs) >= 2


def batches(file: OpenedFile) -> Iterator[Batch]:
    tables = XmlResults(file.document).tables() if file.shape == "xml" else map(_with_jmeters_headings, file.tables())
    nested_rows = NestedRowFilter()
    for rows in tables:
        yield _read_samples(rows, nested_rows)


def _with_jmeters_headings(rows: Rows) -> Rows:
    """A file may be saved with no header."""
    if rows.header[0] != "1" or not rows.sample:
        return rows
    first = dict(zip(_DEFAULT_COLUMNS, rows.sample[0], strict=False))
    has_default_columns = first.get("success", "").lower() in ("true", "false") and first["elapsed"][:1].isdigit()
    return rows.with_header(_DEFAULT_COLUMNS) if has_default_columns else rows


def _read_samples(rows: Rows, nested_rows: NestedRowFilter) -> Batch:
    document = rows.document
    code = rows.find("responseCode")
    sample_count = rows.find("SampleCount")
    error_count = rows.find("ErrorCount")
    for_nesting = map(rows.find, ("responseMessage", "label", "threadName", "timeStamp", "elapsed"))
    layout = _jmeter_layout(rows).select(rows, code, sample_count, error_count, *for_nesting)
    if not (rows.has("success") or document.hints.ok):
        document.note(catalogue.NO_SUCCESS_COLUMN)
    if len(rows):
        nested_rows.apply(rows)
    if code:  # With no response, the column holds the class of an exception.
        codes = rows.text(code)
        rows.add("(status)", reworded(codes, lambda text: "" if text.startswith(_NO_RESPONSE) else text))
        rows.add("(exception)", reworded(codes, lambda text: text.partition(_NO_RESPONSE)[2].rpartition(".")[2]))
    batch = layout.events(rows)
    return _unbatched(batch, rows, sample_count, error_count) if sample_count and len(rows) else batch


def _jmeter_layout(rows: Rows) -> Layout:
    hint = rows.document.hints.duration
    chosen = rows.named(hint) if hint else None
    is_in_milliseconds = chosen and chosen in map(rows.find, _IN_MILLISECONDS)
    code = rows.find("responseCode")
    outcome = rows.find("success") or code
    host = rows.find("Hostname")
    return Layout(
        "JMeter",
        duration=chosen if is_in_milliseconds else rows.named("elapsed"),
        unit=1e-3,
        tick=1e-3,
        is_whole=True,
        stamp=rows.find("timeStamp"),
        time_unit=1e-3,
        name=rows.find("label"),
        outcomes=(outcome,) if outcome else (),
        status="(status)" if code else None,
        error="(exception)" if code else None,
        user=rows.find("threadName"),
        machine=host,
        labels={"engine": host} if host else {},
    )


def _unbatched(batch: Batch, rows: Rows, samples: str, errors: str | None) -> Batch:
    """In statistical mode a row holds the sum of several samples. Each becomes an event of their mean duration."""
    table, facts = batch
    document = rows.document
    stated = np.nan_to_num(values.numbers(rows, samples, whole=True), nan=1)
    counts = np.clip(stated, 1, MAX_VALUES).astype(np.int64)
    counts[table["duration"].isna().to_numpy()] = 1  # An untimed failure's other samples have no times either.
    if counts.max() == 1:
        return batch
    if counts.sum() > _MAX_UNBATCHED:
        document.refuse(f"has rows that stand for more than the limit of {_MAX_UNBATCHED:,} samples. Split it.")
    document.note(catalogue.BATCH_TOTALS, heading=samples, option="Use JMeter's Standard or Batch mode.")
    row = np.repeat(np.arange(len(table)), counts)
    first_of_row = np.cumsum(counts) - counts
    place_in_row = np.arange(len(row)) - first_of_row[row]
    duration = (table["duration"].to_numpy() / counts)[row]
    is_single = counts[row] == 1
    averaged = tuple(counts_of(pd.Categorical(table["name"][counts > 1])))
    # The threads' own cycles are lost, and a mean is not on the clock's ticks.
    events = table.drop(columns="tick", errors="ignore").take(row).reset_index(drop=True)
    events = events.assign(
        duration=duration, start=events["start"] + place_in_row * duration, user=events["user"].where(is_single)
    )
    if errors and not document.hints.ok:
        failures = np.nan_to_num(values.numbers(rows, errors, whole=True))
        events["ok"] = (place_in_row >= failures[row]) & ~np.isnan(duration)
        events = events.assign(**{each: events[each].where(is_single) for each in (STATUS, ERROR) if each in events})
    return Batch(events, dataclasses.replace(facts, averaged=averaged))
