"""The sink that saves to a run folder, with no thread: probes write to its window, and it does whatever they cannot.

It begins and grows files, describes channels, follows resets, and holds records back while writing fails.
"""

from __future__ import annotations

import atexit
import contextlib
import logging
import math
import os
import sys
import weakref
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from timingkit.model.record import (
    EVENT,
    LAST_BYTES,
    RECORD,
    Snapshot,
    count_events,
    field_of,
    kind_of,
)
from timingkit.recording import engine, forks, pauses
from timingkit.recording.clocks import epoch_now, now
from timingkit.recording.machine import describe_machine
from timingkit.recording.recorder import Recorder
from timingkit.recording.ticket_lock import TicketLock
from timingkit.storage.journal import Journal, RecordSource
from timingkit.storage.processes import namespace, process_identity
from timingkit.storage.retention import Pruner, Retention
from timingkit.storage.run_identity import join_run
from timingkit.storage.system_errors import ignoring_system_errors, is_system_error

# These are set by judgement.
_MOST_HELD_RECORDS = 200_000  # This many wait in memory while the disk cannot be written.
_EVICTION_PARTS = 16  # One such part of them goes at once, since evicting reads every record's code.
_RETRY_SECONDS = 0.25  # A failed disk is left alone for this long.
_LOCK_TIMEOUT_SECONDS = 2.0  # Timed code waits no longer for another thread's write.
_FLUSH_TIMEOUT_SECONDS = 30.0  # A caller who asked for the write can wait longer.
_sinks: weakref.WeakSet[DiskSink] = weakref.WeakSet()


class DiskSink:
    """A recorder's `Sink` and `Saver`, which writes to this process's journal."""

    def __init__(
        self, recorder: Recorder, window: engine.Window, max_events: int, folder: str, keep: Retention | None
    ) -> None:
        self.recorder = recorder
        self.folder = folder
        self.run = join_run(folder)
        self.chunks: deque[bytearray] = deque()
        self.pruner = Pruner(folder, keep) if keep else None
        self._window = window
        self._lock = TicketLock()
        self._most_held = min(max_events, _MOST_HELD_RECORDS)
        self._notes: deque[dict[str, Any]] = deque()
        self._machine = describe_machine()
        self._has_warned = False
        self._wants_reset = False
        with ignoring_system_errors:  # The first write reports the failure.
            os.makedirs(folder, exist_ok=True)
        self._begin_journal()
        if self.pruner:
            self.pruner.begin_process()
        _sinks.add(self)

    def _begin_journal(self) -> None:
        pid = os.getpid()
        process = {"pid": pid, "life": process_identity(pid), "namespace": namespace(), "instance": forks.instance}
        about = {"launch": self.run.launch, **process, "machine": self._machine}
        source = RecordSource(
            now=epoch_now,
            describe_channel=self.recorder.describe_channel,
            open_requests=self.recorder.open_markers,
            range_of_ends=engine.range_of_ends,
        )
        self.journal = Journal(self.folder, self.run.name, about, source, self.pruner)
        self._held = bytearray()
        self._held_events = 0
        self._dropped = Counter[int]()
        self._failure: str | None = None
        self._retry_at = 0.0
        self._has_evicted = False
        self._pauses_noted_until: float | None = None
        """It is None until there is a record, since pauses alone are not worth a file."""
        self._began = now()

    def arrived(self) -> None:
        self._run_locked(self._save, _LOCK_TIMEOUT_SECONDS, self._is_saved)

    def mark(self, marker: bytes, channel: int) -> None:
        if not self._window.put(marker, channel):
            self.chunks.append(bytearray(marker))
            self.arrived()
        elif self._has_new_pauses():
            self.arrived()

    def note(self, facts: dict[str, Any]) -> None:
        self._notes.append(facts)
        self.arrived()

    def flush(self) -> None:
        self._retry_at = 0.0
        self._run_locked(self._save, _FLUSH_TIMEOUT_SECONDS)

    def clear(self) -> None:
        """Begin a new run, for every process of this one."""
        self._wants_reset = True
        self.flush()

    def close(self) -> None:
        self._retry_at = 0.0
        self._run_locked(self._save_and_close, _FLUSH_TIMEOUT_SECONDS)

    def begin_process(self) -> None:
        self._window.shut()
        self.journal.leave_segment()
        if self.pruner:  # Another thread of the parent may have been in the middle of a step.
            self.pruner.forget_the_sweep()
        self.chunks.clear()
        self._notes.clear()
        self._wants_reset = False
        self._begin_journal()

    def unsaved(self) -> tuple[Snapshot, str] | None:
        """Give the records that could not be written, and the cause."""
        cause = self._failure
        if not cause:
            return None
        status = self.recorder.status() | {"dropped": list(self._dropped.copy().items())}
        snapshot = Snapshot(
            chunks=[self._held.copy()], channels=self.recorder.describe_channels(), status=status, machine=self._machine
        )
        return snapshot, cause

    def _is_saved(self) -> bool:
        return not (self.chunks or self._notes or self._held)

    def _run_locked(self, work: Callable[[], None], timeout: float, is_done: Callable[[], bool] | None = None) -> None:
        if not forks.notice():
            return
        with contextlib.suppress(RecursionError):  # The window stays shut, so the next event comes here too.
            # The work is repeated if a finaliser or a signal handler has recorded meanwhile.
            while self._lock.run(work, timeout, is_done) and (self.chunks or self._notes or self._wants_reset):
                is_done = self._is_saved
        if self._failure and not self._has_warned:
            self._has_warned = True
            # This is logged, because a warning becomes an exception in programs run with -W error.
            logging.getLogger("timingkit").warning(
                "timingkit cannot write to %s: %s. It holds the newest events in memory and keeps trying, but they are "
                "lost at exit unless you free some space or fix the folder.",
                self.folder,
                self._failure,
            )

    def _save(self) -> None:
        self._write_all()
        is_only_sink = len(self.recorder.sinks) == 1  # Other sinks would not hear of what goes through the window.
        if not self._failure and is_only_sink and engine.HAS_ATOMIC_STEPS and not self.run.was_reset():
            self.journal.lend(self._window)

    def _save_and_close(self) -> None:
        self._write_all()
        self.journal.close()
        if self.pruner:
            self.pruner.prune()

    def _write_all(self) -> None:
        if rescued := self.journal.check(self._window):
            self._held[:0] = rescued
            self._held_events += count_events(rescued[LAST_BYTES])
        if self.run.was_reset():
            self._leave_run(self.run.follow)
            self.recorder.forget_names()
        self._hold_arrivals()
        if self._wants_reset:
            self._wants_reset = False
            self._leave_run(lambda: self.run.reset(epoch_now()))
        self._write_held()

    def _hold_arrivals(self) -> None:
        while self.chunks:
            chunk = self.chunks[0]
            events = count_events(chunk[LAST_BYTES])
            # No call comes between these, so neither can an exception from a signal handler.
            self._held += chunk
            self._held_events += events
            del self.chunks[0]
        while self._notes:
            self.journal.notes.append(self._notes.popleft())
        if self._held and self._pauses_noted_until is None:
            self._pauses_noted_until = self._began
        if self._pauses_noted_until is not None and self._has_new_pauses():
            latest = pauses.latest()
            self.journal.notes.append({"pauses": pauses.between(self._pauses_noted_until, latest)})
            self._pauses_noted_until = latest

    def _has_new_pauses(self) -> bool:
        return pauses.latest() > (self._pauses_noted_until or math.inf)

    def _leave_run(self, move_to_next_run: Callable[[], None]) -> None:
        self._retry_at = 0.0
        self._write_held()
        self.journal.end_segment()
        move_to_next_run()
        self._begin_journal()

    def _write_held(self) -> None:
        if now() >= self._retry_at:
            try:
                self.journal.write(self._held)
                self._failure = None
            except OSError as error:
                if not is_system_error(error):
                    raise
                self._failure = error.strerror or str(error)
                self._retry_at = now() + _RETRY_SECONDS
            self._held_events = count_events(self._held[LAST_BYTES])
        if self._failure:
            self._evict()
        elif self._has_evicted:
            # The lost may include the end of a request that this segment has as open. A new one lists them anew.
            self._has_evicted = False
            self.journal.end_segment()
            self.journal.notes.append({"dropped": list(self._dropped.items())})
            self._write_held()
        if self._failure or self.journal.may_show_unsaved:
            self.journal.count_unsaved(self._held_events + self._dropped.total())

    def _evict(self) -> None:
        """Drop the oldest of the held records if there are too many, and count the events among them."""
        excess = len(self._held) // RECORD.size - self._most_held
        if excess <= 0:
            return
        length = (excess + self._most_held // _EVICTION_PARTS) * RECORD.size
        codes = [code for code in field_of(self._held[:length], "code") if kind_of(code) == EVENT]
        del self._held[:length]
        self._dropped.update(codes)
        self._held_events -= len(codes)
        self._has_evicted = True

    def __del__(self) -> None:
        if hasattr(self, "journal") and not sys.is_finalizing():
            self.close()


def _prune_after_a_fork() -> None:
    """A fork that runs no hooks is noticed only at an event, which must not wait for this."""
    for sink in list(_sinks):
        if sink.pruner:
            sink.pruner.begin_process()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_prune_after_a_fork)


@atexit.register
def _close_all() -> None:
    """Give back unused space, and give a failed disk or a deleted file one more try. Saving does not rely on this."""
    for sink in list(_sinks):
        sink.close()
