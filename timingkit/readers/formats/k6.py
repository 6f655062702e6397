"""k6's --out csv and --out json."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from timingkit.model.batch import Batch
from timingkit.readers import assembly, json_text, values
from timingkit.readers.document import Document
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, each_label, relabelled
from timingkit.readers.times import times

_METRICS = ("http_req_duration", "grpc_req_duration")
_TAGS = ("name", "url", "method", "status", "expected_response")
_COLUMNS = ("metric_name", "timestamp", "metric_value")


def claims(file: Opened) -> bool:
    return _is_summary(file) or _is_points(file) or file.has(*_COLUMNS)


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    if _is_summary(file):
        document.refuse("is k6's end-of-test summary, which holds only aggregates. Run k6 with --out csv=results.csv.")
    yield _read(_points_as_rows(document) if _is_points(file) else file.rows())


def _is_summary(file: Opened) -> bool:
    return isinstance(file.json, dict) and isinstance(file.json.get("metrics"), dict)


def _is_points(file: Opened) -> bool:
    first = file.document.data[:4096].lstrip().partition(b"\n")[0]
    return (
        file.shape == "json lines" and b'"data"' in first and bool(re.search(rb'"type"\s*:\s*"(Metric|Point)"', first))
    )


def _points_as_rows(document: Document) -> Rows:
    points = (
        (line, _row(document, line, record))
        for line, record in json_text.records(document, b"_req_duration")
        if not isinstance(record, dict) or record.get("type") == "Point"
    )
    return json_text.as_rows(document, points)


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


def _read(rows: Rows) -> Batch:
    metric, stamp, value = map(rows.named, _COLUMNS)
    name, url, method, status, expected, metadata = map(rows.find, (*_TAGS, "metadata"))
    rows.select(metric, stamp, value, name, url, method, status, expected, metadata)
    metrics = rows.text(metric)
    rows.keep(each_label(metrics, lambda text: text.lower() in _METRICS))
    rows.keep_timed(value, "Only http_req_duration and grpc_req_duration are read.")
    ok = None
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
        "k6",
        assembly.routes(rows, method, column) if (column := name or url) else "request",
        values.durations(rows, value, 1e-3),
        times(rows, stamp),
        ok,
        stamped_at_end=True,
        user=user,
    )
