"""hey -o csv."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.readers import assembly, values
from timingkit.readers.opened import Opened
from timingkit.readers.times import times

_MOST_ROWS = 1_000_000


def claims(file: Opened) -> bool:
    return file.has("response-time", "DNS+dialup")


def batches(file: Opened) -> Iterator[Batch]:
    rows = file.rows()
    response, status, offset = rows.named("response-time"), rows.find("status-code"), rows.find("offset")
    rows.select(response, status, offset)
    rows.keep_timed(
        response, "hey leaves out requests that got no response, so all may have timed out. Raise -t, and run again."
    )
    rows.document.note(catalogue.HEY_IS_FULL if len(rows) == _MOST_ROWS else catalogue.HEY_HIDES_FAILURES)
    yield assembly.events(
        rows.document,
        "hey",
        "request",
        values.durations(rows, response, 1.0),
        times(rows, offset, 1.0) if offset else None,
        values.good_statuses(rows, status) if status else None,
        tick=1e-4,
    )
