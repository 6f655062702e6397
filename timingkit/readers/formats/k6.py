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
from timingkit.readers.categoricals import counts_of, each_label, reworded
from timingkit.readers.document import Document, PassedOver
from timingkit.readers.layout import Layout
from timingkit.readers.naming import UNNAMED
from timingkit.readers.opened import OpenedFile
from timingkit.readers.rows import Rows

NAMES = ("k6",)
_HTTP = "http_req_duration"
_GRPC = "grpc_req_duration"
_COLUMNS = ("metric_name", "timestamp", "metric_value")
_LABELS = ("scenario", "group")
_NO_LABELS = frozenset("check error error_code expected_response method name proto service status subproto url".split())  # noqa: SIM905
_OF_THE_CONNECTION = ("tls_version", "ip", "ocsp_status", "vu", "iter", "metadata", "extra_tags")
_MOST_OWN_TAGS = 20  # by judgement: further tags do not become labels
_MOST_DROPPED = 1e12  # iterations in a row, so that a damaged count cannot overflow
_METRICS_READ = rb'_req_duration"|"checks"|"dropped_iterations"'
_SETUP_OR_TEARDOWN = re.compile(r"(?i)::(setup|teardown)(::|$)")


def claims(file: OpenedFile) -> bool:
    if _is_points(file):
        return True
    rows = file.peek()
    if rows is None or not rows.has(*_COLUMNS):
        return False
    metrics = rows.glance(rows.named("metric_name"))
    return rows.has("extra_tags") or any(re.match("(?i)(http|grpc)_req", each) for each in metrics)


def batches(file: OpenedFile) -> Iterator[Batch]:
    tables = _points_as_tables(file.document) if _is_points(file) else file.tables()
    yield from map(_read_metrics, tables)


def _is_points(file: OpenedFile) -> bool:
    first = json_text.first_record(file.document) if file.shape == "json lines" else ""
    return '"data"' in first and bool(re.search(r'"type"\s*:\s*"(Metric|Point)"', first))


def _points_as_tables(document: Document) -> Iterator[Rows]:
    """Lays out the JSON as the CSV would be. A later piece has the earlier ones' tags, and any new ones."""
    header: tuple[str, ...] = _COLUMNS
    for piece in document.pieces():
        passed_over: PassedOver = {}
        rows = json_text.as_rows(piece, _data_points(piece, passed_over), header, passed_over=passed_over)
        header = rows.header
        yield rows


def _data_points(piece: Document, passed_over: PassedOver) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, record in json_text.records(piece, passed_over, wanted=_METRICS_READ):
        try:
            if record.get("type") == "Point":
                data = record["data"]
                tags = (data.get("tags") or {}) | (data.get("metadata") or {})
                cells = {"metric_name": record["metric"], "timestamp": data["time"], "metric_value": data.get("value")}
                yield line, tags | cells
        except (KeyError, TypeError, AttributeError):
            passed_over[line] = "this is not a k6 data point."


def _read_metrics(rows: Rows) -> Batch:
    metric, stamp, value = map(rows.named, _COLUMNS)
    status = rows.find("status")
    expected = rows.find("expected_response")
    metadata = rows.find("metadata")
    extra_tags = rows.find("extra_tags")
    check = rows.find("check")
    group = rows.find("group")
    layout = Layout(
        "k6",
        duration=value,
        unit=1e-3,
        end=stamp,
        url=rows.find("name", "url"),
        method=rows.find("method"),
        outcomes=("(ok)",) if status or expected else (),
        status=status,
        error=rows.find("error"),
        user=rows.find("vu") or ("(vu)" if metadata else None),
        labels=_tag_columns(rows),
        advice=f"Only {_HTTP} and {_GRPC} are read.",
    ).select(rows, metric, value, expected, metadata, extra_tags, check, group)
    if group:
        _leave_out_setup(rows, metric, group)
    _note_other_metrics(rows, metric, value, check)
    rows.keep(_are_of_metric(rows, metric, _HTTP, _GRPC))
    if status or expected:
        rows.add("(ok)", _met_expectations(rows, metric, status, expected))
    if metadata:
        rows.add("(vu)", reworded(rows.text(metadata), lambda text: "".join(re.findall(r"\bvu=(\d+)", text))))
    labels = {**_add_extra_tags(rows, extra_tags), **layout.labels}
    return dataclasses.replace(layout, labels=labels).events(rows)


def _tag_columns(rows: Rows) -> dict[str, str]:
    """Maps labels to headings. Only in JSON does each of the script's own tags have a column."""
    if rows.syntax != "json":
        return {heading.lower(): heading for heading in rows.header if heading.lower() in _LABELS}
    ignored = {*_COLUMNS, *_NO_LABELS, *_OF_THE_CONNECTION}
    tags = [heading for heading in rows.header if heading.lower() not in ignored]
    return {tag.lower() if tag.lower() in _LABELS else tag: tag for tag in tags[:_MOST_OWN_TAGS]}


def _leave_out_setup(rows: Rows, metric: str, group: str) -> None:
    is_setup = each_label(rows.text(group), lambda text: bool(_SETUP_OR_TEARDOWN.match(text)))
    is_request = _are_of_metric(rows, metric, _HTTP, _GRPC)
    rows.document.tally(catalogue.SETUP_LEFT_OUT, int((is_setup & is_request).sum()))
    rows.keep(~is_setup)


def _are_of_metric(rows: Rows, metric: str, *names: str) -> Any:
    return each_label(rows.text(metric), lambda text: text.lower() in names)


def _note_other_metrics(rows: Rows, metric: str, value: str, check: str | None) -> None:
    dropped = rows.where(_are_of_metric(rows, metric, "dropped_iterations"))
    if len(dropped):
        counts = np.clip(np.nan_to_num(values.numbers(dropped, value)), 0, _MOST_DROPPED)
        rows.document.tally(catalogue.DROPPED_ITERATIONS, int(counts.sum()))
    checks = rows.where(_are_of_metric(rows, metric, "checks"))
    if len(checks):
        failed = checks.where(values.numbers(checks, value) == 0)
        names = list(counts_of(failed.text(check))) if check and len(failed) else [UNNAMED]
        rows.document.tally(catalogue.FAILED_CHECKS, len(failed), lambda: {"names": names})


def _met_expectations(rows: Rows, metric: str, status: str | None, expected: str | None) -> Any:
    """The script's own expectation decides, where there is one. There is none for gRPC, whose success is 0."""
    ok = np.ones(len(rows), bool)
    if status:
        statuses = rows.text(status)
        over_http = each_label(statuses, lambda text: outcomes.is_good_status(text, outcomes.LOWEST_FINAL_HTTP_STATUS))
        over_grpc = each_label(statuses, lambda text: text in ("0", "0.0"))
        ok = np.where(_are_of_metric(rows, metric, _GRPC), over_grpc, over_http)
    if expected:
        ok = np.where(rows.missing(expected), ok, each_label(rows.text(expected), outcomes.is_true))
    return ok


def _add_extra_tags(rows: Rows, heading: str | None) -> dict[str, str]:
    """CSV has the script's own tags in one column, as a=1&b=2. Each gets a column, and this maps them to those."""
    if not heading or not len(rows):
        return {}
    texts = rows.text(heading)
    tags_in = {text: dict(re.findall(r"([^&=]+)=([^&]*)", text)) for text in counts_of(texts)}
    all_names = dict.fromkeys(name for tags in tags_in.values() for name in tags)
    names = [name for name in all_names if name not in _OF_THE_CONNECTION]
    columns = {name: f"({name} tag)" for name in names[:_MOST_OWN_TAGS]}
    for name, column in columns.items():
        cells = {text: tags.get(name, "") for text, tags in tags_in.items()}
        rows.add(column, reworded(texts, cells.get))
    return columns
