"""The sink that holds records in memory, within a cap, with no lock that the record path could wait on."""

from __future__ import annotations

import contextlib
import operator
from collections import deque
from typing import Any

from timingkit.model.record import RECORD, Snapshot
from timingkit.model.unpatched import unpatched
from timingkit.recording import engine
from timingkit.recording.machine import describe_machine
from timingkit.recording.recorder import Recorder

_CHUNK_EVENTS = 2048  # 64 KB: small enough that the allocator reuses the space and does not map new pages
_OVERSHOOT = 1 / 64  # of the cap, between evictions, since each adds up every chunk's length


_Sums = dict[int, tuple[int, float, float, float]]


def chunk_events(max_events: int) -> int:
    """How many records a recorder should buffer, for a sink with this cap."""
    return max(1, min(_CHUNK_EVENTS, max_events // 16))


class MemorySink:
    """Keeps the newest `max_events` records, and counts the rest."""

    def __init__(self, recorder: Recorder, max_events: int) -> None:
        self.recorder = recorder
        self.max_events = max_events
        self.chunks: deque[bytearray] = deque()
        self.dropped: _Sums = {}
        """The sums of the evicted records, by code."""
        self._evicting = [None]
        self._arrivals_to_go = 0

    def arrived(self) -> None:
        self._arrivals_to_go -= 1
        if self._arrivals_to_go > 0:
            return
        try:
            token = self._evicting.pop()  # a try-lock: whoever misses it leaves the work to the holder
        except IndexError:
            return
        try:
            self._arrivals_to_go = int(_OVERSHOOT * self.max_events) // chunk_events(self.max_events)
            excess = sum(map(len, self.chunks)) - self.max_events * RECORD.size
            while self.chunks and excess >= len(self.chunks[0]):
                excess -= len(self.chunks[0])
                _add(self.dropped, self.chunks.popleft())
        finally:
            self._evicting.append(token)

    def clear(self) -> None:
        self.chunks.clear()
        self.dropped.clear()
        self._evicting[:] = [None]

    begin_process = clear

    def snapshot(self) -> Snapshot:
        """The newest `max_events` records, with the count of all the others."""
        self.recorder.seal(self)
        for _ in range(1000):  # a chunk in the middle of eviction would be in neither count
            if self._evicting:
                break
            unpatched("time", "sleep")(1e-4)
        # One C call, so that no record is both kept and counted as evicted.
        parts: list[Any] = list(map(operator.call, (self.chunks.copy, self.dropped.copy)))
        chunks, dropped = parts
        excess = sum(map(len, chunks)) - self.max_events * RECORD.size
        while excess > 0:
            oldest = chunks.popleft()
            _add(dropped, oldest[:excess])
            if len(oldest) > excess:
                chunks.appendleft(oldest[excess:])
            excess -= len(oldest)
        return Snapshot(list(chunks), self.recorder.describe_channels(), self.status(dropped), describe_machine())

    def status(self, dropped: _Sums | None = None) -> dict[str, Any]:
        sums = self.dropped.copy() if dropped is None else dropped
        return self.recorder.status() | {"dropped": [(code, *each) for code, each in sums.items()]}

    def take(self) -> list[bytearray]:
        """Remove and return all the chunks."""
        taken: list[bytearray] = []
        with contextlib.suppress(IndexError):
            while True:
                taken.append(self.chunks.popleft())
        return taken


def _add(sums: _Sums, records: bytearray) -> None:
    for code, new in engine.sums_by_code(records).items():
        old = sums.get(code, (0, 0.0, 0.0, 0.0))
        sums[code] = old[0] + new[0], old[1] + new[1], old[2] + new[2], max(old[3], new[3])
