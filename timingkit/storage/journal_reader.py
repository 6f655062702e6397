"""Reads one process's part of a run, a segment at a time."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from timingkit.findings import catalogue
from timingkit.model.record import channel_of
from timingkit.model.unpatched import real_epoch_time
from timingkit.storage.decoding import Recording, is_all_time
from timingkit.storage.layout import SegmentHeader
from timingkit.storage.segment_metadata import SegmentMetadata
from timingkit.storage.segment_reader import Channels, SegmentPiece, in_flight, range_of_ends, read_piece

# Each of these adds to a list. Any other replaces its value.
_ACCUMULATING_NOTES = ("abandoned", "died", "strained", "pauses")


class ProcessReader(Protocol):
    """Reads what one process saved of one run, in either version of the format."""

    identity: Recording
    """Says which process and run it is, and has no records."""
    ended: float
    """The last time at which the process is known to have been there."""
    is_running: bool

    def span(self) -> tuple[float, float]:
        """Say when the first and the last event ended."""

    def parts(self, since: float, until: float) -> Iterator[Recording]:
        """Give at least the events that ended between these times. The last part has the status and the findings."""


def overall_span(spans: Sequence[tuple[float, float]]) -> tuple[float, float]:
    earliest = min((first for first, _ in spans), default=math.inf)
    latest = max((last for _, last in spans), default=-math.inf)
    return earliest, latest


class JournalReader:
    """A `ProcessReader` for a chain of segments.

    `is_own` says that the caller is their writer. `is_whole_folder` says that none was left out on purpose.
    """

    def __init__(
        self, segments: Sequence[SegmentMetadata], *, is_own: bool, is_whole_folder: bool, expiry_mark: str
    ) -> None:
        # A file that was copied within the folder counts once, by its longest copy.
        by_number = {each.number: each for each in sorted(segments, key=lambda each: each.size)}
        self._segments = [by_number[number] for number in sorted(by_number)]
        self._successors = {each.path: following for each, following in itertools.pairwise(self._segments)}
        self._is_own = is_own
        self._is_whole_folder = is_whole_folder
        self._expiry_mark = expiry_mark
        self._records_read: dict[str, int] = {}  # These make a second pass read only what the first did.
        self._spans: dict[str, tuple[float, float]] = {}
        last = self._segments[-1]
        self._offset = last.header.clock_offset
        self.is_running = is_own or (not last.header.closed and last.is_running)
        self.ended = self._last_known_time(last.header) + self._offset
        self.identity = Recording(
            status={"clock_offset": self._offset},
            machine=last.about["machine"],
            process=last.about["pid"],
            instance=last.about.get("instance") or last.about.get("life") or "",
            label=last.writer,
            run=last.about["run"],
            began=last.about["began"],
            launch=last.about["launch"],
        )

    def _last_known_time(self, header: SegmentHeader) -> float:
        if header.closed:
            return header.closed
        if self.is_running:
            return header.superseded or real_epoch_time()
        return header.alive

    def _span_of(self, segment: SegmentMetadata) -> tuple[float, float]:
        if segment.path not in self._spans:
            self._spans[segment.path] = math.inf, -math.inf
            with contextlib.suppress(FileNotFoundError):
                earliest, latest = range_of_ends(segment)
                self._spans[segment.path] = earliest + self._offset, latest + self._offset
        return self._spans[segment.path]

    def span(self) -> tuple[float, float]:
        return overall_span([self._span_of(segment) for segment in self._segments])

    def _is_needed(self, segment: SegmentMetadata, since: float, until: float) -> bool:
        if is_all_time(since, until):
            return True
        earliest, latest = self._span_of(segment)
        following = self._successors.get(segment.path)
        if following is None:
            # The last segment is needed even without events, since it knows what is in flight.
            if self.ended >= since and segment.about["began"] < until:
                return True
        elif following.number > segment.number + 1:
            # The segments that are missing after this one are counted when it is read.
            latest = self._latest_before(following)
        return earliest < until and latest >= since

    def _latest_before(self, segment: SegmentMetadata) -> float:
        """Say when the last event of all the earlier segments ended."""
        latest: float | None = segment.about["latest_before"]
        return -math.inf if latest is None else latest + self._offset

    def parts(self, since: float, until: float) -> Iterator[Recording]:
        needed = [segment for segment in self._segments if self._is_needed(segment, since, until)]
        if not needed:
            return
        last_part = dataclasses.replace(self.identity, channels={}, findings=[])
        notes: list[dict[str, Any]] = []
        last_piece = None
        # Events before the first file, or in one that goes during this reading, may have been deleted on purpose.
        first = self._segments[0]
        expired_until = self._latest_before(first)
        expired = first.about["events_before"] if self._is_whole_folder and expired_until >= since else 0
        deleted = 0
        for segment in needed:
            following = self._successors.get(segment.path)
            written = following.about["events_before"] - segment.about["events_before"] if following else 0
            try:
                piece = read_piece(segment, most=self._records_read.get(segment.path))
            except FileNotFoundError:
                if following:
                    expired += written
                    expired_until = self._latest_before(following)
                continue
            self._records_read[segment.path] = piece.end
            last_part.channels.update(piece.channels)
            notes += piece.notes
            deleted += max(written - len(piece.events), 0)
            if not piece.is_whole:
                last_part.findings.append(catalogue.CUT_FILE(file=segment.name, kept=len(piece.events)))
            if not following:
                last_piece = piece
                if piece.header.unsaved and not self._is_own:
                    last_part.findings.append(catalogue.LOST_ON_DISK(count=piece.header.unsaved, file=segment.name))
            yield dataclasses.replace(self.identity, batches=[piece.events], channels=piece.channels)
        if expired and os.path.exists(self._expiry_mark):
            last_part.findings.append(catalogue.EXPIRED_EVENTS())
            last_part.complete_since = expired_until
        else:
            deleted += expired
        if deleted:
            last_part.findings.append(catalogue.DELETED_EVENTS(count=deleted, process=last_part.process))
        last_part.status = self._status(notes, last_part.channels, last_piece)
        yield last_part

    def _status(
        self, notes: list[dict[str, Any]], channels: Channels, last_piece: SegmentPiece | None
    ) -> dict[str, Any]:
        """Rebuild what `Recorder.status` would have given."""
        status = {key: value for note in notes for key, value in note.items()}
        status |= self.identity.status
        for key in _ACCUMULATING_NOTES:
            status[key] = [entry for note in notes for entry in note.get(key, [])]
        status["dropped"] = [sums for sums in status.get("dropped", []) if channel_of(sums[0]) in channels]
        header = last_piece.header if last_piece else self._segments[-1].header
        status["time"] = self._last_known_time(header)
        status["in_flight"] = []
        if last_piece:
            for number, user, start in in_flight(last_piece):
                channel = channels[number]
                labels = tuple(channel.get("labels", {}).items())
                status["in_flight"].append((channel["name"], user, start, labels))
                status["time"] = max(status["time"], start)
        return status
