"""k6's --out csv and --out json."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from timingkit.events.provenance import Provenance
from timingkit.readers import assembly, json_text, values
from timingkit.readers.document import Document
from timingkit.readers.rows import Rows, each_label, relabelled
from timingkit.readers.times import times

_METRICS = ("http_req_duration", "grpc_req_duration")
_TAGS = ("name", "url", "method", "status", "expected_response")


def from_json(document: Document, value: Any) -> None:
    if isinstance(value, dict) and isinstance(value.get("metrics"), dict):
        document.refuse("is k6's end-of-test summary, which holds only aggregates. Run k6 with --out csv=results.csv.")


def from_text(document: Document) -> pd.DataFrame | None:
    first = document.data[:4096].lstrip().partition(b"\n")[0]
    if not (
        re.search(rb'"type"\s*:\s*"(Metric|Point)"', first) and b'"data"' in first and json_text.is_lines(document)
    ):
        return None
    points = (
        (line, _row(document, line, record))
        for line, record in json_text.records(document, b"_req_duration")
        if not isinstance(record, dict) or record.get("type") == "Point"
    )
    return from_rows(json_text.as_rows(document, points))


def _row(document: Document, line: int, point: Any) -> dict[str, Any]:
    try:
        data = point["data"]
        tags = (data.get("tags") or {}) | (data.get("metadata") or {})
        row = {"metric_name": point["metric"], "timestamp": data["time"], "metric_value": data.get("value")}
    except (KeyError, TypeError, AttributeError):
        document.refuse_line(line, "this is not a k6 data point. Correct or delete the line.")
    return (
        row
        | {tag: tags[tag] for tag in _TAGS if tag in tags}
        | ({"metadata": f"vu={tags['vu']}"} if "vu" in tags else {})
    )


def from_rows(rows: Rows) -> pd.DataFrame | None:
    if not rows.has("metric_name", "timestamp", "metric_value"):
        return None
    metric, stamp, value = map(rows.named, ("metric_name", "timestamp", "metric_value"))
    name, url, method, status, expected, metadata = map(rows.find, (*_TAGS, "metadata"))
    rows.select(metric, stamp, value, name, url, method, status, expected, metadata)
    metrics = rows.text(metric)
    rows.keep(each_label(metrics, lambda text: text.lower() in _METRICS))
    rows.drop_missing(value)
    assembly.require_rows(rows, "Only http_req_duration and grpc_req_duration are read.")
    ok: Any = True
    if expected:
        ok = each_label(rows.text(expected), lambda text: text.lower() not in values.FALSE)
    elif status and "http_req_duration" in metrics.categories:
        ok = values.good_statuses(rows, status, 200)
    user = None
    if metadata:
        cells = rows.text(metadata)
        user = relabelled(cells.codes, ["".join(re.findall(r"\bvu=(\d+)", text)) for text in cells.categories])
    return assembly.events(
        rows.document,
        Provenance("k6", stamped_at_end=True, failures_known=isinstance(ok, np.ndarray)),
        assembly.routes(rows, method, column) if (column := name or url) else "request",
        values.durations(rows, value, 1e-3),
        times(rows, stamp),
        ok=ok,
        user=user,
    )
