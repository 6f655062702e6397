"""One process's part of one run: a chain of segments, each of which can be read without the others."""

from __future__ import annotations

import json
import math
import os
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from timingkit.model.record import FIELDS, NOTE, RECORD, channel_of, field_of
from timingkit.storage import layout, mapping
from timingkit.storage.retention import Pruner, Retention
from timingkit.storage.segment import Borrower, RangeOfEnds, Segment
from timingkit.storage.system_errors import ignoring_system_errors

_SEGMENT_BYTES = 8 << 20
_PIECE_BYTES = 64 << 10  # so that a nearly full disk takes what it can
_NOTE_CODE = NOTE.to_bytes(4, "little")
_NOTE_BYTES = RECORD.size - len(_NOTE_CODE)


class RecordSource(NamedTuple):
    """What a journal asks of whoever makes its records."""

    now: Callable[[], float]
    describe_channel: Callable[[int], dict[str, Any]]
    open_requests: Callable[[], bytes]
    """A marker for each. Every segment begins with them, so that only the last is needed to know what is in flight."""
    range_of_ends: RangeOfEnds


Origin = RecordSource  # The name under which other packages import it.


class Journal:
    """`about` goes into every header. `notes` holds what is to be written beside the next records."""

    def __init__(
        self,
        folder: str,
        run: str,
        about: dict[str, Any],
        origin: RecordSource,
        keep: Retention | None,
        may_map: bool = True,
    ) -> None:
        self.name = f"{run}.{about['pid']}.{os.urandom(4).hex()}"
        self.notes: deque[dict[str, Any]] = deque()
        self._folder = folder
        self._origin = origin
        self._may_map = may_map
        self._about = about | {"run": run, "writer": self.name, "began": origin.now(), "fields": FIELDS}
        self._segment: Segment | None = None
        self._segments = self._earlier_events = 0
        self._earlier_end: float | None = None
        self._pruner = keep and Pruner(folder, keep)
        self._most_bytes = min(_SEGMENT_BYTES, keep.segment_bytes if keep else math.inf)
        self._most_seconds = keep.segment_seconds if keep else math.inf
        self.clock_offset = 0.0
        """Seconds to add to the records' times, which were read on another machine."""
        self.has_counted = False
        """Whether the folder may say that events are unsaved."""
        self._marks: set[int] = set()

    def check(self, window: Borrower | None = None) -> bytes:
        """Call this before writing. If the file has gone, it gives the records that must be written again."""
        if self._segment is None:
            return b""
        is_intact, rescued = self._segment.take_back(window) if window else (self._segment.is_intact(), b"")
        if not is_intact:
            self.leave_segment()
        return rescued

    def write(self, queue: bytearray) -> None:
        """Move all of `queue` to disk. On OSError, what was not written is still in it."""
        while queue or self.notes:
            if self._is_due():
                self.end_segment()
            segment = self._segment = self._segment or self._new_segment()
            markers = b"" if segment.described else self._origin.open_requests()
            numbers = set(map(channel_of, field_of(markers + queue[:_PIECE_BYTES], "code")))
            new = [each for each in numbers if each >= len(segment.described) or not segment.described[each]]
            notes = list(self.notes)
            channels = [{"channels": {each: self._origin.describe_channel(each) for each in new}}] if new else []
            segment.append(
                _as_records(channels + notes) + markers if new or notes else markers,
                queue,
                _PIECE_BYTES,
                self._origin.now(),
            )
            if self.clock_offset:
                segment.set_clock_offset(self.clock_offset)
            for _ in notes:
                self.notes.popleft()
            for number in new:
                segment.described += bytes(max(number + 1 - len(segment.described), 0))
                segment.described[number] = True

    def _is_due(self) -> bool:
        segment = self._segment
        return bool(
            segment
            and (segment.position >= self._most_bytes or self._origin.now() - segment.began > self._most_seconds)
        )

    def lend(self, window: Borrower) -> None:
        if self._segment:
            self._segment.lend(window, self._segment.began + self._most_seconds)

    def _new_segment(self) -> Segment:
        if not os.access(self._folder, os.F_OK):  # or makedirs could swallow a signal handler's exception
            os.makedirs(self._folder, exist_ok=True)
        self.prune()
        about = self._about | {
            "segment": self._segments,
            "events_before": self._earlier_events,
            "latest_before": self._earlier_end,
        }
        path = os.path.join(self._folder, layout.segment_name(self.name, self._segments))
        may_map = self._may_map and mapping.is_safe_to_map(self._folder)
        segment = Segment(path, about, self._origin.now(), may_map, self._origin.range_of_ends)
        self._segments += 1
        return segment

    def prune(self) -> None:
        if self._pruner:
            self._pruner.prune()

    def close(self) -> None:
        if self._segment:
            with ignoring_system_errors:  # the file reads as well with its spare space
                self._segment.close(self._origin.now())

    def end_segment(self) -> None:
        self.close()
        self.leave_segment()

    def leave_segment(self) -> None:
        """Without touching the file, which is gone, or is the parent's."""
        if segment := self._segment:
            self._segment = None
            self._earlier_events = self._earlier_events + segment.events
            if segment.latest > (self._earlier_end or -math.inf):
                self._earlier_end = segment.latest
            segment.unmap()

    def count_unsaved(self, count: int) -> None:
        """In the header, or else in an empty file's name, which a full disk usually still allows."""
        self.has_counted = True
        is_settled = not count
        if self._segment:
            with ignoring_system_errors:
                self._segment.count_unsaved(count)
                count = 0
        stem = os.path.join(self._folder, f"{self.name}{layout.SUFFIX}{layout.UNSAVED_MARK}")
        stale = self._marks - {count}
        if count and count not in self._marks:
            self._marks.add(count)  # first, so that no exception can leave a file that is not known here
            with ignoring_system_errors:
                if stale and os.access(f"{stem}{max(stale)}", os.F_OK):
                    os.rename(f"{stem}{max(stale)}", f"{stem}{count}")
                else:
                    open(f"{stem}{count}", "wb").close()
        for old in stale:
            with ignoring_system_errors:
                os.remove(f"{stem}{old}")
            self._marks.discard(old)
        self.has_counted = not is_settled


def _as_records(notes: list[dict[str, Any]]) -> bytes:
    text = "".join(json.dumps(note, separators=(",", ":")) + "\n" for note in notes).encode()
    return b"".join(
        text[at : at + _NOTE_BYTES].ljust(_NOTE_BYTES) + _NOTE_CODE for at in range(0, len(text), _NOTE_BYTES)
    )
