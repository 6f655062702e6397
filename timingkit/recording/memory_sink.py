"""The sink that holds records in memory, within a cap, with no lock that the record path could wait on."""

from __future__ import annotations

import contextlib
import operator
from collections import Counter, deque
from typing import Any

from timingkit.model.record import RECORD, Snapshot, field_of
from timingkit.model.unpatched import unpatched
from timingkit.recording.machine import describe_machine
from timingkit.recording.recorder import Recorder

_CHUNK_EVENTS = 2048  # 64 KB: small enough that the allocator reuses the space and does not map new pages
_OVERSHOOT = 1 / 64  # of the cap, between evictions, since each adds up every chunk's length


def chunk_events(max_events: int) -> int:
    """How many records a recorder should buffer, for a sink with this cap."""
    return max(1, min(_CHUNK_EVENTS, max_events // 16))


class MemorySink:
    """Keeps the newest `max_events` records, and counts the rest."""

    def __init__(self, recorder: Recorder, max_events: int) -> None:
        self.recorder, self.max_events = recorder, max_events
        self.chunks: deque[bytearray] = deque()
        self.dropped: Counter[int] = Counter()
        """How many records of each code were evicted."""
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
                self.dropped.update(field_of(self.chunks.popleft(), "code"))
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
        parts: list[Any] = list(map(operator.call, (self.chunks.copy, dict.copy.__get__(self.dropped))))
        chunks, dropped = parts[0], Counter(parts[1])
        excess = sum(map(len, chunks)) - self.max_events * RECORD.size
        while excess > 0:
            oldest = chunks.popleft()
            dropped.update(field_of(oldest[:excess], "code"))
            if len(oldest) > excess:
                chunks.appendleft(oldest[excess:])
            excess -= len(oldest)
        return Snapshot(list(chunks), self.recorder.describe_channels(), self.status(dropped), describe_machine())

    def status(self, dropped: Counter[int] | None = None) -> dict[str, Any]:
        return self.recorder.status() | {"dropped": list(dict(self.dropped if dropped is None else dropped).items())}

    def take(self) -> list[bytearray]:
        """Remove and return all the chunks."""
        taken: list[bytearray] = []
        with contextlib.suppress(IndexError):
            while True:
                taken.append(self.chunks.popleft())
        return taken
