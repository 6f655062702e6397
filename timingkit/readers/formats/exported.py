"""An event table saved as a file, as `timingkit export` does. Its times are in seconds by definition."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from timingkit.events.provenance import Provenance
from timingkit.events.table import COLUMNS, KINDS, OPTIONAL_NUMBERS, make_table
from timingkit.readers import assembly, values
from timingkit.readers.rows import Rows, each_label, relabelled
from timingkit.readers.times import times


def from_rows(rows: Rows) -> pd.DataFrame | None:
    if not rows.has(*COLUMNS):
        return None
    name, kind, start, duration, ok, user = map(rows.named, COLUMNS)
    optional = {column: heading for column in (*OPTIONAL_NUMBERS, "process", "run") if (heading := rows.find(column))}
    rows.select(duration, name, kind, start, ok, user, *optional.values())
    rows.drop_missing(duration)
    assembly.require_rows(rows)
    names, kinds, users = rows.text(name), rows.text(kind), rows.text(user)
    rows.refuse_any(kind, each_label(kinds, lambda text: text.lower() not in KINDS), f"Use one of {', '.join(KINDS)}.")
    more: dict[str, Any] = {
        column: values.numbers(rows, heading) if column in OPTIONAL_NUMBERS else rows.text(heading)
        for column, heading in optional.items()
    }
    table = make_table(
        relabelled(names.codes, [re.sub(r"^'(?=\s*[-=+@])", "", text) for text in names.categories]),
        times(rows, start, 1.0).seconds,
        values.durations(rows, duration, 1.0),
        values.flags(rows, ok),
        users.remove_categories([text for text in users.categories if text in ("", "nan")]),
        relabelled(kinds.codes, [text.lower() for text in kinds.categories]),
        **more,
    )
    return Provenance("event table", findings=rows.document.findings).attach(table)
