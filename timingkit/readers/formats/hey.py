"""The CSV of hey, and of oha, which is modelled on it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile
from timingkit.readers.outcomes import LOWEST_HTTP_STATUS
from timingkit.readers.rows import SECTION

NAMES = ("hey", "oha")
_COLUMNS = {"hey": ("response-time", "offset", "status-code"), "oha": ("request-duration", "request-start", "status")}
_MOST_ROWS = 1_000_000  # hey keeps no more
_HEY_TICK = 1e-4  # seconds: hey writes four decimals


def claims(file: OpenedFile) -> bool:
    return any(file.has(duration, "DNS+dialup") for duration, *_ in _COLUMNS.values())


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    detected = "oha" if file.has("request-duration") else "hey"
    tool = (document.hints.format or detected).lower()
    duration, start, status = _COLUMNS[tool]
    earlier_runs = 0
    for rows in file.tables():
        layout = Layout(
            tool,
            duration=rows.named(duration),
            unit=1.0,
            tick=_HEY_TICK if tool == "hey" else 0.0,
            start=rows.find(start),
            time_unit=1.0,
            status=rows.find(status),
            lowest_status=LOWEST_HTTP_STATUS,
            section="(run)",
            advice=f"{tool} leaves out requests that got no response, so all may have timed out. Raise -t.",
        ).select(rows)
        # Each run's times begin at 0, so only a repeat of the header shows that another was appended.
        header_repeats = np.asarray(rows[SECTION]) if SECTION in rows else np.zeros(len(rows), int)
        rows.add("(run)", earlier_runs + header_repeats)
        earlier_runs += int(header_repeats.max(initial=0))
        yield layout.events(rows)
    is_full = tool == "hey" and document.findings.events == _MOST_ROWS
    document.note(catalogue.HEY_IS_FULL if is_full else catalogue.HEY_HIDES_FAILURES, tool=tool)
