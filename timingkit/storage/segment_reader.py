"""Reads the records of a segment, which may be being written."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.model.record import CODE_MASK, EVENT, FIELDS, NO_USER, NOTE, OPENED, channel_of, kind_of
from timingkit.storage.layout import SegmentHeader
from timingkit.storage.segment_metadata import DAMAGED_JSON_ERRORS, SegmentMetadata, read_header

RECORD_DTYPE = np.dtype([(name, f"<{kind}") for name, kind in FIELDS.items()])
_SCAN_RECORDS = 1 << 15  # The search back for the last record reads 1 MB at a time, a file's largest spare space.
_REQUIRED_CHANNEL_KEYS = {"name", "kind", "clock"}
_HIGHEST_CHANNEL = channel_of(CODE_MASK)
Channels = dict[int, dict[str, Any]]


class SegmentPiece(NamedTuple):
    """A range of a segment's records, sorted by kind."""

    header: SegmentHeader
    events: NDArray[Any]
    markers: NDArray[Any]
    notes: list[dict[str, Any]]
    channels: Channels
    is_whole: bool
    """Whether the file shows no sign of a cut or of damage."""
    resume_at: int
    """The record to go on from. Notes that nothing follows yet are read again, since they may be incomplete."""
    end: int
    """The number of the record after the last that was read."""


def events_among(records: NDArray[Any]) -> NDArray[Any]:
    is_event = kind_of(records["code"]) == EVENT
    return records if is_event.all() else records.take(np.flatnonzero(is_event))


def _dtype(segment: SegmentMetadata) -> np.dtype[Any]:
    return np.dtype([(name, f"<{kind}") for name, kind in segment.about["fields"].items()])


def read_piece(
    segment: SegmentMetadata, first: int = 0, most: int | None = None, known: Channels | None = None
) -> SegmentPiece:
    """Read from the record `first` up to `most`. `known` has the channels that were described before `first`."""
    with open(segment.path, "rb", buffering=0) as file:
        header_before = read_header(file, segment.path) or segment.header
        size = os.fstat(file.fileno()).st_size
        records = _read_written(file, segment, first, size, most)
        header_after = read_header(file, segment.path) or header_before
    code = np.ascontiguousarray(records["code"])
    notes, channels, is_legible = _parse_notes(records[np.flatnonzero(code == NOTE)])
    channels = (known or {}) | channels

    # A usable record is an event or a marker, on a channel that has been described.
    is_described = np.zeros(max(channels, default=0) + 2, bool)  # The last entry stands for any later channel.
    is_described[list(channels)] = True
    is_usable = is_described.take(channel_of(code), mode="clip") & (code >= EVENT) & (code < NOTE)
    others = np.flatnonzero(~is_usable)
    is_cut = size < min(header_before.size, header_after.size)
    are_others_notes = bool((code[others] == NOTE).all())
    last_positions = np.arange(len(code) - len(others), len(code))
    trailing_others = int((others == last_positions).sum())

    is_event = is_usable & (code < OPENED)
    non_events = len(code) - np.count_nonzero(is_event)
    are_events_last = is_event[non_events:].all()  # They usually are, and then need no copy.
    events = records[non_events:] if are_events_last else records.take(np.flatnonzero(is_event))
    end = first + len(code)
    return SegmentPiece(
        header=header_after,
        events=events,
        markers=records[np.flatnonzero(is_usable & ~is_event)],
        notes=notes,
        channels=channels,
        is_whole=is_legible and are_others_notes and not is_cut,
        resume_at=end - trailing_others,
        end=end,
    )


def has_record(segment: SegmentMetadata, number: int) -> bool:
    """Say whether the record with this number has been written."""
    record_end = segment.header.first_record + (number + 1) * _dtype(segment).itemsize
    with open(segment.path, "rb", buffering=0) as file:
        return len(_read_written(file, segment, first=number, size=record_end)) > 0


def range_of_ends(segment: SegmentMetadata) -> tuple[float, float]:
    """Say when the first and the last event ended, on the writer's clock. Only what the index lacks is read."""
    header = segment.header
    indexed = max(header.indexed, header.first_record)
    if indexed >= segment.size:
        return header.earliest, header.latest
    first = (indexed - header.first_record) // _dtype(segment).itemsize
    with open(segment.path, "rb", buffering=0) as file:
        records = _read_written(file, segment, first, segment.size)
    is_event = kind_of(records["code"]) == EVENT
    ends = (records["start"] + records["duration"])[is_event]
    earliest = np.fmin.reduce(ends, initial=header.earliest)
    latest = np.fmax.reduce(ends, initial=header.latest)
    return float(earliest), float(latest)


def _read_written(
    file: BinaryIO, segment: SegmentMetadata, first: int, size: int, most: int | None = None
) -> NDArray[Any]:
    """Read from the record `first` to the last that is complete within `size` bytes, but not beyond `most`."""
    dtype = _dtype(segment)

    def read(begin: int, end: int) -> NDArray[Any]:
        file.seek(segment.header.first_record + begin * dtype.itemsize)
        return np.fromfile(file, dtype, max(end - begin, 0))

    end = max(size - segment.header.first_record, 0) // dtype.itemsize
    step = 1  # A closed file has no spare space, so its very last record is tried first.
    # Records are completed in order, so once the end is known, all before it can be read without tearing.
    while end > first:
        begin = max(end - step, first)
        written = np.flatnonzero(kind_of(read(begin, end)["code"]))
        if len(written):
            end = begin + int(written[-1]) + 1
            break
        end = begin
        step = _SCAN_RECORDS
    if most is not None:
        end = min(end, most)
    return read(first, end)


def _parse_notes(records: NDArray[Any]) -> tuple[list[dict[str, Any]], Channels, bool]:
    """Give the notes, the channels that they describe, and whether all could be read."""
    rows = records.view(np.uint8).reshape(-1, records.itemsize)
    text = rows[:, : -records["code"].itemsize].tobytes()
    whole_lines = text.split(b"\n")[:-1]  # A last line with no end was being written, and nothing rests on it yet.
    channels: Channels = {}
    notes = []
    is_legible = True
    for line in whole_lines:
        try:
            note = json.loads(line)
            channels |= {
                int(number): channel
                for number, channel in note.pop("channels", {}).items()
                if channel.keys() >= _REQUIRED_CHANNEL_KEYS and 0 <= int(number) <= _HIGHEST_CHANNEL
            }
            notes.append(note)
        except DAMAGED_JSON_ERRORS:
            is_legible = False
    return notes, channels, is_legible


def in_flight(piece: SegmentPiece) -> Iterator[tuple[int, int, float]]:
    """Give the channel, user and start of each request that was opened, and has no event or withdrawal to match."""
    is_opening = kind_of(piece.markers["code"]) == OPENED
    if not is_opening.any():
        return
    marker_keys = _request_keys(piece.markers)
    opened = marker_keys[is_opening]
    withdrawn = marker_keys[~is_opening]
    ended = np.sort(np.append(_request_keys(piece.events), withdrawn))
    waiting = piece.markers[is_opening]
    if len(ended):
        nearest = ended.take(np.searchsorted(ended, opened), mode="clip")
        waiting = waiting[nearest != opened]
    # A request is opened again when it gets its name, so its last marker holds.
    codes = {(user, start): code for code, user, start in waiting[["code", "user", "start"]].tolist()}
    for (user, start), code in codes.items():
        yield channel_of(code), user, start


def _request_keys(records: NDArray[Any]) -> NDArray[Any]:
    """Pack each start and user into one complex number, which NumPy can sort and search."""
    return np.asarray(records["start"] + 1j * np.maximum(records["user"], NO_USER))  # Less is a link.
