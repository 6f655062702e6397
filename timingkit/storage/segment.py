"""Appends records to one file, through a mapping where it can, so that the kernel has each one at once."""

from __future__ import annotations

import errno
import io
import itertools
import json
import math
import mmap
import os
import struct
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from timingkit.model.record import LAST_BYTES, RECORD, count_events
from timingkit.storage import layout, mapping
from timingkit.storage.system_errors import ignoring_system_errors, is_system_error

_PAGE = mmap.ALLOCATIONGRANULARITY
_LARGEST_GROWTH = 1 << 20
_INDEX = struct.Struct("<ddQ")
RangeOfEnds = Callable[[bytes | bytearray], tuple[float, float]]
_loan_numbers = itertools.count(1)


class Loan(NamedTuple):
    """What a window needs in order to append records by itself."""

    header: mmap.mmap
    extent: mmap.mmap
    position: int
    described: bytearray
    path: bytes
    inode: int
    size: int
    number: int
    expires: float


class Borrower(Protocol):
    def open(self, loan: Loan, /) -> None: ...
    def shut(self) -> tuple[int, int, int]:
        """Its last loan's number, its position when it last saw that the file was there, and its position now."""


class Segment:
    """`events` counts those written. `described` is true at the number of each channel that the file describes."""

    def __init__(self, path: str, about: dict[str, Any], now: float, may_map: bool, range_of_ends: RangeOfEnds) -> None:
        self.path = path
        self.events = 0
        self.described = bytearray()
        self.began = now
        self.earliest = math.inf
        self.latest = -math.inf
        self._may_map = may_map
        self._is_closed = False
        self._range_of_ends = range_of_ends
        self._loan: int | None = None
        self._header: mmap.mmap | None = None
        self._extent: mmap.mmap | None = None
        self._base = 0
        self._stamp_at = now
        text = json.dumps(about).encode()
        text += b" " * (-len(text) % RECORD.size)
        self.position = self._size = size = layout.HEADER.size + len(text)
        head = layout.HEADER.pack(*layout.SegmentHeader(layout.MAGIC, layout.FORMAT_VERSION, size, size, now)) + text
        draft = os.path.join(os.path.dirname(path), f".{os.path.basename(path)}.new")  # no reader sees half a header
        try:
            with io.FileIO(draft, "w") as file:
                _write(file, 0, head)
                self._inode = os.fstat(file.fileno()).st_ino
            os.replace(draft, path)
        except OSError:
            with ignoring_system_errors:
                os.remove(draft)
            raise

    def is_intact(self) -> bool:
        """False once it was deleted, moved or cut. Ask before writing: to touch a page that was cut off is SIGBUS."""
        try:
            found = os.stat(self.path)
        except OSError as error:
            if not is_system_error(error):
                raise
            return error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE) and self._can_touch()
        return found.st_ino == self._inode and found.st_size >= self._size

    def _can_touch(self) -> bool:
        with ignoring_system_errors:
            return self._header is None or self._header.size() >= self._size
        return False

    def append(self, notes: bytes, queue: bytearray, length: int, now: float) -> None:
        """Write `notes`, and move `length` bytes here from the front of `queue`. On OSError, none of it is written."""
        data = bytearray(notes) + queue[:length]
        end = self.position + len(data)
        last_bytes = data[LAST_BYTES]
        events = count_events(last_bytes)
        self._cover(data)
        if self._may_map and (self._extent is None or end > self._size):
            self._grow(end)
        if self._extent is None:
            self._append_plainly(data, now)
        else:
            at = self.position - self._base
            # A long copy goes in any order, so the byte that makes each record count is written afterwards.
            data[LAST_BYTES] = bytes(len(last_bytes))
            self._extent[at : at + len(data)] = data
            self._extent[at + RECORD.size - 1 : at + len(data) : RECORD.size] = last_bytes
        # No call comes between these, so neither can an exception from a signal handler.
        self.position = end
        self.events = self.events + events
        del queue[:length]
        if self._extent is not None:
            self._set(layout.ALIVE_AT, "<d", now)
            self._index()
        if self._is_closed:
            self._set(layout.CLOSED_AT, "<d", 0.0)
            self._is_closed = False

    def _cover(self, records: bytes | bytearray) -> None:
        earliest, latest = self._range_of_ends(records)
        self.earliest = min(self.earliest, earliest)
        self.latest = max(self.latest, latest)

    def _index(self) -> None:
        self._set(layout.INDEX_AT, _INDEX.format, self.earliest, self.latest, self.position)

    def _append_plainly(self, data: bytearray, now: float) -> None:
        with io.FileIO(self.path, "r+") as file:  # opened each time, so that there is no descriptor to inherit or lose
            try:
                _write(file, self.position, data)
                if now >= self._stamp_at:
                    _write(file, layout.SIZE_AT, struct.pack("<Qd", self.position + len(data), now))
                    _write(file, layout.INDEX_AT, _INDEX.pack(self.earliest, self.latest, self.position + len(data)))
                    self._stamp_at = now + layout.CHECK_EVERY
            except OSError:
                file.truncate(self.position)
                raise
        self._size = self.position + len(data)

    def _grow(self, end: int) -> None:
        """By a quarter, so that a short life leaves a small file."""
        base = self.position - self.position % _PAGE
        least = end + -end % _PAGE
        with io.FileIO(self.path, "r+") as file:
            try:
                extent = mapping.reserve_and_map(file, base, least + min(base // _PAGE // 4 * _PAGE, _LARGEST_GROWTH))
            except OSError as error:
                if not is_system_error(error):
                    raise
                extent = mapping.reserve_and_map(file, base, least)  # the last of a disk's space
            header = self._header or (extent and mapping.reserve_and_map(file, 0, layout.HEADER.size))
        if not (extent and header):
            self._may_map = False
            return self.unmap()
        old = self._extent
        self._header = header
        self._extent = extent
        self._base = base
        self._size = base + len(extent)
        self._set(layout.SIZE_AT, "<Q", self._size)
        if old is not None:
            mapping.release(old, self._known_sizes())

    def lend(self, window: Borrower, expires: float) -> None:
        if self._header is not None and self._extent is not None:
            self._loan = next(_loan_numbers)
            where = os.fsencode(self.path), self._inode, self._size, self._loan, expires
            window.open(Loan(self._header, self._extent, self.position - self._base, self.described, *where))

    def take_back(self, window: Borrower) -> tuple[bool, bytes]:
        """Whether the file is intact and, if not, the records that may have been written since it went."""
        loan, verified, end = window.shut()
        is_intact = self.is_intact()
        rescued = b""
        extent = self._extent
        if loan == self._loan and extent is not None:  # an exception may have cut lending short
            begin = self.position - self._base
            if is_intact or self._can_touch():
                if not is_intact:
                    rescued = extent[verified:end]
                    extent[verified:end] = bytes(end - verified)  # a file that was only moved must not have them too
                self._cover(written := extent[begin:end])
                events = count_events(written[LAST_BYTES])
            else:
                events = (end - begin) // RECORD.size
            self.position = self._base + end
            self.events = self.events + events
            self._loan = None
            if is_intact:
                self._index()
        return is_intact, rescued

    def count_unsaved(self, count: int) -> None:
        self._set(layout.UNSAVED_AT, "<Q", count)

    def set_clock_offset(self, seconds: float) -> None:
        self._set(layout.OFFSET_AT, "<d", seconds)

    def close(self, now: float) -> None:
        """Give back the space that was not used. Records can still be appended."""
        self._index()
        self._set(layout.CLOSED_AT, "<d", now)
        self._set(layout.SIZE_AT, "<Q", self.position)
        self.unmap()
        self._size = self.position
        self._is_closed = True
        os.truncate(self.path, self.position)

    def unmap(self) -> None:
        maps = (self._header, self._extent)
        self._header = None
        self._extent = None
        self._loan = None
        for mapped in filter(None, maps):
            mapping.release(mapped, self._known_sizes())

    def _known_sizes(self) -> tuple[int, ...]:
        with ignoring_system_errors:
            return self._size, os.stat(self.path).st_size
        return (self._size,)

    def _set(self, at: int, kind: str, *values: float) -> None:
        if self._header is None:
            set_in_header(self.path, at, kind, *values)
        else:
            self._header[at : at + 8 * len(values)] = struct.pack(kind, *values)


def set_in_header(path: str, at: int, kind: str, *values: float) -> None:
    with io.FileIO(path, "r+") as file:
        if file.read(len(layout.MAGIC)) == layout.MAGIC:
            _write(file, at, struct.pack(kind, *values))


def _write(file: io.FileIO, at: int, data: bytes | bytearray) -> None:
    file.seek(at)
    while data:
        data = data[file.write(data) :]
