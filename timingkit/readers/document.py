"""A file, one piece at a time. Most files are a single piece."""

from __future__ import annotations

import dataclasses
import functools
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from timingkit.findings import catalogue
from timingkit.model.errors import InputError
from timingkit.readers.conventions import FileConventions
from timingkit.readers.file_findings import FileFindings
from timingkit.readers.hints import Hints
from timingkit.readers.messages import is_message

# These limits keep a damaged or hostile file from exhausting memory. docs/reading-files.md lists them.
MAX_HELD_BYTES = 4 << 30
MAX_LINE_BYTES = 16 << 20
MAX_VALUES = 100_000_000
MAX_VALUES_AT_ONCE = 10_000_000
# By judgement.
HEAD_BYTES = 256 << 10  # enough of a file to tell its format
MOST_BANNER_LINES = 40  # what a program may print before its first record
_COUNTED_BYTES = 256 << 10  # a block that stays in the processor's cache

PassedOver = dict[int, str | None]
"""Maps each line that gave no row to its problem, or to None if it never was a row."""


@dataclass
class Document:
    """One piece of a file. Once decoded, `data` is whole lines of UTF-8 that end in a bare newline."""

    label: str
    data: bytes
    hints: Hints
    later: Iterator[bytes] = field(default_factory=lambda: iter(()))
    """Gives the data that follows this piece."""
    first_line: int = 1
    # All the pieces of a file share these.
    findings: FileFindings = field(default_factory=FileFindings)
    conventions: FileConventions = field(default_factory=FileConventions)
    used_hints: set[str] = field(default_factory=set)

    def hint(self, name: str) -> str | None:
        """Gives an option that the caller is about to obey. One that nothing asks for is refused in the end."""
        self.used_hints.add(name)
        return self.hints.given().get(name)

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.label} {problem}")

    def refuse_at(self, place: str, problem: str) -> NoReturn:
        raise InputError(f"{self.label}, {place}: {problem}")

    def note(self, entry: catalogue.Entry, operation: str | None = None, **fields: Any) -> None:
        self.findings.noted[entry(operation, file=self.label, **fields)] = None

    def tally(self, entry: catalogue.Entry, count: int, details: Callable[[], Mapping[str, Any]] = dict) -> None:
        """Adds to a finding whose count grows over the pieces.

        `details` gives its other fields. It is called only the first time, since finding a row's line can be slow.
        """
        if not count:
            return
        self.findings.counts[entry] += int(count)
        if entry not in self.findings.details:
            self.findings.details[entry] = details()

    def pass_over(self, line: int, problem: str | None) -> None:
        """Accounts for a line that is left out. With no problem, it never was a row."""
        if problem and line == self.unfinished_line:
            self.note(catalogue.CUT_LINE, line=line)
        else:
            entry = catalogue.ODD_ROWS if problem else catalogue.OTHER_LINES
            self.tally(entry, 1, lambda: {"place": f"line {line}", "problem": problem})

    @functools.cached_property
    def newlines(self) -> int:
        return count_byte(self.data, b"\n")

    @property
    def unfinished_line(self) -> int | None:
        """A last line with no newline after it may be where the tool was stopped."""
        line = self.first_line + self.newlines
        return None if self.data.endswith(b"\n") or line == 1 else line

    def head(self) -> list[str]:
        """Gives the first lines, for telling formats apart."""
        end = self.data.find(b"\n", HEAD_BYTES)
        if end < 0:
            end = HEAD_BYTES + MAX_LINE_BYTES
        return self.data[:end].decode(errors="replace").split("\n")

    def lines(self) -> enumerate[bytes]:
        return enumerate(io.BytesIO(self.data), self.first_line)

    def pieces(self, has_lines: bool = True) -> Iterator[Document]:
        """Gives this piece and the rest. They can be gone through only once."""
        piece = self
        while True:
            if has_lines:
                piece.check_line_lengths()
            yield piece
            following = next(self.later, None)
            if following is None:
                return
            piece = dataclasses.replace(self, data=following, first_line=piece.first_line + piece.newlines)

    def whole(self) -> Document:
        """Joins the pieces, for a format that cannot be read in pieces."""
        sink = io.BytesIO(self.data)
        sink.seek(0, io.SEEK_END)
        for data in self.later:
            if sink.tell() + len(data) > MAX_HELD_BYTES:
                self.refuse(f"is larger than its format's limit of {MAX_HELD_BYTES >> 30} GB. Split it, or use CSV.")
            sink.write(data)
        return dataclasses.replace(self, data=sink.getvalue())

    def check_line_lengths(self) -> None:
        position = 0
        while len(self.data) - position > MAX_LINE_BYTES:
            newline = self.data.rfind(b"\n", position, position + MAX_LINE_BYTES)
            if newline < 0:
                line = self.first_line + self.data.count(b"\n", 0, position)
                self.refuse(
                    f"has a line ({line}) longer than the limit of {MAX_LINE_BYTES >> 20} MB. Check its format."
                )
            position = newline + 1


def is_banner_or_message(text: str, line: int, is_above_rows: bool) -> bool:
    """Such a line is passed over, but is no damaged row."""
    return is_message(text) or (is_above_rows and line <= MOST_BANNER_LINES)


def count_byte(data: bytes, byte: bytes) -> int:
    """Does what `data.count` does, several times faster."""
    view = np.frombuffer(data, np.uint8)
    blocks = (view[start : start + _COUNTED_BYTES] for start in range(0, len(view), _COUNTED_BYTES))
    return sum(int(np.count_nonzero(block == ord(byte))) for block in blocks)
