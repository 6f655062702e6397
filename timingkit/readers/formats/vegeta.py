"""The output of vegeta encode, as CSV or JSON."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from timingkit.events.provenance import Provenance
from timingkit.readers import assembly, values
from timingkit.readers.document import Document
from timingkit.readers.rows import Rows
from timingkit.readers.times import times

_COLUMNS = ("timestamp", "code", "latency", "bytes_out", "bytes_in", "error", "body", "attack", "seq", "method", "url")
_ADVICE = "Run vegeta encode --to csv on the attack's results, and read that."


def from_bytes(document: Document) -> None:
    if b"\x06Result\x01" in document.data[:40]:
        document.refuse(f"is vegeta's binary (gob) format. {_ADVICE}")


def from_json(document: Document, value: Any) -> None:
    if isinstance(value, dict) and isinstance(value.get("latencies"), dict):
        document.refuse(f"is a vegeta report, which holds only aggregates. {_ADVICE}")


def from_rows(rows: Rows) -> pd.DataFrame | None:
    first = rows.first_row
    if rows.header[0] == "1" and len(first) >= 6 and re.fullmatch(r"\d{19},\d{1,3},\d+", ",".join(first[:3])):
        rows.header[: len(_COLUMNS)] = _COLUMNS[: len(rows.header)]
    if not rows.has(*_COLUMNS[:5]):
        return None
    stamp, code, latency = map(rows.named, _COLUMNS[:3])
    method, url = rows.find("method"), rows.find("url")
    rows.select(latency, stamp, code, method, url)
    rows.drop_missing(latency)
    assembly.require_rows(rows)
    name = assembly.routes(rows, method, url) if url else "request"
    duration, ok = values.durations(rows, latency, 1e-9, whole=True), values.good_statuses(rows, code, 200)
    return assembly.events(rows.document, Provenance("vegeta"), name, duration, times(rows, stamp), ok=ok)
