"""The public collector. It imports only the standard library until it is asked for results."""

from __future__ import annotations

import math
import os
import sys
import weakref
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

from timingkit.model.errors import InputError, non_negative, number, whole
from timingkit.model.labels import checked_labels
from timingkit.model.record import NO_USER
from timingkit.model.unpatched import safe_imports
from timingkit.recording import engine
from timingkit.recording.channel import ChannelKey
from timingkit.recording.clocks import Clock, epoch_now, resolve
from timingkit.recording.memory_sink import MemorySink, chunk_events
from timingkit.recording.recorder import Recorder
from timingkit.recording.stations import Station
from timingkit.recording.timers import Timer, UnnamedTimer
from timingkit.recording.users import User

if TYPE_CHECKING:
    import pandas as pd

    from timingkit.api.results import Report
    from timingkit.events.batch import Batch, Stream
    from timingkit.recording.disk_sink import DiskSink

MAX_EVENTS = 5_000_000
_F = TypeVar("_F", bound=Callable[..., Any])
_Labels = Mapping[str, object] | None
_collectors: weakref.WeakValueDictionary[str, Collector] = weakref.WeakValueDictionary()
_unpickled: dict[str, Collector] = {}


class Collector:
    """Collects events, in memory or into the run folder at `path`.

    In memory it keeps the newest `max_events`, at 32 bytes each, and counts the rest. Names beyond the first
    `max_names` are grouped as "(other)", as are combinations of labels. `clock` is the default for `timed`. `keep` is
    the age or size, such as "7d" or "2GB", beyond which the folder's oldest events are deleted.
    """

    __module__ = "timingkit"

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        clock: str | Clock = "monotonic",
        max_events: int = MAX_EVENTS,
        max_names: int = 2_000,
        keep: float | str | None = None,
    ) -> None:
        if path is not None and not (isinstance(path, str | os.PathLike) and os.fspath(path)):
            raise InputError(f"path must name a folder, but is {path!r}.")
        if keep is not None and path is None:
            raise InputError("keep is for a run folder. Give a path, or limit what memory holds with max_events.")
        self._keep = keep
        self._clock = resolve(clock)
        self._max_events = whole(max_events, "max_events")
        window = None if path is None else engine.make_window()
        self._recorder = _OwnedRecorder(self, whole(max_names, "max_names"), chunk_events(self._max_events), window)
        self._call_probes = self._recorder.call_probes
        vars(self)["timed"] = engine.with_shortcut(self._call_probes, self.timed)
        self._token = os.urandom(8).hex()
        _collectors[self._token] = self
        self._memory = MemorySink(self._recorder, self._max_events)
        self._disk: DiskSink | None = None
        if path is not None and window:
            with safe_imports():
                from timingkit.recording import disk_sink
                from timingkit.storage.retention import parse_keep
                from timingkit.storage.run_identity import absolute_folder

            folder = absolute_folder(os.fsdecode(path))
            self._disk = disk_sink.DiskSink(self._recorder, window, self._max_events, folder, parse_keep(keep))
            self._recorder.saver = self._disk
        self._recorder.sinks = (self._disk or self._memory,)

    @overload
    def timed(self, name: _F, *, clock: str | Clock | None = None, labels: _Labels = None) -> _F: ...
    @overload
    def timed(self, name: str | None = None, *, clock: str | Clock | None = None, labels: _Labels = None) -> Timer: ...
    def timed(self, name: Any = None, *, clock: str | Clock | None = None, labels: _Labels = None) -> Any:
        """Time a function (as a decorator, bare or with arguments) or a block (`with`, `async with`).

        `labels`, such as {"region": "eu"}, go with each event, for a report's `by` and `where`.
        """
        try:
            cue = name if clock is None and labels is None else (name, clock, labels and tuple(labels.items()))
            return self._call_probes[cue].timer()
        except (KeyError, TypeError, AttributeError):
            pass
        chosen = self._clock if clock is None else resolve(clock)
        pairs = checked_labels(labels)
        if name is None or callable(name) or hasattr(name, "__get__"):
            timer = UnnamedTimer(self._recorder, chosen, pairs, sys._getframe(1))
            return timer if name is None else timer(name)
        channel = self._recorder.channel(key := ChannelKey(name, "call", chosen, labels=pairs))
        # Other values may be equal with different texts, as 1 and True are.
        if channel.key == key and labels != {} and all(type(each) is str for each in (labels or {}).values()):
            self._call_probes[cue] = channel.probe
        return channel.timer()

    def user(self) -> User:
        """One emulated user of a load test, as `with` or `async with`."""
        return User(self._recorder)

    def station(self, name: str) -> Station:
        """A queue and its server. The report splits each job's time into waiting and service."""
        return Station(self._recorder, name)

    def record(
        self, name: str, duration: float, *, start: float | None = None, ok: bool = True, labels: _Labels = None
    ) -> None:
        """Add a duration measured elsewhere, in seconds. `start` is on the Unix epoch; by default it ends now."""
        duration = non_negative(duration, "duration")
        start = epoch_now() - duration if start is None else number(start, "start")
        key = ChannelKey(name, is_outside=True, labels=() if labels is None else checked_labels(labels))
        self._recorder.channel(key).probe.emit(start, duration, ok, math.nan, NO_USER)

    def events(self) -> pd.DataFrame:
        """The event table so far. With a path, it covers every process of this run."""
        with safe_imports():
            from timingkit.events.frames import to_frame

        return to_frame(batch_of(self))

    def report(self, **options: Any) -> Report:
        """`tk.report` on this collector."""
        with safe_imports():
            from timingkit.analysis.operations.settings import Settings
            from timingkit.api.results import Report

        settings = Settings.checked(**options)
        return Report(stream_of(self), settings)

    def flush(self) -> None:
        """Events are saved as they end. This tries again at once, if writing to the run folder has been failing."""
        if self._disk:
            self._recorder.seal(self._disk)
            self._disk.flush()

    def reset(self) -> None:
        """Forget the events and names so far. With a path, they stay on disk and every process begins a new run."""
        self._recorder.reset()

    def close(self) -> None:
        """Give back the space reserved in the run folder's file. Events that come later are still saved."""
        if self._disk:
            self._recorder.seal(self._disk)
            self._disk.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        if self is _default:
            return default_collector, ()
        options = {"clock": self._clock, "max_events": self._max_events, "max_names": self._recorder.max_names}
        return _find_or_create, (self._token, folder_of(self), options | {"keep": self._keep})


class _OwnedRecorder(Recorder):
    """Pickled as its collector is, so that a timed function sent to another process still records."""

    def __init__(self, owner: Collector, max_names: int, chunk_events: int, window: engine.Window | None) -> None:
        super().__init__(max_names, chunk_events, window)
        self._owner = owner

    def __reduce__(self) -> tuple[Any, ...]:
        return recorder_of, (self._owner,)


def recorder_of(collector: Collector) -> Recorder:
    """The way in for integrations and the driver."""
    return collector._recorder


def folder_of(collector: Collector) -> str | None:
    return collector._disk.folder if collector._disk else None


def memory_of(collector: Collector) -> MemorySink:
    return collector._memory


def stream_of(collector: Collector) -> Stream:
    """Its events, which stay on disk if they are all there."""
    if disk := collector._disk:
        with safe_imports():
            from timingkit.storage.reader import RunFolder

        collector._recorder.name_open_requests()
        collector.flush()
        if not disk.unsaved():
            return RunFolder.of_run(disk.folder, disk.run.name, disk.journal.name)
    return batch_of(collector)


def batch_of(collector: Collector) -> Batch:
    with safe_imports():
        from timingkit.storage.decoding import Recording, decode
        from timingkit.storage.reader import read_run

    if not (disk := collector._disk):
        return decode([Recording.of(collector._memory.snapshot())])
    collector._recorder.name_open_requests()
    while True:
        collector.flush()
        unsaved = disk.unsaved()
        journal = disk.journal
        batch = read_run(disk.folder, disk.run.name, journal.name, unsaved)
        if journal is disk.journal and not (unsaved and not disk.unsaved()):  # or another thread has saved them since
            return batch


def _find_or_create(token: str, path: str | None, options: dict[str, Any]) -> Collector:
    """An unpickled collector is the original in its own process, and one stand-in per process elsewhere."""
    if token not in _collectors:
        _collectors[token] = _unpickled[token] = Collector(path, **options)
    return _collectors[token]


def default_collector() -> Collector:
    """The collector behind `tk.timed`, `tk.user` and `tk.report`. `TIMINGKIT_PATH` gives it a run folder."""
    return _default


def _from_environment() -> Collector:
    path = os.environ.get("TIMINGKIT_PATH") or None
    if not path:
        # Our own commands and Locust have a folder of their own to apply it to.
        has_other_use = "locust" in sys.modules or any(
            "timingkit" in os.path.basename(each) for each in sys.orig_argv[:3]
        )
        if os.environ.get("TIMINGKIT_KEEP") and not has_other_use:
            print("timingkit: TIMINGKIT_KEEP does nothing without TIMINGKIT_PATH.", file=sys.stderr)
        return Collector()
    with safe_imports():
        from timingkit.storage.retention import keep_in_environment

    return Collector(path, keep=keep_in_environment())


_default = _from_environment()
if _folder := folder_of(_default):
    os.environ["TIMINGKIT_PATH"] = _folder  # so that a child finds it after a chdir
