"""The CSV of hey, and of oha, which is modelled on it."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened

NAMES = ("hey", "oha")
_COLUMNS = {"hey": ("response-time", "offset", "status-code"), "oha": ("request-duration", "request-start", "status")}
_MOST_ROWS = 1_000_000


def claims(file: Opened) -> bool:
    return any(file.has(duration, "DNS+dialup") for duration, *_ in _COLUMNS.values())


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    tool = (document.hints.format or ("oha" if file.has("request-duration") else "hey")).lower()
    duration, start, status = _COLUMNS[tool]
    for rows in file.tables():
        yield Layout(
            tool,
            rows.named(duration),
            1.0,
            tick=1e-4 if tool == "hey" else 0.0,
            start=rows.find(start),
            time_unit=1.0,
            status=rows.find(status),
            lowest_status=100,
            restarts_at_header=True,
            advice=f"{tool} leaves out requests that got no response, so all may have timed out. Raise -t.",
        ).read(rows)
    is_full = tool == "hey" and document.notes.events == _MOST_ROWS
    document.note(catalogue.HEY_IS_FULL if is_full else catalogue.HEY_HIDES_FAILURES, tool=tool)
