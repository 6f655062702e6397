"""The sink that holds records in memory, within a cap, with no lock that the record path could wait on."""

from __future__ import annotations

import contextlib
import operator
from collections import deque
from typing import Any

from timingkit.model.record import NO_SUMS, RECORD, Snapshot, SumsByCode
from timingkit.model.unpatched import unpatched
from timingkit.recording import engine
from timingkit.recording.machine import describe_machine
from timingkit.recording.recorder import Recorder

_CHUNK_EVENTS = 2048  # At 64 KB, the allocator reuses the space and does not map new pages.
_FEWEST_CHUNKS = 16  # A small cap is cut into this many, since chunks are evicted whole.
_OVERSHOOT = 1 / 64  # This share of the cap may arrive between evictions, since each adds up every chunk's length.
# A snapshot waits about 0.1 s at most for an eviction to end, by judgement.
_EVICTION_POLLS = 1000
_EVICTION_POLL_SECONDS = 1e-4


def chunk_events(max_events: int) -> int:
    """Say how many records a recorder should buffer, for a sink with this cap."""
    return max(1, min(_CHUNK_EVENTS, max_events // _FEWEST_CHUNKS))


class MemorySink:
    """Keeps the newest `max_events` records, and counts the rest."""

    def __init__(self, recorder: Recorder, max_events: int) -> None:
        self.recorder = recorder
        self.max_events = max_events
        self.chunks: deque[bytearray] = deque()
        self.dropped: SumsByCode = {}
        """The sums of the evicted records, by code."""
        self._eviction_tokens = [None]
        """A lock that nobody waits on. Whoever pops its one token evicts, and the others leave the work to them."""
        self._arrivals_to_go = 0

    def arrived(self) -> None:
        self._arrivals_to_go -= 1
        if self._arrivals_to_go > 0:
            return
        try:
            token = self._eviction_tokens.pop()
        except IndexError:
            return
        try:
            self._arrivals_to_go = int(_OVERSHOOT * self.max_events) // chunk_events(self.max_events)
            # A copy is counted, since another thread may add a chunk meanwhile.
            excess = sum(map(len, self.chunks.copy())) - self.max_events * RECORD.size
            while excess >= len(self.chunks[0]):
                excess -= len(self.chunks[0])
                _add_to_sums(self.dropped, self.chunks.popleft())
        except IndexError:
            pass  # Another thread has taken or cleared the chunks.
        finally:
            self._eviction_tokens.append(token)

    def clear(self) -> None:
        self.chunks.clear()
        self.dropped.clear()
        self._eviction_tokens[:] = [None]

    begin_process = clear

    def snapshot(self) -> Snapshot:
        """Give the newest `max_events` records, with the count of all the others."""
        self.recorder.seal(self)
        for _ in range(_EVICTION_POLLS):  # A chunk in the middle of eviction would be in neither count.
            if self._eviction_tokens:
                break
            unpatched("time", "sleep")(_EVICTION_POLL_SECONDS)
        # Both copies are made in one C call, so that no record is both kept and counted as evicted.
        parts: list[Any] = list(map(operator.call, (self.chunks.copy, self.dropped.copy)))
        chunks, dropped = parts
        excess = sum(map(len, chunks)) - self.max_events * RECORD.size
        while excess > 0:
            oldest = chunks.popleft()
            _add_to_sums(dropped, oldest[:excess])
            if len(oldest) > excess:
                chunks.appendleft(oldest[excess:])
            excess -= len(oldest)
        return Snapshot(
            chunks=list(chunks),
            channels=self.recorder.describe_channels(),
            status=self.status(dropped),
            machine=describe_machine(),
        )

    def status(self, dropped: SumsByCode | None = None) -> dict[str, Any]:
        sums = self.dropped.copy() if dropped is None else dropped
        return self.recorder.status() | {"dropped": [(code, *each) for code, each in sums.items()]}

    def take(self) -> list[bytearray]:
        """Remove and return all the chunks."""
        taken: list[bytearray] = []
        with contextlib.suppress(IndexError):
            while True:
                taken.append(self.chunks.popleft())
        return taken


def _add_to_sums(sums: SumsByCode, records: bytearray) -> None:
    for code, (count, total, self_time, longest) in engine.sums_by_code(records).items():
        old_count, old_total, old_self_time, old_longest = sums.get(code, NO_SUMS)
        sums[code] = (old_count + count, old_total + total, old_self_time + self_time, max(old_longest, longest))
