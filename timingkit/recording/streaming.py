"""Moves a collector's records to its run folder in the background, and at every kind of normal exit."""

from __future__ import annotations

import atexit
import contextlib
import logging
import multiprocessing.util
import os
import signal
import sys
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from timingkit._unpatched import unpatched
from timingkit.events.run_writer import RunWriter
from timingkit.recording import run_identity
from timingkit.recording._portable import RECORD
from timingkit.recording.machine import describe_machine

if TYPE_CHECKING:
    import pandas as pd

    from timingkit.recording.collector import Collector

_INTERVAL = 0.25
_BATCH_BYTES = 4 << 20
_BACKLOG_CHUNKS = 256
_sleep = unpatched("time", "sleep")
_streams: list[Stream] = []  # the open ones
_all_streams: weakref.WeakSet[Stream] = weakref.WeakSet()


class Stream:
    def __init__(self, collector: Collector, folder: str) -> None:
        self.folder = folder
        self._collector, self._store = collector, collector._store
        self._run = run_identity.join_run(folder)
        self._closed = False
        self._begin_process()
        with contextlib.suppress(OSError):  # the first write reports it
            os.makedirs(folder, exist_ok=True)
        self._store.on_spill = self._on_spill
        _all_streams.add(self)
        multiprocessing.util.register_after_fork(self, Stream._prepare_worker)
        if _is_worker():
            self._prepare_worker()

    def _begin_process(self) -> None:
        self._lock = unpatched("_thread", "allocate_lock")()
        self._writing_thread: int | None = None
        self._warned = False
        self._begin_file()
        if not self._closed:
            _streams.append(self)
            # A real thread even under gevent, so that a busy greenlet cannot hold back the writes.
            unpatched("_thread", "start_new_thread")(self._keep_writing, ())

    def _begin_file(self) -> None:
        self._writer = RunWriter(self.folder, self._run, describe_machine(), os.getpid())
        self._described: set[int] = set()
        self._last_state: object = ([], [], [], self._closed)
        self._failure: str | None = None
        self._settled = False

    def _keep_writing(self) -> None:
        while not self._closed:
            _sleep(_INTERVAL if len(self._store.chunks) < _BACKLOG_CHUNKS // 4 or self._failure else 0)
            with self._exclusive():
                if not self._closed:
                    self._write()

    def _on_spill(self) -> bool:
        if self._closed:
            self.flush(wait=False)
        elif not self._failure and len(self._store.chunks) > _BACKLOG_CHUNKS:
            _sleep(0.002)  # lends the writer the GIL, and cannot deadlock as waiting for it could
        return not self._failure and len(self._store.chunks) < 16 * _BACKLOG_CHUNKS

    @contextlib.contextmanager
    def _exclusive(self, wait: bool = True) -> Iterator[bool]:
        thread = _real_thread_id()
        # A signal handler or finaliser may interrupt this very thread's write.
        acquired = self._writing_thread != thread and self._lock.acquire(wait)
        if acquired:
            self._writing_thread = thread
        try:
            yield acquired
        finally:
            if acquired:
                self._writing_thread = None
                self._lock.release()

    def flush(self, wait: bool = True, settle: bool = False) -> None:
        """`settle` marks the file as finished until more events come, for a process that may end unannounced."""
        with self._exclusive(wait) as acquired:
            if acquired:
                self._write(settle)

    def _write(self, settle: bool = False) -> None:
        self._store.seal()
        backlog = len(self._store.chunks)
        self._settled = settle or (self._settled and not backlog)
        while True:
            chunks = self._store.take(_BATCH_BYTES)
            backlog -= len(chunks)
            try:
                self._write_batch(chunks, closed=(self._closed or self._settled) and not self._store.chunks)
            except Exception as error:  # whatever it is, it must not reach the application
                self._store.chunks.extendleft(reversed(chunks))
                self._note_failure(error)
                return
            if backlog <= 0 or not chunks:
                return

    def _write_batch(self, chunks: list[bytearray], closed: bool) -> None:
        status = self._collector._status(dict(self._store.dropped))
        state = (status["in_flight"], status["died"], status["dropped"], closed)
        if not chunks and (state == self._last_state or not (self._writer.size or status["in_flight"])):
            return
        channels = self._collector._describe_channels(self._described)
        self._writer.append(chunks, channels, status | {"closed": closed})
        self._described.update(channels)
        self._last_state = state
        if self._failure:
            self._failure = None
            self._writer.mark_unsaved(0)

    def _note_failure(self, error: Exception) -> None:
        self._failure = getattr(error, "strerror", None) or str(error)
        unsaved = sum(map(len, self._store.chunks.copy())) // RECORD.size + self._store.dropped.total()
        self._writer.mark_unsaved(unsaved)
        if not self._warned:
            self._warned = True
            # Logged, because a warning becomes an exception in programs run with -W error.
            logging.getLogger("timingkit").warning(
                "timingkit cannot write to %s: %s. Events stay in memory for now, and are lost at exit "
                "unless you free some space or fix the folder.",
                self.folder,
                self._failure,
            )

    def events(self) -> pd.DataFrame:
        from timingkit.events.records import Recording, to_table
        from timingkit.events.run_reader import read_recordings

        with self._exclusive():
            self._write()
            recordings, notes = read_recordings(self.folder, self._run, live=self._writer.name)
            if self._failure:
                chunks, dropped = self._store.snapshot()
                channels, status = self._collector._describe_channels(), self._collector._status(dropped)
                saved = [recording for recording in recordings if recording.label == self._writer.name]
                recordings = [recording for recording in recordings if recording not in saved]
                held = Recording.from_chunks(chunks, channels, status)
                notes.append(held.unsaved_note(self._failure))
                held.batches[:0] = [batch for recording in saved for batch in recording.batches]
                recordings.append(held)
        return to_table(recordings, notes)

    def begin_new_run(self) -> None:
        with self._exclusive():
            self._write()
            with contextlib.suppress(OSError):
                self._write_batch([], closed=True)
            self._run = run_identity.found_run(self.folder)
            self._begin_file()

    def close(self) -> None:
        self._closed = True
        self._store.limit = 0
        for channel in self._collector._numbered.copy().values():
            channel.probe.limit = 0
        self.flush()
        with contextlib.suppress(ValueError):
            _streams.remove(self)

    def _prepare_worker(self) -> None:
        # multiprocessing workers leave by os._exit, which skips atexit, or by a pool's SIGTERM.
        multiprocessing.util.Finalize(None, self.close, exitpriority=-100)
        _close_on_sigterm()


def _real_thread_id() -> int:
    return int(unpatched("_thread", "get_ident")())


def _is_worker() -> bool:
    return multiprocessing.parent_process() is not None or "--multiprocessing-fork" in sys.orig_argv


def _close_on_sigterm() -> None:
    """Save, then die of the signal as before. A thread does it, since the main one may be deep in C code."""
    if sys.platform == "win32" or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        return

    def save_and_die() -> None:
        close_all()
        os.kill(os.getpid(), signal.SIGTERM)

    def handler(number: int, frame: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        unpatched("_thread", "start_new_thread")(save_and_die, ())
        # The program goes no further, unless the signal came in the middle of a write that it must finish.
        if all(stream._writing_thread != _real_thread_id() for stream in _streams.copy()):
            _sleep(1)

    def watch() -> None:
        while signal.SIGTERM not in read(wakeups, 64) or signal.getsignal(signal.SIGTERM) is not handler:
            pass
        close_all()
        _sleep(0.2)
        os._exit(128 + signal.SIGTERM)

    with contextlib.suppress(ValueError):  # only the main thread may set handlers
        signal.signal(signal.SIGTERM, handler)
        read = unpatched("os", "read")
        wakeups, waker = os.pipe()
        os.set_blocking(waker, False)
        if (previous := signal.set_wakeup_fd(waker, warn_on_full_buffer=False)) != -1:
            signal.set_wakeup_fd(previous)
        else:
            unpatched("_thread", "start_new_thread")(watch, ())


def close_all() -> None:
    for stream in _streams.copy():
        stream.close()


def settle_all() -> None:
    for stream in _streams.copy():
        stream.flush(settle=True)


_held_over_fork: list[contextlib.ExitStack] = []


def _before_fork() -> None:
    # A child forked in the middle of a write would inherit the allocator's locks as held.
    stack = contextlib.ExitStack()
    for stream in _streams.copy():
        stack.enter_context(stream._exclusive())
    _held_over_fork.append(stack)


def _after_fork_in_parent() -> None:
    _held_over_fork.pop().close()


def _after_fork_in_child() -> None:
    _after_fork_in_parent()
    _streams.clear()
    for stream in list(_all_streams):  # closed ones too: no child may append to its parent's file
        stream._collector._after_fork()
        stream._begin_process()


atexit.register(close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
