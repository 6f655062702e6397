"""Traces: OpenTelemetry's OTLP as JSON, and Jaeger's. A span is an event, nested under its parent."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.labels import column_of
from timingkit.model.names import path_text
from timingkit.readers import assembly, json_text, naming
from timingkit.readers.document import Document
from timingkit.readers.notes import Fault
from timingkit.readers.opened import Opened
from timingkit.readers.rows import strings
from timingkit.readers.times import Times

NAMES = ("otlp", "jaeger")
_RESOURCES = ("resourceSpans", "resource_spans", "batches")
_SCOPES = ("scopeSpans", "scope_spans", "instrumentationLibrarySpans")
_STATUSES = ("http.response.status_code", "http.status_code", "rpc.grpc.status_code")
_MOST_CALLERS = 32


class _Span(NamedTuple):
    """Times are whole nanoseconds, since a float would lose their last digits."""

    id: tuple[Any, Any]
    parent: tuple[Any, Any]
    name: str
    service: str
    start: int
    end: int
    failed: bool
    attributes: dict[str, Any]


def claims(file: Opened) -> bool:
    if file.shape == "json lines":
        return bool(re.match(r'\s*\{\s*"resource_?[sS]pans"', json_text.first_record(file.document)))
    return _is_otlp(file.json) or any(
        "operationName" in span for trace in _traces(file.json)[:1] for span in trace["spans"][:1]
    )


def _is_otlp(value: Any) -> bool:
    resources = _either(value, _RESOURCES) if isinstance(value, dict) else None
    return isinstance(resources, list) and any(isinstance(each, dict) and _either(each, _SCOPES) for each in resources)


def _either(value: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((value[key] for key in keys if key in value), [])


def _traces(value: Any) -> list[Any]:
    """Jaeger's API gives a list of them, and its pages a single one."""
    data = value.get("data", value) if isinstance(value, dict) else value
    traces = data if isinstance(data, list) else [data]
    is_trace = traces and isinstance(traces[0], dict) and isinstance(traces[0].get("spans"), list)
    return traces if is_trace and all(isinstance(span, dict) for span in traces[0]["spans"][:1]) else []


def batches(file: Opened) -> Iterator[Batch]:
    named = (file.document.hints.format or "").lower()
    is_otlp = named == "otlp" if named else file.shape == "json lines" or _is_otlp(file.json)
    for objects in file.objects():
        if found := [span for each in objects for span in (_of_otlp if is_otlp else _of_jaeger)(each)]:
            yield _events(file.document, "OTLP" if is_otlp else "Jaeger", found)


def _of_otlp(value: dict[str, Any]) -> Iterator[_Span]:
    for resource in _either(value, _RESOURCES):
        service = _attributes(resource.get("resource") or {}).get("service.name", "")
        for span in (span for scope in _either(resource, _SCOPES) for span in scope.get("spans", ())):
            own = {key.replace("_", "").lower(): each for key, each in span.items()}
            trace = own.get("traceid")
            code = (own.get("status") or {}).get("code")
            start, end = (int(own.get(key, 0)) for key in ("starttimeunixnano", "endtimeunixnano"))
            ids = (trace, own.get("spanid")), (trace, own.get("parentspanid") or "")
            yield _Span(
                *ids,
                str(own.get("name", "")),
                str(service),
                start,
                end,
                code in (2, "STATUS_CODE_ERROR"),
                _attributes(span),
            )


def _attributes(owner: dict[str, Any]) -> dict[str, Any]:
    return {each["key"]: next(iter((each.get("value") or {}).values()), None) for each in owner.get("attributes") or ()}


def _of_jaeger(value: Any) -> Iterator[_Span]:
    for trace in _traces(value):
        for span in trace["spans"]:
            process = span.get("process") or (trace.get("processes") or {}).get(span.get("processID")) or {}
            tags = {tag["key"]: tag.get("value") for tag in span.get("tags") or ()}
            parents = [each.get("spanID") for each in span.get("references") or () if each.get("refType") == "CHILD_OF"]
            ids = (span.get("traceID"), span.get("spanID")), (span.get("traceID"), next(iter(parents), ""))
            start = round(span["startTime"] * 1000)
            failed = tags.get("error") in (True, "true") or tags.get("otel.status_code") == "ERROR"
            end = start + round(span["duration"] * 1000)
            yield _Span(*ids, str(span["operationName"]), str(process.get("serviceName", "")), start, end, failed, tags)


def _events(document: Document, source: str, found: list[_Span]) -> Batch:
    spans = [span for span in found if 0 < span.start <= span.end < 2**63]
    odd = (f"span {span.name[:60]!r}" for span in found if not 0 < span.start <= span.end < 2**63)
    document.notes.add(
        Fault(len(found) - len(spans), lambda: (next(odd), "It has no start, or ends before it."), catalogue.ODD_ROWS)
    )
    by_id = {span.id: span for span in spans}
    children = defaultdict[Any, list[_Span]](list)
    for span in spans:
        children[span.parent].append(span)
    batch = assembly.events(
        document,
        source,
        _texts([_name(span) or "(unnamed)" for span in spans]),
        np.array([span.end - span.start for span in spans], float) / 1e9,
        Times(np.array([span.start for span in spans], float) / 1e9, 0.0),
        np.array([not span.failed for span in spans], bool),
        kind="call",
    )
    labels = {
        "callers": _texts([path_text(_callers(span, by_id)) for span in spans]),
        column_of("service"): _texts([span.service for span in spans], naming.MAX_NAMES),
        "status": _texts([_either(span.attributes, _STATUSES) or "" for span in spans], naming.MAX_NAMES),
        "error": _texts([span.attributes.get("error.type") if span.failed else "" for span in spans], naming.MAX_NAMES),
    }
    table = batch.table.assign(**{name: texts for name, texts in labels.items() if len(texts.categories)})
    if "callers" in table:
        table["self_time"] = np.array([_self_time(span, children.get(span.id, [])) for span in spans], float) / 1e9
    return Batch(table, batch.facts)


def _texts(values: list[Any], cap: int | None = None) -> pd.Categorical:
    texts = pd.Categorical(np.array([text or None for text in strings(values).to_pylist()], object))
    return naming.capped(texts) if cap else texts


def _name(span: _Span) -> str:
    return naming.of_owner(span.name, span.service)


def _callers(span: _Span, by_id: dict[Any, _Span]) -> list[str]:
    callers: list[str] = []
    while len(callers) < _MOST_CALLERS and span.parent in by_id:
        callers.append(_name(span := by_id[span.parent]))
    return callers[::-1]


def _self_time(span: _Span, children: list[_Span]) -> int:
    """The time during which none of its children was running."""
    own = 0
    reached = span.start
    for child in sorted(children, key=lambda child: child.start):
        own += max(min(child.start, span.end) - reached, 0)
        reached = max(reached, min(child.end, span.end))
    return own + span.end - reached
