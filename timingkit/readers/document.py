"""A file, one piece at a time. Most files are a single piece."""

from __future__ import annotations

import dataclasses
import functools
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn, TypeVar

import numpy as np

from timingkit.findings import catalogue
from timingkit.model.errors import InputError
from timingkit.readers.hints import Hints
from timingkit.readers.notes import Fault, Notes, is_message

MAX_HELD_BYTES = 4 << 30
MAX_LINE_BYTES = 16 << 20
MAX_VALUES = 100_000_000
MAX_VALUES_AT_ONCE = 10_000_000
HEAD_BYTES = 256 << 10
MOST_BANNER_LINES = 40
_Decision = TypeVar("_Decision")


@dataclass
class Document:
    """Once decoded, `data` is whole lines of UTF-8 that end in a bare newline. `later` gives the data that follows."""

    label: str
    data: bytes
    hints: Hints
    later: Iterator[bytes] = field(default_factory=lambda: iter(()))
    first_line: int = 1
    notes: Notes = field(default_factory=Notes)

    def hint(self, name: str) -> str | None:
        """An option that the caller of this is about to obey. One that nothing asks for is refused in the end."""
        self.notes.used_hints.add(name)
        return self.hints.given().get(name)

    def settled(self, question: Any, decide: Callable[[], _Decision]) -> _Decision:
        """The first piece's answer, so that all are read alike."""
        if question not in self.notes.decisions:
            self.notes.decisions[question] = decide()
        decision: _Decision = self.notes.decisions[question]
        return decision

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.label} {problem}")

    def refuse_at(self, place: str, problem: str) -> NoReturn:
        raise InputError(f"{self.label}, {place}: {problem}")

    def note(self, entry: catalogue.Entry, operation: str | None = None, **fields: Any) -> None:
        self.notes.findings[entry(operation, file=self.label, **fields)] = None

    def pass_over(self, line: int, problem: str | None) -> None:
        """Account for a line that is left out. With no problem, it never was a row."""
        if problem and line == self.unfinished_line:
            self.note(catalogue.CUT_LINE, line=line)
        else:
            entry = catalogue.ODD_ROWS if problem else catalogue.OTHER_LINES
            self.notes.add(Fault(1, lambda: (f"line {line}", problem or ""), entry))

    def problem_with(self, text: str, line: int, is_above_rows: bool, problem: str) -> str | None:
        """None for a banner or a program's message, which is no damaged row."""
        return None if is_message(text) or (is_above_rows and line <= MOST_BANNER_LINES) else problem

    @functools.cached_property
    def newlines(self) -> int:
        return count_of(self.data, b"\n")

    @property
    def unfinished_line(self) -> int | None:
        """A last line with no newline after it may be where the tool was stopped."""
        line = self.first_line + self.newlines
        return None if self.data.endswith(b"\n") or line == 1 else line

    def head(self) -> list[str]:
        """The first lines, for telling formats apart."""
        end = self.data.find(b"\n", HEAD_BYTES)
        return self.data[: end if end > 0 else HEAD_BYTES + MAX_LINE_BYTES].decode(errors="replace").split("\n")

    def lines(self) -> enumerate[bytes]:
        return enumerate(io.BytesIO(self.data), self.first_line)

    def pieces(self, has_lines: bool = True) -> Iterator[Document]:
        """This one and the rest. They can be gone through once."""
        piece = self
        while True:
            if has_lines:
                piece.check_line_lengths()
            yield piece
            if (following := next(self.later, None)) is None:
                return
            piece = dataclasses.replace(self, data=following, first_line=piece.first_line + piece.newlines)

    def whole(self) -> Document:
        """For a format that cannot be read in pieces."""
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


def count_of(data: bytes, character: bytes) -> int:
    """`data.count`, several times faster."""
    view = np.frombuffer(data, np.uint8)
    blocks = (view[start : start + (1 << 18)] for start in range(0, len(view), 1 << 18))
    return sum(int(np.count_nonzero(block == ord(character))) for block in blocks)
