"""Histograms and counts of failures that only ever grow, fed by a collector or by a run folder."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import threading
import zlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from timingkit.model.labels import ERROR, cause_of
from timingkit.model.names import OVERFLOW_NAME
from timingkit.model.record import CODE_MASK, channel_of
from timingkit.recording.memory_sink import MemorySink
from timingkit.storage.segment_reader import RECORD_DTYPE
from timingkit.storage.tail import Tail

# By judgement.
_MOST_SERIES = 10_000
_CHUNKS_AT_ONCE = 16


class Counters:
    """`series` is plain JSON data. Its keys are the JSON of a name and its labels."""

    def __init__(self, buckets: Sequence[float]) -> None:
        self.buckets = buckets
        self.events = 0
        self.series: dict[str, dict[str, Any]] = {}

    def add(self, records: Any, channels: Mapping[int, dict[str, Any]]) -> None:
        code = (records["code"] & CODE_MASK).astype(np.intp)
        duration = records["duration"]
        size = len(self.buckets) + 1
        is_usable = (duration >= 0) & np.isfinite(duration)
        code = code[is_usable]
        duration = duration[is_usable]
        is_used = np.bincount(code) > 0
        codes = np.flatnonzero(is_used).tolist()
        place = (np.cumsum(is_used) - 1)[code]
        counts = np.bincount(place * size + np.searchsorted(self.buckets, duration), minlength=len(codes) * size)
        for each, row, total in zip(
            codes, counts.reshape(-1, size), np.bincount(place, duration).tolist(), strict=True
        ):
            if (channel := channels[channel_of(each)])["kind"] == "think":
                continue
            labels = channel.get("labels", {})
            labels = labels | {"clock": channel["clock"]} if channel["clock"].endswith("_cpu") else labels
            series = self._series(
                channel["name"], {key: value for key, value in labels.items() if key != ERROR or not each & 1}
            )
            series["counts"] = (row + series["counts"]).tolist()
            series["sum"] = series["sum"] + total
            if each & 1:
                series["failures"][cause_of(labels)] = series["failures"].get(cause_of(labels), 0) + int(row.sum())
        self.events += len(is_usable)

    def _series(self, name: str, labels: dict[str, str]) -> dict[str, Any]:
        key = json.dumps([name, labels], sort_keys=True)
        key = key if key in self.series or len(self.series) < _MOST_SERIES else json.dumps([OVERFLOW_NAME, {}])
        return self.series.setdefault(key, {"counts": 0, "sum": 0.0, "failures": {}})


class FromMemory:
    """A sink, which sees every event before any can be evicted."""

    def __init__(self, memory: MemorySink, buckets: Sequence[float]) -> None:
        self._recorder = memory.recorder
        self._buckets = buckets
        self.chunks: deque[bytearray] = deque()
        self.begin_process()
        with self._lock:
            self._recorder.sinks = (*self._recorder.sinks, self)
            held = list(memory.chunks.copy())
            shared = set(map(id, self.chunks.copy()))
            self.chunks.extend(chunk for chunk in held if id(chunk) not in shared)
            self._missed = sum(sums[0] for sums in memory.dropped.copy().values())

    def detach(self) -> None:
        self._recorder.sinks = tuple(sink for sink in self._recorder.sinks if sink is not self)

    def begin_process(self) -> None:
        self._lock = threading.Lock()
        self._counters = Counters(self._buckets)
        self._missed = 0
        self.chunks.clear()

    def arrived(self) -> None:
        if len(self.chunks) >= _CHUNKS_AT_ONCE and self._lock.acquire(blocking=False):
            try:
                self._count()
            finally:
                self._lock.release()

    def clear(self) -> None:
        with self._lock:  # now, since the recorder is about to forget its channels
            self._count()

    def _count(self) -> None:
        while count := min(len(self.chunks), _CHUNKS_AT_ONCE):
            records = np.frombuffer(b"".join([self.chunks[n] for n in range(count)]), RECORD_DTYPE)
            numbers = np.flatnonzero(np.bincount(channel_of(records["code"]))).tolist()
            self._counters.add(records, {number: self._recorder.describe_channel(number) for number in numbers})
            for _ in range(count):
                self.chunks.popleft()

    @contextlib.contextmanager
    def latest(self) -> Iterator[tuple[Counters, int]]:
        """With the count of events that went before they could be counted."""
        self._recorder.seal(self)
        with self._lock:
            self._count()
            yield self._counters, self._missed


class FromFolder:
    """Exporters of one folder share their counts through a file in it, so that none shows less than another has."""

    def __init__(self, folder: str, buckets: Sequence[float]) -> None:
        self._tail = Tail(folder)
        self._counters = Counters(buckets)
        self._lock = threading.Lock()
        self._path = os.path.join(folder, f".prometheus-{zlib.crc32(repr(buckets).encode()):08x}")

    @contextlib.contextmanager
    def latest(self) -> Iterator[tuple[Counters, int]]:
        with self._lock:
            with self._turn():
                self._load()
                before = self._counters.events
                for records, channels in self._tail.new_events():
                    self._counters.add(records, channels)
                if self._counters.events > before:
                    self._save()
            yield self._counters, self._tail.state["missed"]

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if sys.platform != "win32":
                import fcntl

                with contextlib.suppress(OSError):  # in a folder that cannot be written, it counts by itself
                    file = stack.enter_context(open(f"{self._path}.lock", "ab"))
                    fcntl.flock(file, fcntl.LOCK_EX)
                    stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # a child that was forked meanwhile has it too
            yield

    def _load(self) -> None:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError), open(self._path) as file:
            if (saved := json.load(file))["events"] > self._counters.events:
                self._counters.series = saved["series"]
                self._counters.events = saved["events"]
                self._tail.state = saved["tail"]

    def _save(self) -> None:
        with contextlib.suppress(OSError):
            with open(f"{self._path}.new", "w") as file:
                file.write(
                    json.dumps(
                        {"events": self._counters.events, "series": self._counters.series, "tail": self._tail.state}
                    )
                )
            os.replace(f"{self._path}.new", self._path)
