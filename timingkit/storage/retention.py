"""Deletes a run folder's oldest segments. Every writer does so as it begins one, and none needs a lock."""

from __future__ import annotations

import contextlib
import logging
import math
import os
import re
from typing import Any, NamedTuple

from timingkit.model.errors import InputError
from timingkit.model.units import length_of_time
from timingkit.model.unpatched import real_epoch_time
from timingkit.storage import layout
from timingkit.storage.segment_metadata import SegmentMetadata, read_metadata
from timingkit.storage.system_errors import ignoring_system_errors

# These are set by judgement.
_SEGMENTS_KEPT = 16  # A segment is a small part of what is kept, since it is deleted whole.
_SMALLEST_SEGMENT_BYTES = 16 << 10
_BRIEFEST_SEGMENT_SECONDS = 0.05
_LEAST_KEPT_BYTES = 100_000  # This leaves room for a few of the smallest segments.
_SIZE_PATTERN = r"(?P<number>\d+\.?\d*)\s*(?:(?P<prefix>[kmgt])(?P<binary>i?))?b"
_POWER_OF_PREFIX = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}


class Retention(NamedTuple):
    """How much of a run folder is kept, by age or by size in bytes."""

    seconds: float = math.inf
    size: float = math.inf

    @property
    def segment_bytes(self) -> float:
        return max(self.size / _SEGMENTS_KEPT, _SMALLEST_SEGMENT_BYTES)

    @property
    def segment_seconds(self) -> float:
        return max(self.seconds / _SEGMENTS_KEPT, _BRIEFEST_SEGMENT_SECONDS)


def parse_keep(value: Any) -> Retention | None:
    if value is None:
        return None
    text = value.strip() if isinstance(value, str) else ""
    if match := re.fullmatch(_SIZE_PATTERN, text.lower()):
        base = 1024 if match["binary"] else 1000
        size = float(match["number"]) * base ** _POWER_OF_PREFIX[match["prefix"]]
        if size < _LEAST_KEPT_BYTES:
            raise InputError(f"keep is {value!r}, which leaves no room for a few files. Allow at least 100kB.")
        return Retention(size=size)
    with contextlib.suppress(InputError):
        if not text.endswith("M"):  # That could mean minutes, megabytes or months.
            return Retention(seconds=length_of_time(value, "keep"))
    raise InputError(f'keep is {value!r}. Give an age such as "30min" or "7d", or a size such as "500MB".')


def keep_in_environment() -> str | None:
    """Give TIMINGKIT_KEEP if it is valid. A slip in it is only logged, since it must not stop a server starting."""
    text = os.environ.get("TIMINGKIT_KEEP") or None
    try:
        parse_keep(text)
    except InputError as error:
        logging.getLogger("timingkit").error("TIMINGKIT_KEEP is refused, so nothing will be deleted: %s", error)
        return None
    return text


class Pruner:
    """Deletes the segments of a folder that are beyond its retention, whoever wrote them."""

    def __init__(self, folder: str, retention: Retention) -> None:
        self._folder = folder
        self._retention = retention
        self._finished: dict[str, SegmentMetadata] = {}
        """The segments that can no longer change, by name. They need not be read again."""

    def prune(self) -> None:
        with ignoring_system_errors:
            segments = self._find_segments()
            last_numbers = dict(sorted((each.writer, each.number) for each in segments))
            self._finished = {each.name: each for each in segments if each.number < last_numbers[each.writer]}
            excess = sum(each.size for each in segments) - self._retention.size
            if math.isfinite(excess):
                excess += self._retention.segment_bytes  # This leaves room for the segment to come.
            horizon = real_epoch_time() - self._retention.seconds
            spared_writers: set[str] = set()  # A journal is cut only from its front.
            for segment in sorted(segments, key=lambda each: (each.header.alive, each.number)):
                is_last = segment.number == last_numbers[segment.writer]
                is_in_use = is_last and not segment.header.closed and segment.is_running
                is_due = excess > 0 or _latest_end(segment) < horizon
                if is_due and not is_in_use and segment.writer not in spared_writers:
                    self._delete(segment)
                    excess -= segment.size
                else:
                    spared_writers.add(segment.writer)

    def _delete(self, segment: SegmentMetadata) -> None:
        open(os.path.join(self._folder, layout.EXPIRY_MARK), "ab").close()
        with ignoring_system_errors:  # Another writer may have been quicker.
            os.remove(segment.path)

    def _find_segments(self) -> list[SegmentMetadata]:
        """List only the files that timingkit wrote, and that have the names that it gave them."""
        segments: list[SegmentMetadata] = []
        for entry in list(os.scandir(self._folder)):
            if entry.name.endswith(layout.SUFFIX) and entry.is_file(follow_symlinks=False):
                with ignoring_system_errors, contextlib.suppress(InputError):
                    segment = self._finished.get(entry.name) or read_metadata(entry.path)
                    if segment and segment.has_original_name:
                        segments.append(segment)
        return segments


def _latest_end(segment: SegmentMetadata) -> float:
    """Give a time by which all of a segment's events had ended."""
    header = segment.header
    latest = max(header.alive, header.closed) + layout.CHECK_EVERY
    is_fully_indexed = header.indexed == segment.size and header.latest > -math.inf
    if is_fully_indexed:
        latest = min(header.latest, latest)
    return latest + header.clock_offset
