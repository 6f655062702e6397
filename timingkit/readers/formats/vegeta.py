"""The output of vegeta encode, as CSV or JSON."""

from __future__ import annotations

import re
from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, reworded

NAMES = ("vegeta",)
_COLUMNS = ("timestamp", "code", "latency", "bytes_out", "bytes_in", "error", "body", "attack", "seq", "method", "url")


def claims(file: Opened) -> bool:
    if _is_gob(file):
        return True
    if (rows := file.peek()) is None or not (rows := _with_headings(rows)).has(*_COLUMNS[:5]):
        return False
    cells = rows.glance(rows.named("latency"))
    return (rows.has("attack") or rows.has("error")) and not any(re.search(r"\.\d{1,2}$|^0\.", cell) for cell in cells)


def batches(file: Opened) -> Iterator[Batch]:
    if _is_gob(file):
        file.document.refuse(
            "is vegeta's binary (gob) format. Run vegeta encode --to csv on the attack's results, and read that."
        )
    for rows in map(_with_headings, file.tables()):
        stamp, code, latency = map(rows.named, _COLUMNS[:3])
        error = rows.find("error")
        attack = rows.find("attack")
        layout = Layout(
            "vegeta",
            latency,
            1e-9,
            is_whole=True,
            start=stamp,
            url=rows.find("url"),
            method=rows.find("method"),
            outcomes=(error,) if error else (),
            status=code,
            lowest_status=200,
            error=error and "(cause)",
            labels={"attack": attack} if attack else {},
        ).select(rows, error)
        if error:  # it repeats a bad status as an error
            rows.add("(cause)", reworded(rows.text(error), lambda text: "" if re.match(r"\d{3} ", text) else text))
        yield layout.events(rows)


def _is_gob(file: Opened) -> bool:
    return b"\x06Result\x01" in file.document.data[:40]


def _with_headings(rows: Rows) -> Rows:
    first = rows.sample[0] if rows.sample else ()
    is_bare = rows.header[0] == "1" and len(first) >= 6 and re.fullmatch(r"\d{19},\d{1,3},\d+", ",".join(first[:3]))
    return rows.with_header(_COLUMNS) if is_bare else rows
