"""The hot path in Python. `native/` has the same types and behaviour, for built-in clocks on Linux."""

from __future__ import annotations

import contextlib
import functools
import gc
import math
import random
import sys
from _thread import RLock, get_ident
from collections import OrderedDict
from collections.abc import Callable
from contextvars import ContextVar
from types import MethodType
from typing import Any, NamedTuple

from timingkit.model.record import NO_USER, RECORD, channel_of
from timingkit.recording import forks
from timingkit.recording.clocks import BUILT_IN, EPOCH_OFFSET, MONOTONIC, Clock, SystemClock, now, read_or_nan
from timingkit.recording.nesting import INNER, LEAF, ROOT, Nesting
from timingkit.recording.spans import Span
from timingkit.recording.window import Window

_SPOT_CHECK_SHARE = 1 / 16  # This share of the coarse clock's calls is timed on the fine clock too, as in clock.h.

_pack = RECORD.pack
_random = random.Random().random  # The shared generator's sequence belongs to the program.
_nan = math.nan
_same_process = forks.same_process
_NO_LOCK = contextlib.nullcontext()
_NO_ERROR: Any = object()
_innermost: ContextVar[Call | None] = ContextVar("timingkit_call", default=None)
_gc_phases = OrderedDict.fromkeys(("start", "stop"))  # The garbage collector's latest phase comes last.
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


@functools.cache
def _watch_collections() -> None:
    """Python 3.11 may collect garbage while it sets a variable, and crashes if a finaliser then sets another.

    The callback is no Python function, since one could swallow a signal handler's exception.
    """
    if sys.version_info < (3, 12):
        gc.callbacks.append(_gc_phases.move_to_end)  # type: ignore[arg-type]


def _may_set_variable() -> bool:
    """Say whether no garbage collection is running, so that a context variable can be set."""
    try:
        for earlier_phase in _gc_phases:
            return earlier_phase == "start"
    except RuntimeError:  # A collection ran in between, and so none had been running.
        pass
    return True


class Call:
    """One timed call. Its fields are named as in `native/context.h`."""

    __slots__ = ("began", "covered", "fine", "namer", "outer", "parent", "probe", "running", "since", "thread")
    probe: Probe | None
    """This is None once the call has ended."""
    outer: Call | None
    """The innermost open call when this one began."""
    parent: Call | None
    """The innermost open call of the same family."""
    namer: Callable[[], Probe | None] | None
    began: float
    fine: float | None
    """The fine clock's reading at the start, if the call is on another clock and that was read too."""
    running: int
    """How many nested calls are open."""
    since: float
    """When `running` last rose from 0."""
    covered: float
    """The time in which any nested call was running."""
    thread: int


def _first_open(call: Call | None) -> Call | None:
    while call and not call.probe:
        call = call.outer
    return call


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
        # `_can_append[0]` is true while storing a record needs no window, no lock and no notice of a fork.
        is_plain_buffer = self._window is None and buffer_lock is _NO_LOCK
        self._can_append = _same_process if is_plain_buffer else b"\0"
        is_system = isinstance(clock, SystemClock)
        self.read: Callable[[], float] = clock.read if is_system else functools.partial(read_or_nan, clock)
        # The readings of CPU clocks and users' clocks say nothing of when a call began.
        self._is_off_axis = not (isinstance(clock, SystemClock) and clock.is_wall)
        self._is_fine = clock is MONOTONIC
        self._is_per_thread = clock is BUILT_IN["thread_cpu"]
        _watch_collections()

    @functools.cached_property
    def timer(self) -> Callable[[], Span]:
        # Each probe has a class of its own, since making an instance then runs no Python.
        return type("Span", (Span,), {"__slots__": (), "_probe": self})

    def begin(self, role: int = INNER, namer: Callable[[], Probe | None] | None = None) -> Call | None:
        """Begin a call. `namer` is asked for a better probe whenever a nested call begins, until it has one."""
        if not enabled:
            return None
        call = Call()
        probe = self
        outer = _innermost.get()
        while outer and not outer.probe:
            outer = outer.outer
        call.outer = outer
        parent = None
        if outer and role != ROOT:
            parent, probe = self._find_parent(outer)
        call.probe = probe
        call.parent = parent
        call.namer = namer
        call.covered = 0
        call.running = 0
        if role != LEAF and _may_set_variable():
            _innermost.set(call)
        if not self._is_fine:
            call.thread = get_ident()
            call.fine = now() if self._is_off_axis or _random() < _SPOT_CHECK_SHARE else None
        call.began = began = self.read()
        if parent and (above := parent.probe):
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
            _drop_inner_calls(call)
        parent = call.parent
        if parent and (above := parent.probe):
            parent.running -= 1
            if not parent.running:
                until = ended if above.clock is probe.clock else above.read()
                parent.covered += until - parent.since
        if call.outer:
            call.outer = _first_open(call.outer)
            call.parent = None
        call.namer = None
        return probe, ended - call.began, call.covered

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
        has_failed = error is not _NO_ERROR
        if has_failed:
            with contextlib.suppress(RecursionError):
                probe = probe.channel.failing(error)
        own = _own_share(duration, covered) if covered else 1.0
        probe.store(_pack(start + EPOCH_OFFSET, duration, spot_check, own, NO_USER, probe.code + has_failed))

    def inlined(self, target: Callable[..., Any], otherwise: Callable[..., Any]) -> Callable[..., Any]:
        """Time `target`, with `begin` and `finish` written out for a success on the fine clock with no caller.

        Every other case is left to `otherwise`, or to `finish`.
        """
        get_innermost = _innermost.get
        set_innermost = _innermost.set
        extend = self.buffer.extend
        buffer = self.buffer
        limit = self.limit
        code = self.code
        can_append = self._can_append

        def timed(*args: Any, **kwargs: Any) -> Any:
            outer = get_innermost()
            if not enabled or (outer and (outer.probe or outer.outer)) or not _may_set_variable():
                return otherwise(*args, **kwargs)
            call = Call()
            call.probe = self
            call.covered = 0
            call.running = 0
            call.outer = call.parent = call.namer = None
            set_innermost(call)
            call.began = began = now()
            try:
                result = target(*args, **kwargs)
            except BaseException as error:
                self.finish(call, type(error))
                raise
            if call.covered or call.running or not can_append[0]:
                self.finish(call)
                return result
            extend(_pack(began + EPOCH_OFFSET, now() - began, _nan, 1.0, NO_USER, code))
            call.probe = None
            if len(buffer) > limit:
                self.spill()
            return result

        return timed if self._is_fine else otherwise

    def emit(self, start: float, duration: float, ok: bool, detail: float, user: int, covered: float = 0.0) -> None:
        """Record an event that the caller has timed. Give no keywords, since the C probe takes none."""
        if enabled:
            own = _own_share(duration, covered) if covered else 1.0
            self.store(_pack(start, duration, detail, own, user, self.code + (not ok)))

    def store(self, record: bytes) -> None:
        if self._can_append[0]:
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


def _drop_inner_calls(call: Call) -> None:
    """Keep later calls from nesting in a block that `call` left open, as a generator's step can."""
    each = _first_open(_innermost.get())
    while each and each is not call:
        each = each.outer
    if each and _may_set_variable():
        _innermost.set(call)


class TimedCallable:
    """A timed callable. It passes for `twin`, a real function, so that `inspect`, `mock` and frameworks accept it."""

    __slots__ = ("__call__", "__weakref__", "_probe", "_twin", "_wrapped")
    __call__: Any

    def __init__(self, probe: Probe, wrapped: Any, twin: Callable[..., Any]) -> None:
        # As a slot, it is called with no frame in between.
        object.__setattr__(self, "__call__", probe.inlined(wrapped, twin))
        object.__setattr__(self, "_twin", twin)
        object.__setattr__(self, "_probe", probe)
        object.__setattr__(self, "_wrapped", wrapped)

    def __getattribute__(self, name: str) -> Any:
        own = object.__getattribute__
        if name in ("__call__", "__get__", "__reduce_ex__"):
            return own(self, name)
        try:
            return getattr(own(self, "_twin"), name)
        except AttributeError:
            return getattr(own(self, "_wrapped"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(object.__getattribute__(self, "_twin"), name, value)

    def __delattr__(self, name: str) -> None:
        delattr(object.__getattribute__(self, "_twin"), name)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        kind = type(object.__getattribute__(self, "_wrapped"))
        binds = hasattr(kind, "__get__") and kind is not MethodType
        return MethodType(self, instance) if binds and instance is not None else self

    def __set_name__(self, owner: type, name: str) -> None:
        own = object.__getattribute__
        own(self, "_probe").channel.place_call(self, own(self, "_wrapped"), owner, name)

    def __repr__(self) -> str:
        return repr(object.__getattribute__(self, "_twin"))

    def __reduce_ex__(self, protocol: Any) -> Any:
        own = object.__getattribute__
        return own(self, "_probe").channel.reduce_call(self, own(self, "_wrapped"))
