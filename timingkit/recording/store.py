"""Holds raw records in memory, within a cap, with no lock that the record path could wait on."""

from __future__ import annotations

import contextlib
import operator
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from timingkit._unpatched import unpatched
from timingkit.recording._portable import RECORD

_CHUNK_EVENTS = 2048  # 64 KB: small enough that the allocator reuses the space and does not map new pages


class Store:
    """Probes append to `buffer`, and call `spill` once it has `limit` bytes."""

    def __init__(self, max_events: int) -> None:
        self.buffer = bytearray()
        self.chunks: deque[bytearray] = deque()
        self.max_events = max_events
        self.limit = max(1, min(_CHUNK_EVENTS, max_events // 16)) * RECORD.size
        self.dropped: Counter[int] = Counter()
        """How many records of each code were evicted."""
        self.on_spill: Callable[[], bool] | None = None
        """Set while streaming. It returns True if the chunks are being written, and so need no eviction."""
        self._evicting = [None]

    def seal(self) -> None:
        # One C call from copy to clear, so no thread, signal handler or finaliser can append in between.
        self.chunks.extend(filter(None, map(operator.call, (self.buffer.copy, self.buffer.clear))))

    def spill(self) -> None:
        self.seal()
        if not (self.on_spill and self.on_spill()):
            self._evict()

    def _evict(self) -> None:
        if len(self.chunks) * self.limit <= self.max_events * RECORD.size:
            return
        try:
            token = self._evicting.pop()  # a try-lock: whoever misses it leaves the work to the holder
        except IndexError:
            return
        try:
            # Chunks sealed early for streaming are short, so their count alone would evict too soon.
            held = sum(map(len, self.chunks)) if self.on_spill else len(self.chunks) * self.limit
            while self.chunks and held - len(self.chunks[0]) >= self.max_events * RECORD.size:
                held -= len(self.chunks[0])
                self.dropped.update(_codes(self.chunks.popleft()))
        finally:
            self._evicting.append(token)

    def snapshot(self) -> tuple[list[bytearray], Counter[int]]:
        """The newest `max_events` records, and the count by code of all the others."""
        for _ in range(1000):  # a chunk in the middle of eviction would be in neither count
            if self._evicting:
                break
            unpatched("time", "sleep")(1e-4)
        # One C call again, so that no record is seen twice or missed.
        parts: list[Any] = list(
            map(operator.call, (self.chunks.copy, self.buffer.copy, dict.copy.__get__(self.dropped)))
        )
        chunks, dropped = parts[0], Counter(parts[2])
        chunks.append(parts[1])
        excess = sum(map(len, chunks)) - self.max_events * RECORD.size
        while excess > 0:
            oldest = chunks.popleft()
            dropped.update(_codes(oldest[:excess]))
            if len(oldest) > excess:
                chunks.appendleft(oldest[excess:])
            excess -= len(oldest)
        return list(chunks), dropped

    def take(self, max_bytes: int) -> list[bytearray]:
        """Remove and return the oldest chunks, up to about `max_bytes`."""
        taken: list[bytearray] = []
        with contextlib.suppress(IndexError):
            while max_bytes > 0:
                taken.append(self.chunks.popleft())
                max_bytes -= len(taken[-1])
        return taken

    def clear(self) -> None:
        self.buffer.clear()
        self.chunks.clear()
        self.dropped.clear()
        self._evicting[:] = [None]


def _codes(chunk: bytearray) -> list[int]:
    return memoryview(chunk).cast("I")[6::8].tolist()
