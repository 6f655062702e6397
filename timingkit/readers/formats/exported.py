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
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, each_label, relabelled
from timingkit.readers.times import times

NAMES = ("events",)


def claims(file: Opened) -> bool:
    return file.has(*COLUMNS) and not file.document.hints.duration


def batches(file: Opened) -> Iterator[Batch]:
    if file.shape == "parquet" and _is_sound(frame := typed.read_parquet(file.document)):
        yield from_frame(frame)
    else:  # as rows, a fault gets a finding or a line
        yield from map(_from_rows, file.tables())


def _is_sound(frame: pd.DataFrame) -> bool:
    try:
        checked(frame)
    except InputError:
        return False
    return True


def _from_rows(rows: Rows) -> Batch:
    name, kind, start, duration, ok, user = map(rows.named, COLUMNS)
    optional = {
        column: heading
        for column in (*OPTIONAL_NUMBERS, "process", "run", caveats.COLUMN)
        if (heading := rows.find(column))
    }
    taken = {name, kind, start, duration, ok, user, *optional.values()}
    labels = {_unquoted(heading): heading for heading in rows.header if heading and heading not in taken}
    rows.select(duration, name, kind, start, ok, user, *optional.values(), *labels.values())
    failed = ~_outcomes(rows, ok).to_numpy(bool, na_value=True)
    rows.leave_out(blank := rows.missing(duration) & ~failed, catalogue.MISSING_DURATIONS)
    if rows.document.hint("unit") not in (None, "s"):
        rows.document.refuse(
            "is an event table, whose times are in seconds. For another unit, also name the duration's column."
        )
    names = rows.text(name)
    kinds = rows.text(kind)
    users = rows.text(user)
    rows.mark(kind, each_label(kinds, lambda text: text.lower() not in KINDS), f"Use one of {', '.join(KINDS)}.")
    more: dict[str, Any] = {
        column: values.numbers(rows, heading) if column in OPTIONAL_NUMBERS else rows.text(heading)
        for column, heading in optional.items()
    }
    table = make_table(
        relabelled(names.codes, list(map(_unquoted, names.categories))),
        _starts(rows, start),
        values.durations(rows, duration, 1.0, failed=failed[~blank]),
        _outcomes(rows, ok),
        users.remove_categories([text for text in users.categories if text in ("", "nan")]),
        relabelled(kinds.codes, [text.lower() if text.lower() in KINDS else KINDS[0] for text in kinds.categories]),
        **more,
    )
    for label, heading in labels.items():
        texts = rows.text(heading)
        texts = relabelled(texts.codes, list(map(_unquoted, texts.categories)))
        table[label] = texts.remove_categories([""] if "" in texts.categories else [])
    return caveats.from_column(Batch(checked(table[rows.settle()].reset_index(drop=True)), Facts("event table")))


def _unquoted(text: str) -> str:
    return re.sub(r"^'(?=\s*[-=+@])", "", text)


def _starts(rows: Rows, heading: str) -> Floats:
    known = ~rows.missing(heading)
    seconds = np.full(len(rows), np.nan)
    if known.any():
        seconds[known] = times(rows.where(known), heading, 1.0).seconds
    return seconds


def _outcomes(rows: Rows, heading: str) -> Any:
    unknown = rows.missing(heading)
    ok = np.zeros(len(rows), bool)
    ok[~unknown] = outcomes.flags(rows.where(~unknown), heading)
    return pd.arrays.BooleanArray(ok, unknown)
