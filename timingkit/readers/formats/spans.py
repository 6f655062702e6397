"""Traces: OpenTelemetry's OTLP as JSON, and Jaeger's. A span is an event, nested under its parent."""

from __future__ import annotations

import itertools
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
from timingkit.model.span_conventions import STATUS_ATTRIBUTES
from timingkit.readers import assembly, json_text, naming
from timingkit.readers.document import Document
from timingkit.readers.opened import OpenedFile
from timingkit.readers.rows import strings
from timingkit.readers.times import Timestamps

NAMES = ("otlp", "jaeger")
_RESOURCES = ("resourceSpans", "resource_spans", "batches")
_SCOPES = ("scopeSpans", "scope_spans", "instrumentationLibrarySpans")
_MOST_CALLERS = 32  # This also ends a cycle of parents.
_END_OF_TIME = 2**63  # nanoseconds: no 64-bit timestamp is later
_OTLP_ERROR = (2, "STATUS_CODE_ERROR")


class _TraceSpan(NamedTuple):
    """Times are whole nanoseconds, since a float would lose their last digits."""

    id: tuple[Any, Any]
    """This and `parent` are a trace's id and a span's."""
    parent: tuple[Any, Any]
    name: str
    service: str
    start: int
    end: int
    failed: bool
    attributes: dict[str, Any]


def claims(file: OpenedFile) -> bool:
    if file.shape == "json lines":
        return bool(re.match(r'\s*\{\s*"resource_?[sS]pans"', json_text.first_record(file.document)))
    if _is_otlp(file.json):
        return True
    traces = _jaeger_traces(file.json)
    return bool(traces) and any("operationName" in span for span in traces[0]["spans"][:1])


def _is_otlp(value: Any) -> bool:
    resources = _under_any_key(value, _RESOURCES) if isinstance(value, dict) else None
    return isinstance(resources, list) and any(
        isinstance(each, dict) and _under_any_key(each, _SCOPES) for each in resources
    )


def _under_any_key(value: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((value[key] for key in keys if key in value), [])


def _jaeger_traces(value: Any) -> list[Any]:
    """Jaeger's API gives a list of them, and its pages a single one."""
    data = value.get("data", value) if isinstance(value, dict) else value
    traces = data if isinstance(data, list) else [data]
    spans = traces[0].get("spans") if traces and isinstance(traces[0], dict) else None
    has_spans = isinstance(spans, list) and all(isinstance(span, dict) for span in spans[:1])
    return traces if has_spans else []


def batches(file: OpenedFile) -> Iterator[Batch]:
    named = (file.document.hints.format or "").lower()
    is_otlp = named == "otlp" if named else file.shape == "json lines" or _is_otlp(file.json)
    source = "OTLP" if is_otlp else "Jaeger"
    spans_of = _of_otlp if is_otlp else _of_jaeger
    numbers = itertools.count(1)
    for objects in file.objects():
        spans = [span for each in objects for span in spans_of(each)]
        if spans:
            spans = _on_one_clock(file.document, _sound_spans(file.document, spans))
            yield _span_events(file.document, source, spans, numbers)


def _of_otlp(value: dict[str, Any]) -> Iterator[_TraceSpan]:
    for resource in _under_any_key(value, _RESOURCES):
        service = _attributes(resource.get("resource") or {}).get("service.name", "")
        for scope in _under_any_key(resource, _SCOPES):
            for span in scope.get("spans", ()):
                own = {key.replace("_", "").lower(): each for key, each in span.items()}  # Either spelling is used.
                trace = own.get("traceid")
                status = own.get("status") or {}
                yield _TraceSpan(
                    id=(trace, own.get("spanid")),
                    parent=(trace, own.get("parentspanid") or ""),
                    name=str(own.get("name", "")),
                    service=str(service),
                    start=int(own.get("starttimeunixnano", 0)),
                    end=int(own.get("endtimeunixnano", 0)),
                    failed=status.get("code") in _OTLP_ERROR,
                    attributes=_attributes(span),
                )


def _attributes(owner: dict[str, Any]) -> dict[str, Any]:
    """OTLP wraps each value in an object whose only key is its type."""
    return {each["key"]: next(iter((each.get("value") or {}).values()), None) for each in owner.get("attributes") or ()}


def _of_jaeger(value: Any) -> Iterator[_TraceSpan]:
    for trace in _jaeger_traces(value):
        for span in trace["spans"]:
            process = span.get("process") or (trace.get("processes") or {}).get(span.get("processID")) or {}
            tags = {tag["key"]: tag.get("value") for tag in span.get("tags") or ()}
            parents = [each.get("spanID") for each in span.get("references") or () if each.get("refType") == "CHILD_OF"]
            trace_id = span.get("traceID")
            start = round(span["startTime"] * 1000)  # Jaeger counts microseconds.
            end = start + round(span["duration"] * 1000)
            yield _TraceSpan(
                id=(trace_id, span.get("spanID")),
                parent=(trace_id, parents[0] if parents else ""),
                name=str(span["operationName"]),
                service=str(process.get("serviceName", "")),
                start=start,
                end=end,
                failed=tags.get("error") in (True, "true") or tags.get("otel.status_code") == "ERROR",
                attributes=tags,
            )


def _sound_spans(document: Document, spans: list[_TraceSpan]) -> list[_TraceSpan]:
    """Leaves out those whose times are impossible, and counts them in a finding."""
    sound: list[_TraceSpan] = []
    odd: list[_TraceSpan] = []
    for span in spans:
        if 0 < span.start <= span.end < _END_OF_TIME:
            sound.append(span)
        else:
            odd.append(span)
    problem = "It has no start, or ends before it."
    document.tally(catalogue.ODD_ROWS, len(odd), lambda: {"place": f"span {odd[0].name[:60]!r}", "problem": problem})
    return sound


def _on_one_clock(document: Document, spans: list[_TraceSpan]) -> list[_TraceSpan]:
    """No call begins before its caller. One that seems to is moved, with all below it that is of the same service."""
    by_id = {span.id: span for span in spans}
    shifts: dict[Any, int] = {}
    skewed = 0
    for span in sorted(spans, key=lambda span: len(_callers(span, by_id))):
        parent = by_id.get(span.parent)
        shift = shifts.get(span.parent, 0)
        if parent and parent.service == span.service:
            shifts[span.id] = shift
        elif parent and span.start < parent.start + shift and span.end - span.start <= parent.end - parent.start:
            shifts[span.id] = shift + (parent.start + parent.end - span.start - span.end) // 2
            skewed += 1
    document.tally(catalogue.CLOCK_SKEW, skewed)
    return [x._replace(start=x.start + shifts.get(x.id, 0), end=x.end + shifts.get(x.id, 0)) for x in spans]


def _span_events(document: Document, source: str, spans: list[_TraceSpan], numbers: Iterator[int]) -> Batch:
    by_id = {span.id: span for span in spans}
    children = defaultdict[Any, list[_TraceSpan]](list)
    for span in spans:
        children[span.parent].append(span)
    table, facts = assembly.events(
        document,
        source,
        name=_as_categorical([_span_name(span) or naming.UNNAMED for span in spans]),
        duration=np.array([span.end - span.start for span in spans], float) / 1e9,
        stamps=Timestamps(np.array([span.start for span in spans], float) / 1e9, tick=0.0),
        ok=np.array([not span.failed for span in spans], bool),
        kind="call",
    )
    statuses = [_under_any_key(span.attributes, STATUS_ATTRIBUTES) or "" for span in spans]
    errors = [span.attributes.get("error.type") if span.failed else "" for span in spans]
    labels = {
        "callers": _as_categorical([path_text(_callers(span, by_id)) for span in spans]),
        column_of("service"): naming.capped(_as_categorical([span.service for span in spans])),
        "status": naming.capped(_as_categorical(statuses)),
        "error": naming.capped(_as_categorical(errors)),
    }
    table = table.assign(**{name: texts for name, texts in labels.items() if len(texts.categories)})
    if "callers" in table:
        table["self_time"] = np.array([_self_time(span, children.get(span.id, [])) for span in spans], float) / 1e9
        of_parents = {each: next(numbers) for each in children if each in by_id}
        table["call_number"] = np.array([of_parents.get(span.id, np.nan) for span in spans], float)
        table["caller_number"] = np.array([of_parents.get(span.parent, np.nan) for span in spans], float)
    return Batch(table, facts)


def _as_categorical(values: list[Any]) -> pd.Categorical:
    """An empty text is a missing value."""
    return pd.Categorical(np.array([text or None for text in strings(values).to_pylist()], object))


def _span_name(span: _TraceSpan) -> str:
    return naming.with_owner(span.name, span.service)


def _callers(span: _TraceSpan, by_id: dict[Any, _TraceSpan]) -> list[str]:
    callers: list[str] = []
    while len(callers) < _MOST_CALLERS and span.parent in by_id:
        span = by_id[span.parent]
        callers.append(_span_name(span))
    return callers[::-1]


def _self_time(span: _TraceSpan, children: list[_TraceSpan]) -> int:
    """Gives the time during which none of its children was running."""
    own = 0
    reached = span.start
    for child in sorted(children, key=lambda child: child.start):
        own += max(min(child.start, span.end) - reached, 0)
        reached = max(reached, min(child.end, span.end))
    return own + span.end - reached
