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

SPOT_CHECK_SHARE = 1 / 16

_pack = RECORD.pack
_random = random.Random().random  # not the shared generator, whose sequence belongs to the program
_nan = math.nan
_same_process = forks.same_process
_NO_LOCK = contextlib.nullcontext()
_NO_ERROR: Any = object()
_innermost: ContextVar[Call | None] = ContextVar("timingkit_call", default=None)
_phases = OrderedDict.fromkeys(("start", "stop"))
buffer_lock: Any = _NO_LOCK
enabled = True


class Destination(NamedTuple):
    """Where records go: to the `window` if it takes them, or else to `buffer`, with a `spill` at `limit` bytes."""

    buffer: bytearray
    limit: int
    spill: Callable[[], None]
    window: Window | None = None


def lock_buffers() -> None:
    """For a Python with no GIL."""
    global buffer_lock
    buffer_lock = RLock()


@functools.cache
def _watch_collections() -> None:
    """Python 3.11 may collect garbage while it sets a variable, and crashes if a finaliser then sets another.

    The callback is no Python function, since one could swallow a signal handler's exception.
    """
    if sys.version_info < (3, 12):
        gc.callbacks.append(_phases.move_to_end)  # type: ignore[arg-type]


def _may_set() -> bool:
    try:
        for earlier in _phases:
            return earlier == "start"
    except RuntimeError:  # a collection ran in between, and so none had been running
        pass
    return True


class Call:
    """`probe` is None once it has ended. `covered` is the time in which any nested call was `running`."""

    __slots__ = ("began", "covered", "fine", "namer", "outer", "parent", "probe", "running", "since", "thread")
    probe: Probe | None
    outer: Call | None
    parent: Call | None
    namer: Callable[[], Probe | None] | None
    began: float
    fine: float | None
    since: float
    covered: float
    running: int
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
        self._number = channel_of(code)
        self.buffer, self.limit, self.spill, self._window = destination
        self.family, self.place, self._placed = nesting
        # True at 0 while a record needs only appending.
        self.is_simple = _same_process if self._window is None and buffer_lock is _NO_LOCK else b"\0"
        is_system = isinstance(clock, SystemClock)
        self.read: Callable[[], float] = clock.read if is_system else functools.partial(read_or_nan, clock)
        # The readings of CPU clocks and users' clocks say nothing of when a call began.
        self._is_off_axis = not (isinstance(clock, SystemClock) and clock.is_wall)
        self._is_fine = clock is MONOTONIC
        self._is_per_thread = clock is BUILT_IN["thread_cpu"]
        _watch_collections()

    @functools.cached_property
    def timer(self) -> Callable[[], Span]:
        # A class of its own, since making an instance then runs no Python.
        return type("Span", (Span,), {"__slots__": (), "_probe": self})

    def begin(self, role: int = INNER, namer: Callable[[], Probe | None] | None = None) -> Call | None:
        """`namer` is asked for a better probe whenever a nested call begins, until it has one."""
        if not enabled:
            return None
        call = Call()
        probe = self
        outer = _innermost.get()
        while outer and not outer.probe:
            outer = outer.outer
        call.outer = parent = outer
        if parent:
            parent, probe = (None, self) if role == ROOT else self._placed_within(parent)
        call.probe = probe
        call.parent = parent
        call.namer = namer
        call.covered = call.running = 0
        if role != LEAF and _may_set():
            _innermost.set(call)
        if not self._is_fine:
            call.thread = get_ident()
            call.fine = now() if self._is_off_axis or _random() < SPOT_CHECK_SHARE else None
        call.began = began = self.read()
        if parent and (above := parent.probe):
            parent.running += 1
            if parent.running == 1:
                parent.since = began if above.clock is self.clock else above.read()
        return call

    def _placed_within(self, call: Call | None) -> tuple[Call | None, Probe]:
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
        """End it with no event yet. Gives the probe for its place, its duration, and the part in nested calls."""
        if not (call and (probe := call.probe)):
            return self, 0.0, 0.0
        ended = probe.read()
        call.probe = None
        if call.running:
            call.covered += ended - call.since
            _drop_inner_calls(call)
        if (parent := call.parent) and (above := parent.probe):
            parent.running -= 1
            if not parent.running:
                parent.covered += (ended if above.clock is probe.clock else above.read()) - parent.since
        if call.outer:
            call.outer = _first_open(call.outer)
            call.parent = None
        call.namer = None
        return probe, ended - call.began, call.covered

    def finish(self, call: Call | None, error: type[BaseException] | None = _NO_ERROR) -> None:
        if not (call and call.probe):
            return
        probe, duration, covered = self.leave(call)
        start = call.began
        spot_check = _nan
        if not self._is_fine and call.fine is not None:
            start, spot_check = (call.fine, _nan) if self._is_off_axis else (start, now() - call.fine)
        if error is not _NO_ERROR:
            with contextlib.suppress(RecursionError):
                probe = probe.channel.failing(error)
        own = _own_share(duration, covered) if covered else 1.0
        code = probe.code + (error is not _NO_ERROR)
        probe.store(_pack(start + EPOCH_OFFSET, duration, spot_check, own, NO_USER, code))

    def inlined(self, target: Callable[..., Any], otherwise: Callable[..., Any]) -> Callable[..., Any]:
        """`target` between `begin` and `finish`, both written out for a success on the fine clock with no caller."""
        get = _innermost.get
        put = _innermost.set
        extend = self.buffer.extend
        buffer = self.buffer
        limit = self.limit
        code = self.code
        is_simple = self.is_simple

        def timed(*args: Any, **kwargs: Any) -> Any:
            outer = get()
            if not enabled or (outer and (outer.probe or outer.outer)) or not _may_set():
                return otherwise(*args, **kwargs)
            call = Call()
            call.probe = self
            call.covered = 0
            call.running = 0
            call.outer = call.parent = call.namer = None
            put(call)
            call.began = began = now()
            try:
                result = target(*args, **kwargs)
            except BaseException as error:
                self.finish(call, type(error))
                raise
            if call.covered or call.running or not is_simple[0]:
                self.finish(call)
                return result
            extend(_pack(began + EPOCH_OFFSET, now() - began, _nan, 1.0, NO_USER, code))
            call.probe = None
            if len(buffer) > limit:
                self.spill()
            return result

        return timed if self._is_fine else otherwise

    def emit(self, start: float, duration: float, ok: bool, detail: float, user: int, covered: float = 0.0) -> None:
        if enabled:
            own = _own_share(duration, covered) if covered else 1.0
            self.store(_pack(start, duration, detail, own, user, self.code + (not ok)))

    def store(self, record: bytes) -> None:
        if self.is_simple[0]:
            self.buffer += record
        elif (_same_process[0] or forks.notice()) and self._window and self._window.put(record, self._number):
            return
        else:
            with buffer_lock:
                self.buffer += record
        if len(self.buffer) >= self.limit:
            self.spill()


def _own_share(duration: float, covered: float) -> float:
    return 1.0 if not covered > 0 else 1 - covered / duration if covered < duration else 0.0


def _drop_inner_calls(call: Call) -> None:
    """A block that it opened and left open, as a generator's step can, is no longer around what comes next."""
    each = _first_open(_innermost.get())
    while each and each is not call:
        each = each.outer
    if each and _may_set():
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
