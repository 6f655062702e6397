"""One process's part of a run, read a segment at a time."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from timingkit.findings import catalogue
from timingkit.model.record import channel_of
from timingkit.model.unpatched import real_epoch_time
from timingkit.storage.decoding import Recording
from timingkit.storage.layout import SegmentHeader
from timingkit.storage.segment_metadata import SegmentMetadata
from timingkit.storage.segment_reader import Channels, SegmentPiece, in_flight, range_of_ends, read_piece


class ProcessReader(Protocol):
    identity: Recording
    """With no records."""
    ended: float
    """The last time at which it is known to have been there."""
    is_running: bool

    def span(self) -> tuple[float, float]:
        """When its first and its last event ended."""

    def parts(self, since: float, until: float) -> Iterator[Recording]:
        """At least the events that ended between these times. The last part has the status and the findings."""


def widest(spans: Sequence[tuple[float, float]]) -> tuple[float, float]:
    return min((each[0] for each in spans), default=math.inf), max((each[1] for each in spans), default=-math.inf)


class JournalReader:
    """`is_all` says that no segment was left out on purpose."""

    def __init__(self, segments: Sequence[SegmentMetadata], is_own: bool, is_all: bool, expiry_mark: str) -> None:
        # A file that was copied within the folder counts once.
        unique = {each.about["segment"]: each for each in sorted(segments, key=lambda each: each.size)}
        self._segments = [unique[number] for number in sorted(unique)]
        self._is_own = is_own
        self._is_all = is_all
        self._expiry_mark = expiry_mark
        self._counts: dict[str, int] = {}  # so that a second pass reads what the first did
        self._ranges: dict[str, tuple[float, float]] = {}
        last = self._segments[-1]
        about = last.about
        self._offset = last.header.clock_offset
        self.is_running = is_own or (not last.header.closed and last.is_running)
        self.ended = self._last_known_time(last.header) + self._offset
        status = {"clock_offset": self._offset}
        names = about["writer"], about["run"], about["began"], about["launch"]
        self.identity = Recording([], {}, status, about["machine"], about["pid"], *names)

    def _last_known_time(self, header: SegmentHeader) -> float:
        return header.closed or (header.superseded or real_epoch_time() if self.is_running else header.alive)

    def _range(self, segment: SegmentMetadata) -> tuple[float, float]:
        if segment.path not in self._ranges:
            self._ranges[segment.path] = math.inf, -math.inf
            with contextlib.suppress(FileNotFoundError):
                earliest, latest = range_of_ends(segment)
                self._ranges[segment.path] = earliest + self._offset, latest + self._offset
        return self._ranges[segment.path]

    def span(self) -> tuple[float, float]:
        return widest(list(map(self._range, self._segments)))

    def _needed(self, since: float, until: float) -> list[SegmentMetadata]:
        if math.isinf(since) and math.isinf(until):
            return self._segments

        def is_needed(segment: SegmentMetadata, following: SegmentMetadata | None) -> bool:
            earliest, latest = self._range(segment)
            if following is None:  # which knows what is in flight
                return (earliest < until and latest >= since) or (
                    self.ended >= since and segment.about["began"] < until
                )
            is_before_a_gap = following.about["segment"] > segment.about["segment"] + 1
            return earliest < until and (self._latest_before(following) if is_before_a_gap else latest) >= since

        return [
            each
            for each, after in zip(self._segments, [*self._segments[1:], None], strict=True)
            if is_needed(each, after)
        ]

    def _latest_before(self, segment: SegmentMetadata) -> float:
        return -math.inf if (latest := segment.about["latest_before"]) is None else latest + self._offset

    def parts(self, since: float, until: float) -> Iterator[Recording]:
        needed = self._needed(since, until)
        first = self._segments[0]
        following = dict(zip([each.path for each in self._segments], self._segments[1:], strict=False))
        end = dataclasses.replace(self.identity, channels={}, findings=[])
        notes: list[dict[str, Any]] = []
        deleted = 0
        last = None
        # What lay before its first file, or went while this was reading.
        gone = first.about["events_before"] if self._is_all and self._latest_before(first) >= since else 0
        gone_until = self._latest_before(first)
        for segment in needed:
            after = following.get(segment.path)
            written = after.about["events_before"] - segment.about["events_before"] if after else 0
            try:
                piece = read_piece(segment, most=self._counts.get(segment.path))
            except FileNotFoundError:
                gone = gone + written
                gone_until = self._latest_before(after) if after else gone_until
                continue
            self._counts[segment.path] = piece.written
            events = piece.events
            end.channels.update(piece.channels)
            notes += piece.notes
            deleted += max(written - len(events), 0)
            if not piece.is_whole:
                end.findings.append(catalogue.CUT_FILE(file=segment.name, kept=len(events)))
            if not after:
                last = piece
                if piece.header.unsaved and not self._is_own:
                    end.findings.append(catalogue.LOST_ON_DISK(count=piece.header.unsaved, file=segment.name))
            yield dataclasses.replace(self.identity, batches=[events], channels=piece.channels)
        if gone and os.path.exists(self._expiry_mark):
            end.findings.append(catalogue.EXPIRED_EVENTS())
            end.complete_since = gone_until
            gone = 0
        if deleted + gone:
            end.findings.append(catalogue.DELETED_EVENTS(count=deleted + gone, process=end.process))
        if needed:
            end.status = self._status(notes, end.channels, last)
            yield end

    def _status(self, notes: list[dict[str, Any]], channels: Channels, last: SegmentPiece | None) -> dict[str, Any]:
        going = [
            (channels[number]["name"], user, start, tuple(channels[number].get("labels", {}).items()))
            for number, user, start in (in_flight(last) if last else ())
        ]
        status = {key: value for note in notes for key, value in note.items()} | self.identity.status
        status |= {
            key: [each for note in notes for each in note.get(key, [])] for key in ("abandoned", "died", "strained")
        }
        status["dropped"] = [each for each in status.get("dropped", []) if channel_of(each[0]) in channels]
        time = self._last_known_time(last.header if last else self._segments[-1].header)
        return status | {"in_flight": going, "time": max([time, *(each[2] for each in going)])}
