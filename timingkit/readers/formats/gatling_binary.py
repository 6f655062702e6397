"""The records of Gatling's binary simulation.log, as its LogFileDataWriter lays them out. Numbers are big-endian."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import Any, NoReturn

from timingkit.findings import catalogue
from timingkit.readers.document import Document

START = re.compile(rb"\x00{4}[\x03-\x20]\d+\.\d+")
_RUN, _REQUEST, _USER, _GROUP, _ERROR = range(5)
_INT = struct.Struct(">i")
_LONG = struct.Struct(">q")
_TIMES_AND_STATUS = struct.Struct(">ii?")
_USER_BYTES = 9
_GROUP_BYTES = 13
# These limits keep a damaged length from exhausting memory.
_MAX_STRING = 1 << 20
_MAX_CACHED_BYTES = 256 << 20
_MAX_COUNT = 10_000
_BYTES_PER_STRING = 100  # roughly what Python needs to hold one, beyond its text
_NO_END = -(2**63)  # of a message that nothing was waiting for


class _EndOfFileError(Exception):
    pass


class BinaryLog:
    """Reads the records in order, and takes more of the file as it needs it."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._data = document.data
        self._at = 0
        self._bytes_dropped = 0
        self._run = -1
        self._began = 0  # Times count in milliseconds from this start of the run.
        self._cache: dict[int, str] = {}
        self._cached_bytes = 0

    def requests(self) -> Iterator[tuple[int, str, int, int | None, bool, str]]:
        """Gives each request's run, name, start, end, success and message. Times are epoch milliseconds."""
        while self._has(1):
            try:
                kind = self._take(1)[0]
                if kind == _RUN:
                    self._begin_run()
                elif self._run < 0 or kind > _ERROR:
                    self._refuse(f"a record of kind {kind} is not known")
                elif kind == _REQUEST:
                    yield self._request()
                elif kind == _ERROR:
                    self._cached_string()
                    self._take(_INT.size)
                    self._document.tally(catalogue.UNSENT_REQUESTS, 1)
                elif kind == _GROUP:
                    self._groups()
                    self._take(_GROUP_BYTES)
                else:
                    self._take(_USER_BYTES)
            except _EndOfFileError:
                self._document.note(catalogue.CUT_RECORD)
                return

    def _begin_run(self) -> None:
        if not re.match(r"\d+\.\d+", self._string()):
            self._refuse("a run has no version")
        self._string()  # the simulation's class
        (self._began,) = self._unpack(_LONG)
        self._string()  # the run's description
        for _ in range(self._count(_MAX_COUNT)):  # the scenarios
            self._string()
        for _ in range(self._count(_MAX_COUNT)):  # the assertions
            self._take(self._count(_MAX_STRING))
        self._run += 1
        self._cache = {}

    def _request(self) -> tuple[int, str, int, int | None, bool, str]:
        groups = ",".join(self._groups())
        name = self._cached_string()
        start, end, ok = self._unpack(_TIMES_AND_STATUS)
        message = self._cached_string()
        if groups:
            name = f"{groups} / {name}"
        has_no_end = (_NO_END - self._began - end) % 2**32 == 0  # Only its lower half is written.
        ended = None if has_no_end else self._began + end
        return self._run, name, self._began + start, ended, ok, message

    def _groups(self) -> list[str]:
        return [self._cached_string() for _ in range(self._count(_MAX_COUNT))]

    def _cached_string(self) -> str:
        """A positive index comes with its string, and a negative one refers back to it."""
        (index,) = self._unpack(_INT)
        if index >= 0:
            text = self._string()
            self._cache[index] = text
            self._cached_bytes += len(text) + _BYTES_PER_STRING
            if self._cached_bytes > _MAX_CACHED_BYTES:
                self._document.refuse(f"has more than the limit of {_MAX_CACHED_BYTES >> 20} MB of names and messages.")
        elif -index not in self._cache:
            self._refuse("a name refers to one that never came")
        return self._cache[abs(index)]

    def _string(self) -> str:
        """A string is the JVM's own bytes, and then one that says whether they are UTF-16 or Latin-1."""
        length = self._count(_MAX_STRING)
        if not length:
            return ""
        data = self._take(length + 1)
        return data[:-1].decode("utf-16-le" if data[-1] else "latin-1", "replace")

    def _count(self, limit: int) -> int:
        (count,) = self._unpack(_INT)
        if not 0 <= count <= limit:
            self._refuse(f"a length of {count:,} is outside the limit of {limit:,}")
        return int(count)

    def _unpack(self, shape: struct.Struct) -> tuple[Any, ...]:
        return shape.unpack(self._take(shape.size))

    def _take(self, size: int) -> bytes:
        if not self._has(size):
            raise _EndOfFileError
        self._at += size
        return self._data[self._at - size : self._at]

    def _has(self, size: int) -> bool:
        while self._at + size > len(self._data):
            more = next(self._document.later, None)
            if more is None:
                return False
            self._data = self._data[self._at :] + more
            self._bytes_dropped += self._at
            self._at = 0
        return True

    def _refuse(self, problem: str) -> NoReturn:
        self._document.refuse_at(
            f"byte {self._bytes_dropped + self._at:,}",
            f"{problem}. The log is damaged, or from a newer Gatling. Copy it again.",
        )
