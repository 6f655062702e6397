"""The hot path in Python. `native/` has the same types and behaviour, for built-in clocks on Linux."""

from __future__ import annotations

import contextlib
import math
import random
from _thread import RLock, get_ident
from collections.abc import Awaitable, Callable, Iterator
from sys import _getframe
from types import MethodType
from typing import Any, NamedTuple

from timingkit.model.record import NO_USER, RECORD, channel_of
from timingkit.recording import forks
from timingkit.recording.clocks import EPOCH_OFFSET, MONOTONIC, Clock, SystemClock, now, read_or_nan
from timingkit.recording.window import Window

SPOT_CHECK_SHARE = 1 / 16

_pack = RECORD.pack
_fine_ns = MONOTONIC.read_ns
_random = random.Random().random  # not the shared generator, whose sequence belongs to the program
_nan = math.nan
_same_process = forks.same_process
_NO_LOCK = contextlib.nullcontext()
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


class Probe:
    """Reads one clock and stores one channel's records. This one is for a fine clock."""

    def __init__(self, channel: Any, destination: Destination, code: int, clock: Clock) -> None:
        self.channel, self.code, self.clock, self._number = channel, code, clock, channel_of(code)
        self.buffer, self.limit, self.spill, self._window = destination
        # True at 0 while a record needs only appending, which the busiest callers then do themselves.
        self.is_simple = _same_process if self._window is None and buffer_lock is _NO_LOCK else b"\0"
        # A class of its own, since making an instance then runs no Python.
        base = _InlinedSpan if type(self) is Probe else Span
        self.timer: Callable[[], Span] = type("Span", (base,), {"__slots__": (), "_probe": self})

    def begin(self) -> Any:
        return now() if enabled else None

    def finish(self, mark: Any, ok: bool) -> None:
        if mark is not None:
            self.store(_pack(mark + EPOCH_OFFSET, now() - mark, _nan, NO_USER, self.code + (not ok)))

    def inlined(self, target: Callable[..., Any]) -> Callable[..., Any]:
        """`target` between `begin` and `finish`, with both written out for the usual case."""
        extend, buffer, code, limit, is_simple = self.buffer.extend, self.buffer, self.code, self.limit, self.is_simple

        def timed(*args: Any, **kwargs: Any) -> Any:
            if not enabled:
                return target(*args, **kwargs)
            mark = now()
            try:
                result = target(*args, **kwargs)
            except BaseException:
                self.finish(mark, False)
                raise
            (extend if is_simple[0] else self.store)(_pack(mark + EPOCH_OFFSET, now() - mark, _nan, NO_USER, code))
            if len(buffer) > limit:
                self.spill()
            return result

        return timed

    def emit(self, start: float, duration: float, ok: bool, detail: float, user: int) -> None:
        if enabled:
            self.store(_pack(start, duration, detail, user, self.code + (not ok)))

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


class _CoarseProbe(Probe):
    clock: SystemClock

    def begin(self) -> Any:
        if not enabled:
            return None
        return _fine_ns() if _random() < SPOT_CHECK_SHARE else None, self.clock.read_ns()

    def finish(self, mark: Any, ok: bool) -> None:
        if mark is not None:
            fine, began = mark
            duration = (self.clock.read_ns() - began) / 1e9
            spot_check = _nan if fine is None else (_fine_ns() - fine) / 1e9
            self.emit(began / 1e9 + EPOCH_OFFSET, duration, ok, spot_check, NO_USER)


class _OffAxisProbe(Probe):
    """For CPU clocks and users' clocks, whose readings say nothing of when a call began."""

    def begin(self) -> Any:
        return (_fine_ns(), read_or_nan(self.clock)) if enabled else None

    def finish(self, mark: Any, ok: bool) -> None:
        if mark is not None:
            self.emit(mark[0] / 1e9 + EPOCH_OFFSET, read_or_nan(self.clock) - mark[1], ok, _nan, NO_USER)


def probe_type(clock: Clock) -> type[Probe]:
    if isinstance(clock, SystemClock) and clock.is_wall:
        return _CoarseProbe if clock.is_coarse else Probe
    return _OffAxisProbe


class _Done:
    """An awaitable that never yields to the event loop."""

    def __await__(self) -> Iterator[None]:
        return iter(())


DONE: Any = _Done()


class Span(list[tuple[int, int, Any]]):
    """What `timed(name)` returns: a context manager, or a decorator.

    Threads and tasks may share one, so it lists each entry with the ids of the frame and thread that made it.
    """

    __slots__ = ()
    _probe: Probe

    def __call__(self, function: Any) -> Any:
        return self._probe.channel.decorate(function)

    def __enter__(self) -> None:
        self.append((id(_getframe(1)), get_ident(), self._probe.begin()))

    def __exit__(self, kind: type[BaseException] | None, error: object, traceback: object) -> None:
        self._probe.finish(self._take(id(_getframe(1))), kind is None or kind is GeneratorExit)

    def __aenter__(self) -> Awaitable[None]:
        self.append((id(_getframe(1)), get_ident(), self._probe.begin()))
        return DONE  # type: ignore[no-any-return]

    def __aexit__(self, kind: type[BaseException] | None, error: object, traceback: object) -> Awaitable[None]:
        self._probe.finish(self._take(id(_getframe(1))), kind is None or kind is GeneratorExit)
        return DONE  # type: ignore[no-any-return]

    def __bool__(self) -> bool:
        return True

    def _take(self, frame: int) -> Any:
        entries = self[::-1]
        for entry in entries:
            if entry[0] == frame:
                break
        else:  # entered from another frame, as ExitStack does
            entries = [entry for entry in entries if entry[1] == get_ident()] or entries
            if not entries:
                return None
            entry = entries[0]
        self.remove(entry)
        return entry[2]

    def __reduce__(self) -> Any:
        return self._probe.channel.timer, ()


class _InlinedSpan(Span):
    """For the fine clock, with `begin` and `finish` written out for the usual case."""

    __slots__ = ()

    def __enter__(self) -> None:
        self.append((id(_getframe(1)), get_ident(), now() if enabled else None))

    def __exit__(self, kind: type[BaseException] | None, error: object, traceback: object) -> None:
        ended, probe = now(), self._probe
        mark = self.pop(0)[2] if len(self) == 1 else self._take(id(_getframe(1)))
        if kind is not None or mark is None or not probe.is_simple[0]:
            return probe.finish(mark, kind is None or kind is GeneratorExit)
        buffer = probe.buffer
        buffer += _pack(mark + EPOCH_OFFSET, ended - mark, _nan, NO_USER, probe.code)
        if len(buffer) >= probe.limit:
            probe.spill()


class TimedCallable:
    """A timed callable. It passes for `twin`, a real function, so that `inspect`, `mock` and frameworks accept it."""

    __slots__ = ("__call__", "__weakref__", "_probe", "_twin", "_wrapped")
    __call__: Any

    def __init__(self, probe: Probe, wrapped: Any, twin: Callable[..., Any]) -> None:
        # As a slot, it is called with no frame in between.
        object.__setattr__(self, "__call__", probe.inlined(wrapped) if type(probe) is Probe else twin)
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
