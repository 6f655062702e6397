"""k6's --out csv and --out json."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers import json_text, outcomes, values
from timingkit.readers.document import Document
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, counts_of, each_label, reworded

NAMES = ("k6",)
_HTTP = "http_req_duration"
_GRPC = "grpc_req_duration"
_COLUMNS = ("metric_name", "timestamp", "metric_value")
_LABELS = ("scenario", "group")
_NO_LABELS = frozenset("check error error_code expected_response method name proto service status subproto url".split())  # noqa: SIM905
_OF_THE_CONNECTION = ("tls_version", "ip", "ocsp_status", "vu", "iter", "metadata", "extra_tags")
_MOST_OWN_TAGS = 20


def claims(file: Opened) -> bool:
    if _is_points(file):
        return True
    rows = file.peek()
    if rows is None or not rows.has(*_COLUMNS):
        return False
    return rows.has("extra_tags") or any(
        re.match("(?i)(http|grpc)_req", each) for each in rows.glance(rows.named(_COLUMNS[0]))
    )


def batches(file: Opened) -> Iterator[Batch]:
    yield from map(_read, map(_points_as_rows, file.document.pieces()) if _is_points(file) else file.tables())


def _is_points(file: Opened) -> bool:
    first = json_text.first_record(file.document) if file.shape == "json lines" else ""
    return '"data"' in first and bool(re.search(r'"type"\s*:\s*"(Metric|Point)"', first))


def _points_as_rows(document: Document) -> Rows:
    passed_over: dict[int, str | None] = {}

    def points() -> Iterator[tuple[int, dict[str, Any]]]:
        for line, record in json_text.records(document, passed_over, rb'_req_duration"|"checks"|"dropped_iterations"'):
            try:
                if record.get("type") == "Point":
                    data = record["data"]
                    tags = (data.get("tags") or {}) | (data.get("metadata") or {})
                    yield (
                        line,
                        tags | dict(zip(_COLUMNS, (record["metric"], data["time"], data.get("value")), strict=True)),
                    )
            except (KeyError, TypeError, AttributeError):
                passed_over[line] = "this is not a k6 data point."

    known = document.settled("k6 tags", lambda: dict.fromkeys(_COLUMNS))
    rows = json_text.as_rows(document, points(), list(known), passed_over=passed_over)
    known.update(dict.fromkeys(rows.header))
    return rows


def _read(rows: Rows) -> Batch:
    metric, stamp, value = map(rows.named, _COLUMNS)
    status, expected, metadata, tags, check, group = map(
        rows.find, ("status", "expected_response", "metadata", "extra_tags", "check", "group")
    )
    own = [each for each in rows.header if each.lower() not in (*_COLUMNS, *_NO_LABELS, *_OF_THE_CONNECTION)]
    labels = own[:_MOST_OWN_TAGS] if rows.layout == "json" else [each for each in own if each.lower() in _LABELS]
    layout = Layout(
        "k6",
        value,
        1e-3,
        end=stamp,
        url=rows.find("name", "url"),
        method=rows.find("method"),
        outcomes=("(ok)",) if status or expected else (),
        status=status,
        error=rows.find("error"),
        user=rows.find("vu") or (metadata and "(vu)"),
        labels={each.lower() if each.lower() in _LABELS else each: each for each in labels},
        advice=f"Only {_HTTP} and {_GRPC} are read.",
    ).select(rows, metric, value, expected, metadata, tags, check, group)
    if group:
        apart = each_label(rows.text(group), lambda text: bool(re.match(r"(?i)::(setup|teardown)(::|$)", text)))
        rows.document.notes.tally(catalogue.SETUP_LEFT_OUT, int((apart & _are(rows, metric, _HTTP, _GRPC)).sum()))
        rows.keep(~apart)
    _note_other_metrics(rows, metric, value, check)
    rows.keep(_are(rows, metric, _HTTP, _GRPC))
    if status or expected:
        rows.add("(ok)", _successes(rows, metric, status, expected))
    if metadata:
        rows.add("(vu)", reworded(rows.text(metadata), lambda text: "".join(re.findall(r"\bvu=(\d+)", text))))
    return dataclasses.replace(layout, labels={**_own_tags(rows, tags), **layout.labels}).events(rows)


def _are(rows: Rows, metric: str, *names: str) -> Any:
    return each_label(rows.text(metric), lambda text: text.lower() in names)


def _note_other_metrics(rows: Rows, metric: str, value: str, check: str | None) -> None:
    dropped, checks = (rows.where(_are(rows, metric, name)) for name in ("dropped_iterations", "checks"))
    if len(dropped):
        counts = np.clip(np.nan_to_num(values.numbers(dropped, value)), 0, 1e12)
        rows.document.notes.tally(catalogue.DROPPED_ITERATIONS, int(counts.sum()))
    if len(checks) and len(failed := checks.where(values.numbers(checks, value) == 0)):
        names = list(counts_of(failed.text(check))) if check else ["(unnamed)"]
        rows.document.notes.tally(catalogue.FAILED_CHECKS, len(failed), names=names)


def _successes(rows: Rows, metric: str, status: str | None, expected: str | None) -> Any:
    """The script's own expectation decides, where there is one. There is none for gRPC, whose success is 0."""
    ok = np.ones(len(rows), bool)
    if status:
        statuses = rows.text(status)
        over_http = each_label(statuses, lambda text: outcomes.is_good_status(text, 200))
        ok = np.where(_are(rows, metric, _GRPC), each_label(statuses, lambda text: text in ("0", "0.0")), over_http)
    if expected:
        ok = np.where(rows.missing(expected), ok, each_label(rows.text(expected), outcomes.is_true))
    return ok


def _own_tags(rows: Rows, heading: str | None) -> dict[str, str]:
    """CSV has them in one column, as a=1&b=2."""
    if not heading or not len(rows):
        return {}
    texts = rows.text(heading)
    pairs = {text: dict(re.findall(r"([^&=]+)=([^&]*)", text)) for text in counts_of(texts)}
    names = [
        name
        for name in dict.fromkeys(name for each in pairs.values() for name in each)
        if name not in _OF_THE_CONNECTION
    ]
    for name in names[:_MOST_OWN_TAGS]:
        cells = {text: each.get(name, "") for text, each in pairs.items()}
        rows.add(f"({name} tag)", reworded(texts, cells.get))
    return {name: f"({name} tag)" for name in names[:_MOST_OWN_TAGS]}
