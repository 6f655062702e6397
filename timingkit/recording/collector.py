"""The collector: where timers, users and stations send their events."""

from __future__ import annotations

import itertools
import math
import os
import sys
import weakref
from collections import deque
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar, overload

from timingkit._errors import InputError, non_negative, number, whole
from timingkit._unpatched import safe_imports
from timingkit.recording import engine
from timingkit.recording._portable import NO_USER, Probe
from timingkit.recording.channel import Channel, ChannelKey
from timingkit.recording.clocks import Clock, epoch_now, resolve
from timingkit.recording.stations import Station
from timingkit.recording.store import Store
from timingkit.recording.users import User
from timingkit.recording.wrappers import named_function

if TYPE_CHECKING:
    import pandas as pd

    from timingkit.recording.streaming import Stream
    from timingkit.reporting.report import Report

OVERFLOW_NAME = "(other)"
_MAX_THINK_MEANS = 256
_F = TypeVar("_F", bound=Callable[..., Any])
_collectors: weakref.WeakValueDictionary[str, Collector] = weakref.WeakValueDictionary()


class Timer(Protocol):
    """What `timed(name)` returns: a decorator, and a context manager for `with` and `async with`."""

    def __call__(self, function: _F, /) -> _F: ...
    def __enter__(self) -> None: ...
    def __exit__(self, kind: Any, error: Any, traceback: Any, /) -> None: ...
    def __aenter__(self) -> Awaitable[None]: ...
    def __aexit__(self, kind: Any, error: Any, traceback: Any, /) -> Awaitable[None]: ...


class Collector:
    """Collects events, in memory or into the run folder at `path`.

    In memory it keeps the newest `max_events`, at 32 bytes each, and counts the rest. Names beyond the first
    `max_names` are grouped as "(other)". `clock` is the default for `timed`.
    """

    __module__ = "timingkit"

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        clock: str | Clock = "monotonic",
        max_events: int = 5_000_000,
        max_names: int = 2_000,
    ) -> None:
        if path is not None and not (isinstance(path, str | os.PathLike) and os.fspath(path)):
            raise InputError(f"path must name a folder, but is {path!r}.")
        self._clock = resolve(clock)
        self._max_names = whole(max_names, "max_names")
        self._store = Store(whole(max_events, "max_events"))
        self._channels: dict[ChannelKey, Channel] = {}
        self._numbered: dict[int, Channel] = {}
        self._channel_numbers, self._user_ids = itertools.count(), itertools.count()
        self._names: set[str] = set()
        self._name_owners: dict[str, str] = {}
        # Shortcuts past `_channel`, for the hot paths.
        self._call_probes: dict[Any, Probe] = {}
        vars(self)["timed"] = engine.with_shortcut(self._call_probes, self.timed)
        self._request_probes: dict[str, Probe] = {}
        self._think_probes: dict[float | None, Probe] = {}
        self._in_flight: dict[object, tuple[str, int, float]] = {}
        self._died: deque[tuple[int, float, str]] = deque(maxlen=1000)
        self._token = os.urandom(8).hex()
        _collectors[self._token] = self
        self._stream: Stream | None = None
        if path is not None:
            with safe_imports():
                from timingkit.recording import streaming

            self._stream = streaming.Stream(self, os.path.abspath(path))

    @overload
    def timed(self, name: _F, *, clock: str | Clock | None = None) -> _F: ...
    @overload
    def timed(self, name: str | None = None, *, clock: str | Clock | None = None) -> Timer: ...
    def timed(self, name: Any = None, *, clock: str | Clock | None = None) -> Any:
        """Time a function (as a decorator, bare or with arguments) or a block (`with`, `async with`)."""
        try:
            return self._call_probes[name if clock is None else (name, clock)].timer()
        except (KeyError, TypeError):
            pass
        chosen = self._clock if clock is None else resolve(clock)
        if name is None:
            return _UnnamedTimer(self, chosen)
        if callable(name) or hasattr(name, "__get__"):
            return _UnnamedTimer(self, chosen)(name)
        channel = self._channel(ChannelKey(name, "call", chosen))
        if channel.key.name == name:
            self._call_probes[name if clock is None else (name, clock)] = channel.probe
        return channel.timer()

    def user(self) -> User:
        """One emulated user of a load test, as `with` or `async with`."""
        return User(self)

    def station(self, name: str) -> Station:
        """A queue and its server. The report splits each job's time into waiting and service."""
        return Station(self._channel(ChannelKey(name, detail="service")))

    def record(self, name: str, duration: float, *, start: float | None = None, ok: bool = True) -> None:
        """Add a duration measured elsewhere, in seconds. `start` is on the Unix epoch; by default it ends now."""
        duration = non_negative(duration, "duration")
        start = epoch_now() - duration if start is None else number(start, "start")
        self._channel(ChannelKey(name, "call", self._clock)).probe.emit(start, duration, ok, math.nan, NO_USER)

    def events(self) -> pd.DataFrame:
        """The event table so far. With a path, it covers every process of this run."""
        with safe_imports():
            from timingkit.events.records import Recording, to_table

        if self._stream:
            return self._stream.events()
        chunks, dropped = self._store.snapshot()
        return to_table([Recording.from_chunks(chunks, self._describe_channels(), self._status(dropped))])

    def report(self, **options: Any) -> Report:
        """`tk.report` on this collector."""
        with safe_imports():
            from timingkit.reporting.analysis import report

        return report(self, **options)

    def flush(self) -> None:
        """Write what has been recorded to the run folder, if there is one."""
        if self._stream:
            self._stream.flush()

    def reset(self) -> None:
        """Forget the events so far. With a path, they stay on disk and a new run begins."""
        if self._stream:
            self._stream.begin_new_run()
        self._store.clear()
        self._died.clear()

    def close(self) -> None:
        """Finish the run folder's file. Events that come later are still kept, but written one by one."""
        if self._stream:
            self._stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        if self is _default:
            return default_collector, ()
        options = {"clock": self._clock, "max_events": self._store.max_events, "max_names": self._max_names}
        return _find_or_create, (self._token, self._stream and self._stream.folder, options)

    def _channel(self, key: ChannelKey) -> Channel:
        if not isinstance(key.name, str) or not key.name:
            raise InputError(f"An operation's name must be text that is not empty, but is {key.name!r}.")
        if channel := self._channels.get(key):
            return channel
        if key.kind != "think" and key.name not in self._names and key.name != OVERFLOW_NAME:
            if len(self._names) >= self._max_names:
                return self._channel(key._replace(name=OVERFLOW_NAME))
            self._names.add(key.name)
        # Two threads may both get here. Each number is described, so the loser's channel is merely unused.
        index = next(self._channel_numbers)
        self._numbered[index] = Channel(self, key, index)
        return self._channels.setdefault(key, self._numbered[index])

    def _request_probe(self, name: str) -> Probe:
        try:
            return self._request_probes[name]
        except (KeyError, TypeError):
            pass
        channel = self._channel(ChannelKey(name, "request"))
        if channel.key.name == name:
            self._request_probes[name] = channel.probe
        return channel.probe

    def _think_probe(self, mean: float | None) -> Probe:
        if mean not in self._think_probes:
            if len(self._think_probes) >= _MAX_THINK_MEANS:
                mean = None
            key = ChannelKey("think", "think", detail="planned_think", think_mean=mean)
            self._think_probes[mean] = self._channel(key).probe
        return self._think_probes[mean]

    def _describe_channels(self, known: Any = ()) -> dict[int, dict[str, Any]]:
        return {index: channel.describe() for index, channel in self._numbered.copy().items() if index not in known}

    def _status(self, dropped: dict[int, int]) -> dict[str, Any]:
        """What the records alone cannot show, as plain JSON data."""
        return {
            "time": epoch_now(),
            "in_flight": list(self._in_flight.copy().values()) if engine.is_enabled() else [],
            "died": list(self._died),
            "dropped": list(dropped.items()),
        }

    def _after_fork(self) -> None:
        self._store.clear()
        self._in_flight.clear()
        self._died.clear()


class _UnnamedTimer:
    """Takes its name from the function it decorates, or from the line of the `with` statement."""

    def __init__(self, collector: Collector, clock: Clock) -> None:
        self._collector, self._clock = collector, clock
        caller = sys._getframe(2)
        self._place = f"{os.path.basename(caller.f_code.co_filename)}:{caller.f_lineno}"
        self._span: Any = None

    def __call__(self, function: Any) -> Any:
        source = named_function(function)
        name, module = source.__qualname__.rpartition("<locals>.")[2], getattr(source, "__module__", None) or ""
        module = module.replace("__mp_main__", "__main__")
        if self._collector._name_owners.setdefault(name, module) != module:
            name = f"{module}.{name}"
        return self._collector._channel(ChannelKey(name, "call", self._clock)).decorate(function)

    def __enter__(self) -> None:
        if self._span is None:
            self._span = self._collector.timed(self._place, clock=self._clock)
        self._span.__enter__()

    def __exit__(self, *exception: Any) -> None:
        self._span.__exit__(*exception)

    async def __aenter__(self) -> None:
        self.__enter__()

    async def __aexit__(self, *exception: Any) -> None:
        self.__exit__(*exception)


_unpickled: dict[str, Collector] = {}


def _find_or_create(token: str, path: str | None, options: dict[str, Any]) -> Collector:
    """An unpickled collector is the original in its own process, and one stand-in per process elsewhere."""
    if token not in _collectors:
        _collectors[token] = _unpickled[token] = Collector(path, **options)
    return _collectors[token]


def default_collector() -> Collector:
    """The collector behind `tk.timed`, `tk.user` and `tk.report`. `TIMINGKIT_PATH` gives it a run folder."""
    return _default


def _drop_inherited_events() -> None:
    for collector in list(_collectors.values()):
        collector._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited_events)
_default = Collector(os.environ.get("TIMINGKIT_PATH") or None)
