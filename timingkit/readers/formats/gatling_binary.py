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
_MAX_STRING = 1 << 20
_MAX_CACHED_BYTES = 256 << 20
_MAX_COUNT = 10_000
_BYTES_PER_STRING = 100
_NO_END = -(2**63)  # of a message that nothing was waiting for


class _EndOfFileError(Exception):
    pass


class Log:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._data = document.data
        self._at = self._before = self._began = self._cached_bytes = 0
        self._run = -1
        self._cache = dict[int, str]()

    def requests(self) -> Iterator[tuple[int, str, int, int | None, bool, str]]:
        """The run, name, start and end in epoch milliseconds, success and message of each."""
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
                    self._cached()
                    self._take(_INT.size)
                    self._document.notes.tally(catalogue.UNSENT_REQUESTS, 1)
                else:
                    if kind == _GROUP:
                        self._groups()
                    self._take(_GROUP_BYTES if kind == _GROUP else _USER_BYTES)
            except _EndOfFileError:
                self._document.note(catalogue.CUT_RECORD)
                return

    def _begin_run(self) -> None:
        if not re.match(r"\d+\.\d+", self._string()):
            self._refuse("a run has no version")
        self._string()
        (self._began,) = self._unpack(_LONG)
        self._string()
        for _ in range(self._count(_MAX_COUNT)):  # the scenarios
            self._string()
        for _ in range(self._count(_MAX_COUNT)):  # the assertions
            self._take(self._count(_MAX_STRING))
        self._run = self._run + 1
        self._cache = {}

    def _request(self) -> tuple[int, str, int, int | None, bool, str]:
        groups = ",".join(self._groups())
        name = self._cached()
        start, end, ok = self._unpack(_TIMES_AND_STATUS)
        has_no_end = (_NO_END - self._began - end) % 2**32 == 0  # only its lower half is written
        ended = None if has_no_end else self._began + end
        return self._run, f"{groups} / {name}" if groups else name, self._began + start, ended, ok, self._cached()

    def _groups(self) -> list[str]:
        return [self._cached() for _ in range(self._count(_MAX_COUNT))]

    def _cached(self) -> str:
        """A positive index comes with its string, and a negative one refers back to it."""
        (index,) = self._unpack(_INT)
        if index >= 0:
            self._cache[index] = text = self._string()
            self._cached_bytes += len(text) + _BYTES_PER_STRING
            if self._cached_bytes > _MAX_CACHED_BYTES:
                self._document.refuse(f"has more than the limit of {_MAX_CACHED_BYTES >> 20} MB of names and messages.")
        elif -index not in self._cache:
            self._refuse("a name refers to one that never came")
        return self._cache[abs(index)]

    def _string(self) -> str:
        """The JVM's own bytes: Latin-1, or UTF-16 in the machine's order."""
        if not (length := self._count(_MAX_STRING)):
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
            if (more := next(self._document.later, None)) is None:
                return False
            self._data = self._data[self._at :] + more
            self._before = self._before + self._at
            self._at = 0
        return True

    def _refuse(self, problem: str) -> NoReturn:
        self._document.refuse_at(
            f"byte {self._before + self._at:,}",
            f"{problem}. The log is damaged, or from a newer Gatling. Copy it again.",
        )
