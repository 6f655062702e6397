"""HTTP Archives, as browsers and proxies save them. Headers, cookies and bodies are never read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from timingkit.events.batch import Batch
from timingkit.readers import json_text
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile
from timingkit.readers.outcomes import LOWEST_HTTP_STATUS

NAMES = ("har",)
_LONGEST_SCHEME = 20  # characters
_LAYOUT = Layout(
    "HAR",
    duration="time",
    unit=1e-3,
    tick=None,
    start="startedDateTime",
    url="url",
    method="method",
    status="status",
    lowest_status=LOWEST_HTTP_STATUS,
    error="error",
    labels={"page": "page"},
)


def claims(file: OpenedFile) -> bool:
    return file.has_keys("log") and isinstance(file.json["log"], dict) and "entries" in file.json["log"]


def batches(file: OpenedFile) -> Iterator[Batch]:
    entries = enumerate(map(_entry_cells, file.json["log"]["entries"]), 1)
    yield _LAYOUT.read(json_text.as_rows(file.document, entries, row_noun="entry"))


def _entry_cells(entry: dict[str, Any]) -> dict[str, Any]:
    request = entry["request"]
    response = entry.get("response") or {}
    return {
        "time": None if entry.get("time") == -1 else entry.get("time"),
        "startedDateTime": entry["startedDateTime"],
        "method": request["method"],
        "url": _url_or_scheme(request["url"]),
        "status": response.get("status") or 0,
        "error": response.get("_error") or response.get("_failureText"),
        "page": entry.get("pageref"),
    }


def _url_or_scheme(url: str) -> str:
    """A data: or blob: URL is content and no address, so it is named by its scheme alone."""
    start = url[:_LONGEST_SCHEME]
    if "://" in start and not url.startswith("blob:"):
        return url
    return f"({start.partition(':')[0]})"
