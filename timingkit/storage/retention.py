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

# By judgement: a segment is a small part of what is kept, since it is deleted whole.
_SEGMENTS = 16
_SMALLEST_SEGMENT = 16 << 10
_BRIEFEST_SEGMENT = 0.05
_SMALLEST_SIZE = 100_000


class Retention(NamedTuple):
    seconds: float = math.inf
    size: float = math.inf

    @property
    def segment_bytes(self) -> float:
        return max(self.size / _SEGMENTS, _SMALLEST_SEGMENT)

    @property
    def segment_seconds(self) -> float:
        return max(self.seconds / _SEGMENTS, _BRIEFEST_SEGMENT)


def parse_keep(value: Any) -> Retention | None:
    if value is None:
        return None
    text = value.strip() if isinstance(value, str) else ""
    if match := re.fullmatch(r"(\d+\.?\d*)\s*(?:([kmgt])(i?))?b", text.lower()):
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
        if size < _SMALLEST_SIZE:
            raise InputError(f"keep is {value!r}, which leaves no room for a few files. Allow at least 100kB.")
        return Retention(size=size)
    with contextlib.suppress(InputError):
        if not text.endswith("M"):  # which may be minutes, megabytes or months
            return Retention(seconds=length_of_time(value, "keep"))
    raise InputError(f'keep is {value!r}. Give an age such as "30min" or "7d", or a size such as "500MB".')


def keep_in_environment() -> str | None:
    """A slip in a variable must not stop a server from starting."""
    text = os.environ.get("TIMINGKIT_KEEP") or None
    try:
        parse_keep(text)
    except InputError as error:
        logging.getLogger("timingkit").error("TIMINGKIT_KEEP is refused, so nothing will be deleted: %s", error)
        return None
    return text


class Pruner:
    def __init__(self, folder: str, keep: Retention) -> None:
        self._folder = folder
        self._keep = keep
        self._finished: dict[str, SegmentMetadata] = {}

    def prune(self) -> None:
        with ignoring_system_errors:
            segments, last = self._segments()
            excess = sum(segment.size for segment in segments) - self._keep.size
            excess += self._keep.segment_bytes if math.isfinite(excess) else 0  # room for the one to come
            horizon = real_epoch_time() - self._keep.seconds
            blocked: set[str] = set()  # a chain is cut only from its front
            for segment in sorted(segments, key=lambda each: (each.header.alive, each.about["segment"])):
                writer = segment.about["writer"]
                is_in_use = (
                    segment.about["segment"] == last[writer] and not segment.header.closed and segment.is_running
                )
                if writer in blocked or is_in_use or not (excess > 0 or _newest(segment) < horizon):
                    blocked.add(writer)
                    continue
                open(os.path.join(self._folder, layout.EXPIRY_MARK), "ab").close()
                with ignoring_system_errors:  # another writer may have been quicker
                    os.remove(segment.path)
                excess -= segment.size

    def _segments(self) -> tuple[list[SegmentMetadata], dict[str, int]]:
        """Only files that timingkit wrote, under the names that it gave them; and each writer's last segment."""
        segments: list[SegmentMetadata] = []
        for entry in list(os.scandir(self._folder)):
            if entry.name.endswith(layout.SUFFIX) and entry.is_file(follow_symlinks=False):
                with ignoring_system_errors, contextlib.suppress(InputError):
                    segment = self._finished.get(entry.name) or read_metadata(entry.path)
                    if segment and entry.name == layout.segment_name(segment.about["writer"], segment.about["segment"]):
                        segments.append(segment)
        numbers = sorted((segment.about["writer"], segment.about["segment"]) for segment in segments)
        last = dict(numbers)
        self._finished = {each.name: each for each in segments if each.about["segment"] < last[each.about["writer"]]}
        return segments, last


def _newest(segment: SegmentMetadata) -> float:
    header = segment.header
    written = max(header.alive, header.closed) + layout.CHECK_EVERY
    is_known = header.indexed == segment.size and header.latest > -math.inf
    return (min(header.latest, written) if is_known else written) + header.clock_offset
