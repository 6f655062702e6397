"""An event table saved as a file, as `timingkit export` does. Its times are in seconds by definition."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from timingkit.estimators.checks import Floats
from timingkit.events import caveats
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.frames import from_frame
from timingkit.events.table import COLUMNS, KINDS, OPTIONAL_NUMBERS, checked, make_table
from timingkit.findings import catalogue
from timingkit.model.errors import InputError
from timingkit.readers import outcomes, typed, values
from timingkit.readers.categoricals import each_label, reworded
from timingkit.readers.opened import OpenedFile
from timingkit.readers.rows import Rows
from timingkit.readers.times import timestamps

NAMES = ("events",)
_OPTIONAL_COLUMNS = (*OPTIONAL_NUMBERS, "process", "run", caveats.COLUMN)


def claims(file: OpenedFile) -> bool:
    return file.has(*COLUMNS) and not file.document.hints.duration


def batches(file: OpenedFile) -> Iterator[Batch]:
    if file.shape == "parquet":
        frame = typed.read_parquet(file.document)
        if _is_sound(frame):
            yield from_frame(frame)
            return
    # Read as rows, a fault gets a finding or a line number.
    yield from map(_from_rows, file.tables())


def _is_sound(frame: pd.DataFrame) -> bool:
    try:
        checked(frame)
    except InputError:
        return False
    return True


def _from_rows(rows: Rows) -> Batch:
    required = {column: rows.named(column) for column in COLUMNS}
    optional = {column: heading for column in _OPTIONAL_COLUMNS if (heading := rows.find(column))}
    taken = [*required.values(), *optional.values()]
    labels = {_unquoted(heading): heading for heading in rows.header if heading and heading not in taken}
    rows.select(required["duration"], *taken, *labels.values())
    failed = ~_stated_outcomes(rows, required["ok"]).to_numpy(bool, na_value=True)
    blank = rows.missing(required["duration"]) & ~failed
    rows.leave_out(blank, catalogue.MISSING_DURATIONS)
    if rows.document.hint("unit") not in (None, "s"):
        rows.document.refuse(
            "is an event table, whose times are in seconds. For another unit, also name the duration's column."
        )
    kinds = _kinds(rows, required["kind"])
    more: dict[str, Any] = {
        column: values.numbers(rows, heading) if column in OPTIONAL_NUMBERS else rows.text(heading)
        for column, heading in optional.items()
    }
    table = make_table(
        name=reworded(rows.text(required["name"]), _unquoted),
        start=_starts(rows, required["start"]),
        duration=values.durations(rows, required["duration"], unit=1.0, failed=failed[~blank]),
        ok=_stated_outcomes(rows, required["ok"]),
        user=_with_blanks_missing(rows.text(required["user"]), "", "nan"),
        kind=kinds,
        **more,
    )
    for label, heading in labels.items():
        table[label] = _with_blanks_missing(reworded(rows.text(heading), _unquoted), "")
    table = table[rows.settle()].reset_index(drop=True)
    return caveats.from_column(Batch(checked(table), Facts("event table")))


def _kinds(rows: Rows, heading: str) -> pd.Categorical:
    """A row of an unknown kind is marked, and has the first kind until it is left out."""
    kinds = rows.text(heading)
    rows.mark(heading, each_label(kinds, lambda text: text.lower() not in KINDS), f"Use one of {', '.join(KINDS)}.")
    return reworded(kinds, lambda text: text.lower() if text.lower() in KINDS else KINDS[0])


def _with_blanks_missing(texts: pd.Categorical, *blanks: str) -> pd.Categorical:
    return texts.remove_categories([text for text in blanks if text in texts.categories])


def _unquoted(text: str) -> str:
    """Takes off the apostrophe by which an export keeps a spreadsheet from running a text as a formula."""
    return re.sub(r"^'(?=\s*[-=+@])", "", text)


def _starts(rows: Rows, heading: str) -> Floats:
    known = ~rows.missing(heading)
    seconds = np.full(len(rows), np.nan)
    if known.any():
        seconds[known] = timestamps(rows.where(known), heading, unit=1.0).seconds
    return seconds


def _stated_outcomes(rows: Rows, heading: str) -> Any:
    unknown = rows.missing(heading)
    ok = np.zeros(len(rows), bool)
    ok[~unknown] = outcomes.flags(rows.where(~unknown), heading)
    return pd.arrays.BooleanArray(ok, unknown)
