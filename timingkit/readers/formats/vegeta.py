"""The output of vegeta encode, as CSV or JSON."""

from __future__ import annotations

import re
from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.readers.categoricals import reworded
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile
from timingkit.readers.outcomes import LOWEST_FINAL_HTTP_STATUS
from timingkit.readers.rows import Rows

NAMES = ("vegeta",)
_COLUMNS = ("timestamp", "code", "latency", "bytes_out", "bytes_in", "error", "body", "attack", "seq", "method", "url")
_FEWEST_COLUMNS = 6  # The oldest versions end with the error.
_GOB_START = re.compile(rb"(?s).{0,32}\x06Result\x01")  # Go's encoding begins by naming its type.
_FRACTION = re.compile(r"\.\d{1,2}$|^0\.")  # vegeta's latencies are whole nanoseconds.


def claims(file: OpenedFile) -> bool:
    if _is_gob(file):
        return True
    table = file.peek()
    if table is None:
        return False
    rows = _with_default_headings(table)
    if not (rows.has("timestamp", "code", "latency", "bytes_out", "bytes_in") and rows.find("attack", "error")):
        return False
    return not any(map(_FRACTION.search, rows.glance(rows.named("latency"))))


def batches(file: OpenedFile) -> Iterator[Batch]:
    if _is_gob(file):
        file.document.refuse(
            "is vegeta's binary (gob) format. Run vegeta encode --to csv on the attack's results, and read that."
        )
    for rows in map(_with_default_headings, file.tables()):
        stamp, code, latency = map(rows.named, ("timestamp", "code", "latency"))
        error = rows.find("error")
        attack = rows.find("attack")
        layout = Layout(
            "vegeta",
            duration=latency,
            unit=1e-9,
            is_whole=True,
            start=stamp,
            url=rows.find("url"),
            method=rows.find("method"),
            outcomes=(error,) if error else (),
            status=code,
            lowest_status=LOWEST_FINAL_HTTP_STATUS,
            error="(cause)" if error else None,
            labels={"attack": attack} if attack else {},
        ).select(rows, error)
        if error:  # vegeta repeats a bad status as an error.
            rows.add("(cause)", reworded(rows.text(error), lambda text: "" if re.match(r"\d{3} ", text) else text))
        yield layout.events(rows)


def _is_gob(file: OpenedFile) -> bool:
    return bool(_GOB_START.match(file.document.data))


def _with_default_headings(rows: Rows) -> Rows:
    """vegeta's CSV has no header."""
    first = rows.sample[0] if rows.sample else ()
    if rows.header[0] != "1" or len(first) < _FEWEST_COLUMNS:
        return rows
    begins_as_vegetas = re.fullmatch(r"\d{19},\d{1,3},\d+", ",".join(first[:3]))
    return rows.with_header(_COLUMNS) if begins_as_vegetas else rows
