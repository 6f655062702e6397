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
_GROWTH_DIVISOR = 4  # A file grows by a quarter at a time, so that a short life leaves a small one.
_LARGEST_GROWTH_BYTES = 1 << 20
_INDEX = struct.Struct("<ddQ")
RangeOfEnds = Callable[[bytes | bytearray], tuple[float, float]]
_loan_numbers = itertools.count(1)


class Loan(NamedTuple):
    """What a window needs in order to append records by itself. `native/window.h` unpacks it in this order."""

    header: mmap.mmap
    extent: mmap.mmap
    """The mapped end of the file."""
    position: int
    """Where in `extent` the next record goes."""
    described: bytearray
    path: bytes
    inode: int
    size: int
    number: int
    """This tells one loan from another."""
    expires: float


class Borrower(Protocol):
    """What a segment needs of the window that it lends its mapping to."""

    def open(self, loan: Loan, /) -> None: ...
    def shut(self) -> tuple[int, int, int]:
        """Give the last loan's number, the position when the file was last seen to be there, and the position now."""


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
        self._loan_number: int | None = None
        self._header: mmap.mmap | None = None
        self._extent: mmap.mmap | None = None
        self._extent_start = 0
        self._header_update_due = now
        text = json.dumps(about).encode()
        text += b" " * (-len(text) % RECORD.size)
        size = layout.HEADER.size + len(text)
        self.position = size
        self._size = size
        header = layout.SegmentHeader(layout.MAGIC, layout.FORMAT_VERSION, first_record=size, size=size, alive=now)
        head = layout.HEADER.pack(*header) + text
        # The file gets its real name afterwards, so that no reader sees half a header.
        draft = os.path.join(os.path.dirname(path), f".{os.path.basename(path)}.new")
        try:
            with io.FileIO(draft, "w") as file:
                _write(file, 0, head)
                self._inode = os.fstat(file.fileno()).st_ino
            os.replace(draft, path)
        except OSError:
            with ignoring_system_errors:
                os.remove(draft)
            raise

    def describes(self, channel: int) -> bool:
        return channel < len(self.described) and bool(self.described[channel])

    def mark_described(self, channel: int) -> None:
        missing = max(channel + 1 - len(self.described), 0)
        self.described += bytes(missing)
        self.described[channel] = True

    def is_intact(self) -> bool:
        """Say whether the file was not deleted, moved or cut. Ask before writing: to touch a cut page is SIGBUS."""
        try:
            found = os.stat(self.path)
        except OSError as error:
            if not is_system_error(error):
                raise
            is_gone = error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE)
            return not is_gone and self._can_touch()
        return found.st_ino == self._inode and found.st_size >= self._size

    def _can_touch(self) -> bool:
        """Say whether the mapped file, wherever it now is, still has all the pages that were mapped."""
        with ignoring_system_errors:
            return self._header is None or self._header.size() >= self._size
        return False

    def append(self, preamble: bytes, queue: bytearray, length: int, now: float) -> None:
        """Write `preamble`, and move `length` bytes here from the front of `queue`. On OSError, none is written."""
        data = bytearray(preamble) + queue[:length]
        end = self.position + len(data)
        last_bytes = data[LAST_BYTES]
        events = count_events(last_bytes)
        self._widen_range(data)
        if self._may_map and (self._extent is None or end > self._size):
            self._grow(end)
        if self._extent is None:
            self._append_plainly(data, now)
        else:
            at = self.position - self._extent_start
            # A long copy goes in any order, so the byte that makes each record count is written afterwards.
            data[LAST_BYTES] = bytes(len(last_bytes))
            self._extent[at : at + len(data)] = data
            self._extent[at + RECORD.size - 1 : at + len(data) : RECORD.size] = last_bytes
        # No call comes between these, so neither can an exception from a signal handler.
        self.position = end
        self.events += events
        del queue[:length]
        if self._extent is not None:
            self._set(layout.ALIVE_AT, "<d", now)
            self._write_index()
        if self._is_closed:
            self._set(layout.CLOSED_AT, "<d", 0.0)
            self._is_closed = False

    def _widen_range(self, records: bytes | bytearray) -> None:
        earliest, latest = self._range_of_ends(records)
        self.earliest = min(self.earliest, earliest)
        self.latest = max(self.latest, latest)

    def _write_index(self) -> None:
        self._set(layout.INDEX_AT, _INDEX.format, self.earliest, self.latest, self.position)

    def _append_plainly(self, data: bytearray, now: float) -> None:
        """Write without a mapping. The file is opened each time, so that there is no descriptor to inherit or lose."""
        end = self.position + len(data)
        with io.FileIO(self.path, "r+") as file:
            try:
                _write(file, self.position, data)
                if now >= self._header_update_due:
                    _write(file, layout.SIZE_AT, struct.pack("<Qd", end, now))  # The field `alive` follows `size`.
                    _write(file, layout.INDEX_AT, _INDEX.pack(self.earliest, self.latest, end))
                    self._header_update_due = now + layout.CHECK_EVERY
            except OSError:
                file.truncate(self.position)
                raise
        self._size = end

    def _grow(self, end: int) -> None:
        """Map a new extent that reaches at least to `end`, or stop mapping if this file does not allow it."""
        start = self.position - self.position % _PAGE
        least_end = end + (-end % _PAGE)
        spare_pages = start // _PAGE // _GROWTH_DIVISOR
        spare_bytes = min(spare_pages * _PAGE, _LARGEST_GROWTH_BYTES)
        with io.FileIO(self.path, "r+") as file:
            try:
                extent = mapping.reserve_and_map(file, start, least_end + spare_bytes)
            except OSError as error:
                if not is_system_error(error):
                    raise
                extent = mapping.reserve_and_map(file, start, least_end)  # This uses the last of a disk's space.
            header = self._header
            if extent and not header:
                header = mapping.reserve_and_map(file, 0, layout.HEADER.size)
        if not (extent and header):
            self._may_map = False
            self.unmap()
            return
        old_extent = self._extent
        self._header = header
        self._extent = extent
        self._extent_start = start
        self._size = start + len(extent)
        self._set(layout.SIZE_AT, "<Q", self._size)
        if old_extent is not None:
            mapping.release(old_extent, self._known_sizes())

    def lend(self, window: Borrower, expires: float) -> None:
        """Let `window` append records until the time `expires`, if the file is mapped."""
        if self._header is None or self._extent is None:
            return
        self._loan_number = next(_loan_numbers)
        loan = Loan(
            header=self._header,
            extent=self._extent,
            position=self.position - self._extent_start,
            described=self.described,
            path=os.fsencode(self.path),
            inode=self._inode,
            size=self._size,
            number=self._loan_number,
            expires=expires,
        )
        window.open(loan)

    def take_back(self, window: Borrower) -> tuple[bool, bytes]:
        """End the loan. Give whether the file is intact and, if not, what may have been written since it went."""
        loan_number, verified, end = window.shut()
        is_intact = self.is_intact()
        rescued = b""
        extent = self._extent
        if loan_number != self._loan_number or extent is None:  # An exception may have cut lending short.
            return is_intact, rescued
        begin = self.position - self._extent_start
        if is_intact or self._can_touch():
            if not is_intact:
                rescued = extent[verified:end]
                extent[verified:end] = bytes(end - verified)  # A file that was only moved must not have them too.
            written = extent[begin:end]
            self._widen_range(written)
            events = count_events(written[LAST_BYTES])
        else:
            events = (end - begin) // RECORD.size
        self.position = self._extent_start + end
        self.events += events
        self._loan_number = None
        if is_intact:
            self._write_index()
        return is_intact, rescued

    def count_unsaved(self, count: int) -> None:
        self._set(layout.UNSAVED_AT, "<Q", count)

    def set_clock_offset(self, seconds: float) -> None:
        self._set(layout.CLOCK_OFFSET_AT, "<d", seconds)

    def close(self, now: float) -> None:
        """Give back the space that was not used. Records can still be appended."""
        self._write_index()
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
        self._loan_number = None
        for mapped in filter(None, maps):
            mapping.release(mapped, self._known_sizes())

    def _known_sizes(self) -> tuple[int, ...]:
        with ignoring_system_errors:
            return self._size, os.stat(self.path).st_size
        return (self._size,)

    def _set(self, at: int, struct_format: str, *values: float) -> None:
        if self._header is None:
            set_in_header(self.path, at, struct_format, *values)
        else:
            self._header[at : at + 8 * len(values)] = struct.pack(struct_format, *values)


def set_in_header(path: str, at: int, struct_format: str, *values: float) -> None:
    with io.FileIO(path, "r+") as file:
        if file.read(len(layout.MAGIC)) == layout.MAGIC:
            _write(file, at, struct.pack(struct_format, *values))


def _write(file: io.FileIO, at: int, data: bytes | bytearray) -> None:
    file.seek(at)
    while data:
        data = data[file.write(data) :]
