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
from timingkit.model.labels import Labels, checked_labels
from timingkit.model.record import NO_USER
from timingkit.model.span_conventions import STATUS_ATTRIBUTES, UNKNOWN_ERROR
from timingkit.recording.channel import Channel, ChannelKey
from timingkit.recording.innermost import next_number
from timingkit.recording.nesting import LEAF, Place
from timingkit.recording.portable import Call, Probe

try:
    from opentelemetry.sdk.trace import ReadableSpan, Span, SpanProcessor
    from opentelemetry.trace import SpanKind, StatusCode
except ImportError:
    raise missing_extra("opentelemetry", "opentelemetry-sdk") from None

__all__ = ["TimingSpanProcessor"]
_NANOSECONDS_PER_SECOND = 1e9


class _OpenSpan:
    """A span that has not ended. Its times are in nanoseconds, as OpenTelemetry's are."""

    def __init__(self, span: weakref.ref[Span], parent: _OpenSpan | None, began: int) -> None:
        self.span = span
        self.parent = parent
        self.caller: Place | None = None
        self.number = next_number()
        self.callers_number = parent.number if parent else 0
        self.outermost_call: tuple[Probe, Call] | None = None
        """An outermost span is also a call, so that it nests in any timed call around it."""
        self.time_in_children = 0
        """The time in which at least one child was running, up to `_counted_until`."""
        self._counted_until = began
        self._running_children = 0
        self._children_running_since = 0

    def child_began(self, time: int) -> None:
        if not self._running_children or time < self._children_running_since:
            self._children_running_since = time
        self._running_children += 1

    def child_ended(self, time: int) -> None:
        self._running_children -= 1
        if not self._running_children:
            self._count_children_until(time)

    def _count_children_until(self, time: int) -> None:
        uncounted_since = max(self._children_running_since, self._counted_until)
        self.time_in_children += max(time - uncounted_since, 0)
        self._counted_until = max(time, self._counted_until)

    def end(self, time: int) -> None:
        if self._running_children:
            self._count_children_until(time)
        if self.parent:
            self.parent.child_ended(time)
            self.parent = None
        if self.outermost_call:
            probe, call = self.outermost_call
            probe.leave(call)
            self.outermost_call = None

    def abandon(self) -> None:
        """End it at the latest time that it is known to have been running."""
        self._running_children = 0
        self.end(self._counted_until)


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
        self._open_spans: dict[object, _OpenSpan] = {}
        self._has_warned = False

    def on_start(self, span: Span, parent_context: object = None) -> None:
        try:
            self._start(span)
        except Exception:
            self._warn_once()

    def on_end(self, span: ReadableSpan) -> None:
        try:
            self._end(span)
        except Exception:
            self._warn_once()

    def force_flush(self, timeout_millis: int = 0) -> bool:
        return True

    def _warn_once(self) -> None:
        """An error is logged and not raised, since the SDK would pass it on to the program."""
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("timingkit").exception("A span could not be recorded.")

    def _start(self, span: Span) -> None:
        key = _span_key(span.context)
        began = span.start_time or 0
        parent = self._open_spans.get(_span_key(span.parent))
        reference = weakref.ref(span, functools.partial(self._forget, key))
        opened = _OpenSpan(reference, parent, began)
        parent_span = parent.span() if parent else None
        if parent and parent_span:
            parent.child_began(began)
            parent_key = self._channel(parent_span, parent.caller).key
            opened.caller = Place.of(parent_key.name, parent_key.callers, parent_key.folded)
        elif span.kind != SpanKind.SERVER:  # a served request nests in nothing
            probe = self._channel(span, caller=None).probe
            if call := probe.begin(LEAF):
                placed_key = (call.probe or probe).channel.key
                opened.outermost_call = (probe, call)
                opened.callers_number = call.caller
                opened.caller = Place(placed_key.callers, placed_key.folded)
        self._open_spans[key] = opened

    def _forget(self, key: object, _reference: object) -> None:
        """This is called when a span is freed without having been ended."""
        if opened := self._open_spans.pop(key, None):
            opened.abandon()

    def _end(self, span: ReadableSpan) -> None:
        began = span.start_time or 0
        ended = span.end_time or 0
        caller = None
        nested_time = 0.0
        numbers = (0, 0)
        if opened := self._open_spans.pop(_span_key(span.context), None):
            opened.end(ended)
            caller = opened.caller
            numbers = (opened.number, opened.callers_number)
            nested_time = opened.time_in_children / _NANOSECONDS_PER_SECOND

        attributes = span.attributes or {}
        labels = checked_labels({name: attributes.get(name) for name in self._attributes})
        status = None
        for name in STATUS_ATTRIBUTES:
            if name in attributes:
                status = str(attributes[name])
                break
        ok = span.status.status_code != StatusCode.ERROR
        error = None if ok else _error_type(span)

        start = began / _NANOSECONDS_PER_SECOND
        duration = (ended - began) / _NANOSECONDS_PER_SECOND
        probe = self._channel(span, caller, labels).ending(status, error)
        probe.emit(start, duration, ok, math.nan, NO_USER, nested_time, *numbers)

    def _channel(self, span: ReadableSpan, caller: Place | None, labels: Labels = ()) -> Channel:
        name = str(span.name or "(unnamed)")
        kind = "request" if span.kind == SpanKind.SERVER else "call"
        channel = self._recorder.channel(ChannelKey(name, kind, is_outside=True, labels=labels))
        if not (caller and caller.path):
            return channel
        callers, folded = caller.of_callee(channel.key.name)
        return self._recorder.variant(channel.key._replace(callers=callers, folded=folded))


def _span_key(context: Any) -> tuple[int, int] | None:
    return (context.trace_id, context.span_id) if context else None


def _error_type(span: ReadableSpan) -> str | None:
    """Return the span's error.type, or else the type of its last exception, without the module's name."""
    name = (span.attributes or {}).get("error.type")
    if not name or name == UNKNOWN_ERROR:  # An exception may have been handled, so it only stands in.
        for event in span.events:
            if event.name == "exception":
                name = (event.attributes or {}).get("exception.type")
    return str(name).rpartition(".")[2] if name else None
