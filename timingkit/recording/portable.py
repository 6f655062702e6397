"""The hot path in Python. `native/` has the same types and behaviour, for built-in clocks."""

from __future__ import annotations

import contextlib
import functools
import math
import random
import struct
from _thread import RLock, get_ident
from collections.abc import Callable
from sys import _getframe
from typing import Any, NamedTuple

from timingkit.model.record import NO_USER, RECORD, channel_of, with_links
from timingkit.model.unpatched import unpatched
from timingkit.recording import forks, innermost
from timingkit.recording.clocks import BUILT_IN, MONOTONIC, Clock, SystemClock, epoch, now, on_epoch, read_or_nan
from timingkit.recording.innermost import Call as Call
from timingkit.recording.innermost import collection, next_number
from timingkit.recording.nesting import INNER, LEAF, ROOT, Nesting
from timingkit.recording.spans import Span
from timingkit.recording.window import Window

_SPOT_CHECK_SHARE = 1 / 16  # This share of the coarse clock's calls is timed on the fine clock too, as in clock.h.
_MOST_PLAIN_TYPES = 256  # The set keeps them alive, so it is emptied when it is full.

_pack = RECORD.pack
_TIMES_BYTES = 16
pack_times = struct.Struct(f"<dd{RECORD.size - _TIMES_BYTES}s").pack
"""It packs a start, a duration and the ready-made rest of a record, which is quicker than every field."""
_random = random.Random().random  # The shared generator's sequence belongs to the program.
_nan = math.nan
_same_process = forks.same_process
_NO_LOCK = contextlib.nullcontext()
_NO_ERROR: Any = object()
_UNAWAITED: Any = object()
_get_innermost = innermost.variable.get
_set_innermost = innermost.variable.set
_plain_types: set[type] = set()  # Calls have returned these, and none can be awaited.
buffer_lock: Any = _NO_LOCK
enabled = True


class Destination(NamedTuple):
    """Where records go: to the `window` if it takes them, or else to `buffer`, with a `spill` at `limit` bytes."""

    buffer: bytearray
    limit: int
    spill: Callable[[], None]
    window: Window | None = None


def lock_buffers() -> None:
    """Guard the buffers with a real lock, as a Python with no GIL needs."""
    global buffer_lock
    buffer_lock = RLock()


class Probe:
    """Reads one clock and stores one channel's records."""

    def __init__(self, channel: Any, destination: Destination, code: int, clock: Clock, nesting: Nesting) -> None:
        self.channel = channel
        self.code = code
        self.clock = clock
        self._channel_number = channel_of(code)
        self.buffer = destination.buffer
        self.limit = destination.limit
        self.spill = destination.spill
        self._window = destination.window
        self.family = nesting.family
        self.place = nesting.place
        self._placed = nesting.placed
        # `can_append[0]` is true while storing a record needs no window, no lock and no notice of a fork.
        is_plain_buffer = self._window is None and buffer_lock is _NO_LOCK
        self.can_append = _same_process if is_plain_buffer else b"\0"
        self.rest_of_a_success = _pack(0, 0, _nan, 1.0, NO_USER, code)[_TIMES_BYTES:]
        is_system = isinstance(clock, SystemClock)
        self.read: Callable[[], float] = clock.read if is_system else functools.partial(read_or_nan, clock)
        # The readings of CPU clocks and users' clocks say nothing of when a call began.
        self._is_off_axis = not (isinstance(clock, SystemClock) and clock.is_wall)
        self._is_fine = clock is MONOTONIC
        self._is_per_thread = clock is BUILT_IN["thread_cpu"]
        innermost.watch_collections()

    @functools.cached_property
    def timer(self) -> Callable[[], Span]:
        # Each probe has a class of its own, since making an instance then runs no Python.
        return type("Span", (Span,), {"__slots__": (), "_probe": self} | self._inlined_span())

    def _inlined_span(self) -> dict[str, Any]:
        """Give a span's methods, written out as in `inlined`."""
        if not self._is_fine:
            return {}
        read = unpatched("time", "perf_counter")
        buffer = self.buffer
        limit = self.limit
        rest = self.rest_of_a_success
        can_append = self.can_append

        def enter(span: Span) -> None:
            outer = _get_innermost()
            if collection or not enabled or (outer is not None and (outer.probe or outer.outer)):
                span.append((id(_getframe(1)), get_ident(), self.begin()))
                return
            call = Call()
            call.probe = self
            _set_innermost(call)
            span.append((id(_getframe(1)), get_ident(), call))
            call.began = read()

        def leave(span: Span, kind: type[BaseException] | None, error: object, traceback: object) -> None:
            nonlocal buffer
            ended = read()
            if kind is not None or len(span) != 1 or not can_append[0]:
                span.leave(id(_getframe(1)), kind)
                return
            call = span.pop(0)[2]
            if call is None or call.probe is not self or call.parent or call.number or (began := call.began) > epoch[1]:
                self.finish(call)
                return
            call.probe = None
            buffer += pack_times(began + epoch[0], ended - began, rest)
            if len(buffer) > limit:
                self.spill()

        return {"__enter__": enter, "__exit__": leave}

    def begin(self, role: int = INNER, namer: Callable[[], Probe | None] | None = None) -> Call | None:
        """Begin a call. `namer` is asked for a better probe whenever a nested call begins, until it has one."""
        if not enabled:
            return None
        call = Call()
        probe = self
        outer = _get_innermost()
        while outer and not outer.probe:
            outer = outer.outer
        parent = None
        if outer:
            call.outer = outer
            if role != ROOT:
                parent, probe = self._find_parent(outer)
                call.parent = parent
        call.probe = probe
        if namer:
            call.namer = namer
        if role != LEAF and not collection:
            _set_innermost(call)
        if not self._is_fine:
            call.thread = get_ident()
            call.fine = now() if self._is_off_axis or _random() < _SPOT_CHECK_SHARE else None
        call.began = began = self.read()
        if parent and (above := parent.probe):
            parent.number = call.caller = parent.number or next_number()
            parent.running += 1
            if parent.running == 1:
                parent.since = began if above.clock is self.clock else above.read()
        return call

    def _find_parent(self, call: Call | None) -> tuple[Call | None, Probe]:
        """Search outwards from `call` for one to nest in. Give it, and the probe for calls under it."""
        while call:
            above = call.probe
            if above and above.family is self.family and not (self._is_per_thread and call.thread != get_ident()):
                try:
                    if call.namer and (named := call.namer()) and call.probe:
                        call.probe = named
                        call.namer = None
                        above = named
                    return call, self._placed.get(above.place) or self.channel.under(above.place)
                except RecursionError:
                    return call, self
            call = call.outer
        return None, self

    def leave(self, call: Call | None) -> tuple[Probe, float, float]:
        """End a call with no event yet. Give the probe for its place, its duration, and the part in nested calls."""
        probe = call.probe if call else None
        if not call or not probe:
            return self, 0.0, 0.0
        ended = probe.read()
        call.probe = None
        if call.running:
            call.covered += ended - call.since
            innermost.drop_inner_calls(call)
        parent = call.parent
        if parent and (above := parent.probe):
            parent.running -= 1
            if not parent.running:
                until = ended if above.clock is probe.clock else above.read()
                parent.covered += until - parent.since
        if call.outer:
            call.outer = innermost.first_open(call.outer)
            call.parent = None
        if call.namer:
            call.namer = None
        return probe, ended - call.began, call.covered

    def returned(self, call: Call | None, result: object) -> None:
        """End a function's call and record it."""
        self.finish(call, _UNAWAITED if is_awaitable(type(result)) else _NO_ERROR)

    def finish(self, call: Call | None, error: type[BaseException] | None = _NO_ERROR) -> None:
        """End a call and record it. It has failed if `error` is given, even as None."""
        if not (call and call.probe):
            return
        probe, duration, covered = self.leave(call)
        start = call.began
        spot_check = _nan
        if not self._is_fine and call.fine is not None:
            if self._is_off_axis:
                start = call.fine
            else:
                spot_check = now() - call.fine
        has_failed = False
        if error is not _NO_ERROR:
            has_failed = error is not _UNAWAITED
            with contextlib.suppress(RecursionError):
                probe = probe.channel.failing(error) if has_failed else probe.channel.unawaited()
        own = _own_share(duration, covered) if covered else 1.0
        user = NO_USER
        if call.number or call.caller:  # Both together take the place of a spot check.
            detail = _nan if call.number and call.caller else spot_check
            spot_check, user = with_links(detail, user, call.number, call.caller)
        probe.store(_pack(on_epoch(start), duration, spot_check, own, user, probe.code + has_failed))

    def inlined(self, target: Callable[..., Any], otherwise: Callable[..., Any]) -> Callable[..., Any]:
        """Time `target`, with `begin` and `finish` written out for a success on the fine clock with no caller.

        Every other case is left to `otherwise`, or to `finish`.
        """
        if not self._is_fine:
            return otherwise
        read = unpatched("time", "perf_counter")  # It is `now`, less the cost of a partial.
        buffer = self.buffer
        limit = self.limit
        rest = self.rest_of_a_success
        can_append = self.can_append

        def timed(*args: Any, **kwargs: Any) -> Any:
            nonlocal buffer
            outer = _get_innermost()
            if collection or not enabled or (outer is not None and (outer.probe or outer.outer)):
                return otherwise(*args, **kwargs)
            call = Call()
            call.probe = self
            _set_innermost(call)
            call.began = began = read()
            try:
                result = target(*args, **kwargs)
            except BaseException as error:
                self.finish(call, type(error))
                raise
            ended = read()
            is_plain = result is None or (type(type(result)) is type and type(result) in _plain_types)
            if call.number or not (is_plain and can_append[0]) or began > epoch[1]:
                self.returned(call, result)
                return result
            call.probe = None
            buffer += pack_times(began + epoch[0], ended - began, rest)
            if len(buffer) > limit:
                self.spill()
            return result

        return timed

    def emit(
        self,
        start: float,
        duration: float,
        ok: bool,
        detail: float,
        user: int,
        covered: float = 0.0,
        number: int = 0,
        caller: int = 0,
    ) -> None:
        """Record an event that the caller has timed. Give no keywords, since the C probe takes none."""
        if enabled:
            own = _own_share(duration, covered) if covered else 1.0
            if number or caller:
                detail, user = with_links(detail, user, number, caller)
            self.store(_pack(start, duration, detail, own, user, self.code + (not ok)))

    def store(self, record: bytes) -> None:
        if self.can_append[0]:
            self.buffer += record
        else:
            is_own_process = _same_process[0] or forks.notice()
            if is_own_process and self._window and self._window.put(record, self._channel_number):
                return
            with buffer_lock:
                self.buffer += record
        if len(self.buffer) >= self.limit:
            self.spill()


def _own_share(duration: float, covered: float) -> float:
    """Give the share of a duration that lies outside nested calls."""
    if not covered > 0:  # A broken clock can make it NaN.
        return 1.0
    if covered < duration:
        return 1 - covered / duration
    return 0.0


def is_awaitable(kind: type) -> bool:
    if hasattr(kind, "__await__") and any("__await__" in vars(each) for each in kind.__mro__):
        return True
    if len(_plain_types) >= _MOST_PLAIN_TYPES:
        _plain_types.clear()
    if type(kind) is type:  # A metaclass may make a class unhashable.
        _plain_types.add(kind)
    return False
