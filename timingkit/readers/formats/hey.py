"""hey -o csv."""

from __future__ import annotations

import pandas as pd

from timingkit.events.provenance import Provenance
from timingkit.readers import assembly, values
from timingkit.readers.rows import Rows
from timingkit.readers.times import times

_MOST_ROWS = 1_000_000


def from_rows(rows: Rows) -> pd.DataFrame | None:
    if not rows.has("response-time", "DNS+dialup"):
        return None
    response, status, offset = rows.named("response-time"), rows.find("status-code"), rows.find("offset")
    rows.select(response, status, offset)
    rows.drop_missing(response)
    assembly.require_rows(
        rows, "hey leaves out requests that got no response, so all may have timed out. Raise -t, and run again."
    )
    message = "hey leaves out requests that got no response, so the error rate and the tail may be worse than shown."
    if len(rows) == _MOST_ROWS:
        message += " It also keeps only the first million."
    rows.document.note("hidden_failures", "warning", message, "Check the count against the number that you sent.")
    return assembly.events(
        rows.document,
        Provenance("hey", failures_known=bool(status)),
        "request",
        values.durations(rows, response, 1.0),
        times(rows, offset, 1.0) if offset else None,
        tick=1e-4,
        ok=values.good_statuses(rows, status) if status else True,
    )
