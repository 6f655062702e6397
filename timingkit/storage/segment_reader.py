"""Reads the records of a segment, which may be being written."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.model.record import CODE_MASK, EVENT, FIELDS, NOTE, OPENED, channel_of, kind_of
from timingkit.storage.layout import SegmentHeader
from timingkit.storage.segment_metadata import DAMAGE, SegmentMetadata, read_header

RECORD_DTYPE = np.dtype([(name, f"<{kind}") for name, kind in FIELDS.items()])
_SCAN_RECORDS = 1 << 15
_CHANNEL_KEYS = {"name", "kind", "clock"}
Channels = dict[int, dict[str, Any]]


class SegmentPiece(NamedTuple):
    """`end` counts all the records so far, but for notes that nothing follows yet."""

    header: SegmentHeader
    events: NDArray[Any]
    markers: NDArray[Any]
    notes: list[dict[str, Any]]
    channels: Channels
    is_whole: bool
    end: int
    written: int


def events_among(records: NDArray[Any]) -> NDArray[Any]:
    is_event = kind_of(records["code"]) == EVENT
    return records if is_event.all() else records.take(np.flatnonzero(is_event))


def _dtype(segment: SegmentMetadata) -> np.dtype[Any]:
    return np.dtype([(name, f"<{kind}") for name, kind in segment.about["fields"].items()])


def read_piece(
    segment: SegmentMetadata, first: int = 0, most: int | None = None, known: Channels | None = None
) -> SegmentPiece:
    """From the record `first` up to `most`. `known` has the channels that were described before `first`."""
    with open(segment.path, "rb", buffering=0) as file:
        header = read_header(file, segment.path) or segment.header
        size = os.fstat(file.fileno()).st_size
        records = _written(file, segment, first, size, most)
        latest = read_header(file, segment.path) or header
    code = np.ascontiguousarray(records["code"])
    notes, channels, is_legible = _notes(records[np.flatnonzero(code == NOTE)])
    channels = (known or {}) | channels
    is_known = np.zeros(max(channels, default=0) + 2, bool)  # the last entry is for any later channel
    is_known[list(channels)] = True
    is_sound = is_known.take(channel_of(code), mode="clip") & (code >= EVENT) & (code < NOTE)
    unsound = np.flatnonzero(~is_sound)
    is_whole = is_legible and size >= min(header.size, latest.size) and bool((code[unsound] == NOTE).all())
    trailing = int((unsound == np.arange(len(code) - len(unsound), len(code))).sum())
    is_event = is_sound & (code < OPENED)
    markers = records[np.flatnonzero(is_sound & ~is_event)]
    skipped = len(code) - np.count_nonzero(is_event)
    events = records[skipped:] if is_event[skipped:].all() else records.take(np.flatnonzero(is_event))
    return SegmentPiece(
        latest, events, markers, notes, channels, is_whole, first + len(code) - trailing, first + len(code)
    )


def has_record(segment: SegmentMetadata, number: int) -> bool:
    with open(segment.path, "rb", buffering=0) as file:
        return bool(
            len(
                _written(
                    file, segment, number, segment.header.first_record + (number + 1) * _dtype(segment).itemsize, None
                )
            )
        )


def range_of_ends(segment: SegmentMetadata) -> tuple[float, float]:
    """On the writer's clock. Only what the header does not segment is read."""
    header = segment.header
    if (indexed := max(header.indexed, header.first_record)) >= segment.size:
        return header.earliest, header.latest
    with open(segment.path, "rb", buffering=0) as file:
        records = _written(
            file, segment, (indexed - header.first_record) // _dtype(segment).itemsize, segment.size, None
        )
    ends = (records["start"] + records["duration"])[kind_of(records["code"]) == EVENT]
    return float(np.fmin.reduce(ends, initial=header.earliest)), float(np.fmax.reduce(ends, initial=header.latest))


def _written(file: BinaryIO, segment: SegmentMetadata, first: int, size: int, most: int | None) -> NDArray[Any]:
    dtype = _dtype(segment)

    def read(begin: int, end: int) -> NDArray[Any]:
        file.seek(segment.header.first_record + begin * dtype.itemsize)
        return np.fromfile(file, dtype, max(end - begin, 0))

    end = max(size - segment.header.first_record, 0) // dtype.itemsize
    step = 1
    # Records are completed in order, so once the end is known, all before it can be read without tearing.
    while end > first:
        begin = max(end - step, first)
        if len(written := np.flatnonzero(kind_of(read(begin, end)["code"]))):
            end = begin + int(written[-1]) + 1
            break
        end = begin
        step = _SCAN_RECORDS
    return read(first, end if most is None else min(end, most))


def _notes(records: NDArray[Any]) -> tuple[list[dict[str, Any]], Channels, bool]:
    """The notes, the channels that they describe, and whether all could be read."""
    rows = records.view(np.uint8).reshape(-1, records.itemsize)
    channels: Channels = {}
    notes = []
    is_legible = True
    # A last line with no end was being written, and nothing rests on it yet.
    for line in rows[:, : -records["code"].itemsize].tobytes().split(b"\n")[:-1]:
        try:
            note = json.loads(line)
            channels |= {
                int(n): each
                for n, each in note.pop("channels", {}).items()
                if each.keys() >= _CHANNEL_KEYS and 0 <= int(n) <= channel_of(CODE_MASK)
            }
            notes.append(note)
        except DAMAGE:
            is_legible = False
    return notes, channels, is_legible


def in_flight(piece: SegmentPiece) -> Iterator[tuple[int, int, float]]:
    """The channel, user and start of each request that was opened, and has no event or withdrawal to match."""
    if not (is_opened := kind_of(piece.markers["code"]) == OPENED).any():
        return
    of_markers, of_events = (each["start"] + 1j * each["user"] for each in (piece.markers, piece.events))
    opened = of_markers[is_opened]
    ended = np.sort(np.append(of_events, of_markers[~is_opened]))
    is_waiting = ended.take(np.searchsorted(ended, opened), mode="clip") != opened if len(ended) else slice(None)
    waiting = piece.markers[is_opened][is_waiting]
    # A request is opened again when it gets its name.
    latest = {(user, start): code for code, user, start in waiting[["code", "user", "start"]].tolist()}
    yield from ((channel_of(code), user, start) for (user, start), code in latest.items())
