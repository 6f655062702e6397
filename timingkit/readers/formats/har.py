"""HTTP Archives, as browsers and proxies save them. Headers, cookies and bodies are never read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from timingkit.events.batch import Batch
from timingkit.readers import json_text
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened

NAMES = ("har",)
_LAYOUT = Layout(
    "HAR",
    "time",
    1e-3,
    tick=None,
    start="startedDateTime",
    url="url",
    method="method",
    status="status",
    lowest_status=100,
    error="error",
    labels={"page": "page"},
)


def claims(file: Opened) -> bool:
    return file.has_keys("log") and isinstance(file.json["log"], dict) and "entries" in file.json["log"]


def batches(file: Opened) -> Iterator[Batch]:
    entries = enumerate(map(_row, file.json["log"]["entries"]), 1)
    yield _LAYOUT.read(json_text.as_rows(file.document, entries, unit="entry"))


def _row(entry: dict[str, Any]) -> dict[str, Any]:
    request = entry["request"]
    response = entry.get("response") or {}
    url = request["url"]
    return {
        "time": None if entry.get("time") == -1 else entry.get("time"),
        "startedDateTime": entry["startedDateTime"],
        "method": request["method"],
        "url": url if "://" in url[:20] and not url.startswith("blob:") else f"({url.partition(':')[0][:20]})",
        "status": response.get("status") or 0,
        "error": response.get("_error") or response.get("_failureText"),
        "page": entry.get("pageref"),
    }
