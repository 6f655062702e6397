"""Records OpenTelemetry's spans: `provider.add_span_processor(TimingSpanProcessor())`."""

from __future__ import annotations

import functools
import logging
import math
import weakref
from collections.abc import Sequence
from typing import Any

from timingkit.api.collector import Collector, default_collector, recorder_of
from timingkit.model.errors import InputError, missing_extra
from timingkit.model.labels import checked_labels
from timingkit.model.record import NO_USER
from timingkit.recording.channel import Channel, ChannelKey
from timingkit.recording.nesting import LEAF, Place

try:
    from opentelemetry.sdk.trace import ReadableSpan, Span, SpanProcessor
    from opentelemetry.trace import SpanKind, StatusCode
except ImportError:
    raise missing_extra("opentelemetry", "opentelemetry-sdk") from None

__all__ = ["TimingSpanProcessor"]
_STATUS_ATTRIBUTES = ("http.response.status_code", "http.status_code", "rpc.grpc.status_code")


class _Open:
    """A span that has not ended. `covered` is the time in which any child was running, up to `until`."""

    def __init__(self, span: weakref.ref[Span], parent: _Open | None, began: int) -> None:
        self.span = span
        self.parent = parent
        self.until = began
        self.running = self.since = self.covered = 0
        self.caller: Place | None = None
        self.leaf: Any = None
        """For the outermost span, its probe and call, as the timed call around it knows them."""

    def child_began(self, time: int) -> None:
        self.running += 1
        self.since = time if self.running == 1 or time < self.since else self.since

    def child_ended(self, time: int) -> None:
        self.running -= 1
        if not self.running:
            self.cover(time)

    def cover(self, time: int) -> None:
        self.covered = self.covered + max(time - max(self.since, self.until), 0)
        self.until = max(time, self.until)

    def leave(self, time: int) -> None:
        if self.running:
            self.cover(time)
        if self.parent:
            self.parent.child_ended(time)
        if self.leaf:
            self.leaf[0].leave(self.leaf[1])
        self.parent = self.leaf = None


class TimingSpanProcessor(SpanProcessor):
    """Makes each finished span an event, nested as the spans are. The named `attributes` become labels."""

    def __init__(self, collector: Collector | None = None, *, attributes: str | Sequence[str] = ()) -> None:
        if not isinstance(collector, Collector | None):
            raise InputError(f"collector must be a tk.Collector, but is {collector!r}.")
        names = [attributes] if isinstance(attributes, str) else attributes
        if not isinstance(names, Sequence) or not all(isinstance(name, str) and name for name in names):
            raise InputError(f'attributes must be a list of names, such as ["db.system"], but is {attributes!r}.')
        self._recorder = recorder_of(collector or default_collector())
        self._attributes = tuple(names)
        self._open: dict[object, _Open] = {}
        self._has_warned = False

    def on_start(self, span: Span, parent_context: object = None) -> None:
        try:
            self._start(span)
        except Exception:
            self._warn()

    def on_end(self, span: ReadableSpan) -> None:
        try:
            self._end(span)
        except Exception:
            self._warn()

    def force_flush(self, timeout_millis: int = 0) -> bool:
        return True

    def _warn(self) -> None:
        if not self._has_warned:  # the SDK would pass the error on to the program
            self._has_warned = True
            logging.getLogger("timingkit").exception("A span could not be recorded.")

    def _start(self, span: Span) -> None:
        key = _identity(span.context)
        parent = self._open.get(_identity(span.parent))
        opened = _Open(weakref.ref(span, functools.partial(self._forget, key)), parent, span.start_time or 0)
        if parent and (above := parent.span()):
            parent.child_began(span.start_time or 0)
            own = self._channel(above, parent.caller).key
            opened.caller = Place.of(own.name, own.callers, own.folded)
        elif span.kind != SpanKind.SERVER and (call := (probe := self._channel(span, None).probe).begin(LEAF)):
            placed = call.probe.channel.key if call.probe else probe.channel.key
            opened.leaf = (probe, call)
            opened.caller = Place(placed.callers, placed.folded)
        self._open[key] = opened

    def _forget(self, key: object, _: object) -> None:
        """For a span that was let go of without being ended."""
        if opened := self._open.pop(key, None):
            opened.running = 0
            opened.leave(opened.until)

    def _end(self, span: ReadableSpan) -> None:
        began = span.start_time or 0
        ended = span.end_time or 0
        attributes = span.attributes or {}
        if opened := self._open.pop(_identity(span.context), None):
            opened.leave(ended)
        labels = checked_labels({name: attributes.get(name) for name in self._attributes})
        status = next((str(attributes[name]) for name in _STATUS_ATTRIBUTES if name in attributes), None)
        ok = span.status.status_code != StatusCode.ERROR
        probe = self._channel(span, opened.caller if opened else None, labels).ending(
            status, None if ok else _error_type(span)
        )
        probe.emit(began / 1e9, (ended - began) / 1e9, ok, math.nan, NO_USER, opened.covered / 1e9 if opened else 0.0)

    def _channel(self, span: ReadableSpan, caller: Place | None, labels: Any = ()) -> Channel:
        kind = "request" if span.kind == SpanKind.SERVER else "call"
        channel = self._recorder.channel(
            ChannelKey(str(span.name or "(unnamed)"), kind, is_outside=True, labels=labels)
        )
        if not (caller and caller.path):
            return channel
        callers, folded = caller.of_callee(channel.key.name)
        return self._recorder.variant(channel.key._replace(callers=callers, folded=folded))


def _identity(context: Any) -> object:
    return context and (context.trace_id, context.span_id)


def _error_type(span: ReadableSpan) -> str | None:
    raised = [(event.attributes or {}).get("exception.type") for event in span.events if event.name == "exception"]
    name = (raised[-1] if raised else None) or (span.attributes or {}).get("error.type")
    return str(name).rpartition(".")[2] if name else None
