"""The output of vegeta encode, as CSV or JSON."""

from __future__ import annotations

import re
from collections.abc import Iterator

from timingkit.model.batch import Batch
from timingkit.readers import assembly, values
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows
from timingkit.readers.times import times

_COLUMNS = ("timestamp", "code", "latency", "bytes_out", "bytes_in", "error", "body", "attack", "seq", "method", "url")
_ADVICE = "Run vegeta encode --to csv on the attack's results, and read that."


def claims(file: Opened) -> bool:
    if _is_gob(file) or _is_report(file):
        return True
    return (rows := file.peek()) is not None and _with_headings(rows).has(*_COLUMNS[:5])


def batches(file: Opened) -> Iterator[Batch]:
    if _is_gob(file):
        file.document.refuse(f"is vegeta's binary (gob) format. {_ADVICE}")
    if _is_report(file):
        file.document.refuse(f"is a vegeta report, which holds only aggregates. {_ADVICE}")
    rows = _with_headings(file.rows())
    stamp, code, latency = map(rows.named, _COLUMNS[:3])
    method, url = rows.find("method"), rows.find("url")
    rows.select(latency, stamp, code, method, url)
    rows.keep_timed(latency)
    name = assembly.routes(rows, method, url) if url else "request"
    duration, ok = values.durations(rows, latency, 1e-9, whole=True), values.good_statuses(rows, code, 200)
    yield assembly.events(rows.document, "vegeta", name, duration, times(rows, stamp), ok)


def _is_gob(file: Opened) -> bool:
    return b"\x06Result\x01" in file.document.data[:40]


def _is_report(file: Opened) -> bool:
    return isinstance(file.json, dict) and isinstance(file.json.get("latencies"), dict)


def _with_headings(rows: Rows) -> Rows:
    first = rows.first_row
    is_bare = rows.header[0] == "1" and len(first) >= 6 and re.fullmatch(r"\d{19},\d{1,3},\d+", ",".join(first[:3]))
    return rows.with_header(_COLUMNS) if is_bare else rows
