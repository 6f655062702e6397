"""The sink that moves records to a run folder, in the background."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterator

from timingkit.model.record import RECORD, Snapshot
from timingkit.model.unpatched import unpatched
from timingkit.recording import process_hooks
from timingkit.recording.clocks import epoch_now
from timingkit.recording.machine import describe_machine
from timingkit.recording.memory_sink import MemorySink
from timingkit.recording.recorder import Recorder
from timingkit.storage import run_identity
from timingkit.storage.writer import RunWriter

_INTERVAL = 0.25
_BATCH_BYTES = 4 << 20
_BACKLOG_CHUNKS = 256
_sleep = unpatched("time", "sleep")


class DiskSink(MemorySink):
    """Records wait in memory until they are written, and are evicted only if writing fails or falls far behind."""

    def __init__(self, recorder: Recorder, max_events: int, folder: str) -> None:
        super().__init__(recorder, max_events)
        self.folder, self.run = folder, run_identity.join_run(folder)
        self._closed = False
        with contextlib.suppress(OSError):  # the first write reports it
            os.makedirs(folder, exist_ok=True)
        self.begin_process()
        process_hooks.watch(self)

    def begin_process(self) -> None:
        self._lock = unpatched("_thread", "allocate_lock")()
        self._writing_thread: int | None = None
        self._warned = False
        self._begin_file()
        if not self._closed:
            # A real thread even under gevent, so that a busy greenlet cannot hold back the writes.
            unpatched("_thread", "start_new_thread")(self._keep_writing, ())

    def _begin_file(self) -> None:
        self._writer = RunWriter(self.folder, self.run, describe_machine(), os.getpid(), epoch_now())
        self._described: set[int] = set()
        self._last_state: object = ([], [], [], [], self._closed)
        self._failure: str | None = None
        self._settled = False

    def _keep_writing(self) -> None:
        while not self._closed:
            _sleep(_INTERVAL if len(self.chunks) < _BACKLOG_CHUNKS // 4 or self._failure else 0)
            with self.exclusive():
                if not self._closed:
                    self._write()

    def arrived(self) -> None:
        if self._closed:
            self.flush(wait=False)
        elif not self._failure and len(self.chunks) > _BACKLOG_CHUNKS:
            _sleep(0.002)  # lends the writer the GIL, and cannot deadlock as waiting for it could
        if self._failure or len(self.chunks) >= 16 * _BACKLOG_CHUNKS:
            super().arrived()

    def is_writing_here(self) -> bool:
        return self._writing_thread == _real_thread_id()

    @contextlib.contextmanager
    def exclusive(self, wait: bool = True) -> Iterator[bool]:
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
        with self.exclusive(wait) as acquired:
            if acquired:
                self._write(settle)

    def _write(self, settle: bool = False) -> None:
        self.recorder.seal(self)
        backlog = len(self.chunks)
        self._settled = settle or (self._settled and not backlog)
        while True:
            chunks = self.take(_BATCH_BYTES)
            backlog -= len(chunks)
            try:
                self._write_batch(chunks, closed=(self._closed or self._settled) and not self.chunks)
            except Exception as error:  # whatever it is, it must not reach the application
                self.chunks.extendleft(reversed(chunks))
                self._note_failure(error)
                return
            if backlog <= 0 or not chunks:
                return

    def _write_batch(self, chunks: list[bytearray], closed: bool) -> None:
        status = self.status()
        state = (status["in_flight"], status["abandoned"], status["died"], status["dropped"], closed)
        if not chunks and (
            state == self._last_state or not (self._writer.size or status["in_flight"] or status["abandoned"])
        ):
            return
        channels = self.recorder.describe_channels(self._described)
        self._writer.append(chunks, channels, status | {"closed": closed})
        self._described.update(channels)
        self._last_state = state
        if self._failure:
            self._failure = None
            self._writer.mark_unsaved(0)

    def _note_failure(self, error: Exception) -> None:
        self._failure = getattr(error, "strerror", None) or str(error)
        unsaved = sum(map(len, self.chunks.copy())) // RECORD.size + self.dropped.total()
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

    @contextlib.contextmanager
    def paused(self) -> Iterator[tuple[str, tuple[Snapshot, str] | None]]:
        """Write, then hold still for a reader. Gives our file's name, and anything unsaved with the cause."""
        with self.exclusive():
            self._write()
            yield self._writer.name, (self.snapshot(), self._failure) if self._failure else None

    def begin_new_run(self) -> None:
        with self.exclusive():
            self._write()
            with contextlib.suppress(OSError):
                self._write_batch([], closed=True)
            self.run = run_identity.found_run(self.folder)
            self._begin_file()

    def close(self) -> None:
        self._closed = True
        self.recorder.stop_buffering()
        self.flush()


def _real_thread_id() -> int:
    return int(unpatched("_thread", "get_ident")())
