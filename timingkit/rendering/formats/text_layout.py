"""Lines that fit the terminal: sentences, and tables with at most two lines for a name."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from timingkit.rendering import names
from timingkit.rendering.escaping import printable

GAP = 2
_NARROWEST = 40
_WIDEST_PROSE = 100


def width() -> int:
    """It is COLUMNS, or the terminal's, or else 80."""
    return max(shutil.get_terminal_size().columns, _NARROWEST)


def wrapped(text: str, first: str = "", rest: str = "") -> list[str]:
    """A word that is too long for a line breaks after a dot or a slash, or else loses its middle."""
    room = min(width(), _WIDEST_PROSE)
    words = [f"{word} " for word in printable(text).split(" ")] if text else []
    pieces = [
        piece for word in words for piece in (names.words_of(word) if cell_len(rest + word) > room + 1 else [word])
    ]
    longest = room - max(cell_len(first), cell_len(rest)) + 1
    return filled(names.elided(pieces, longest), room, first, rest)


def filled(pieces: Iterable[str], room: int, first: str = "", rest: str = "") -> list[str]:
    lines: list[str] = []
    for piece in pieces:
        if lines and cell_len(lines[-1] + piece.rstrip()) <= room:
            lines[-1] += piece
        else:
            lines.append((rest if lines else first) + piece)
    return [line.rstrip() for line in lines]


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Align each column to the right."""
    widths = [max(map(len, column)) + GAP for column in zip(*table, strict=True)]
    return ["".join(map(str.rjust, row, widths)) for row in table]


class TextColumn(NamedTuple):
    """For each row this has a value, what follows it, and what goes under it."""

    heading: str
    values: Sequence[str]
    suffixes: Sequence[str] = ()
    below: Sequence[str] = ()

    def drawn(self) -> tuple[str, list[str], list[str]]:
        tails = [f" {each}" if each else "" for each in self.suffixes or [""] * len(self.values)]
        tail = max(map(len, tails))
        head = max(map(len, [*self.values, *self.below]))
        head = max(head, len(self.heading) - tail)
        return (
            self.heading.rjust(head).ljust(head + tail),
            [value.rjust(head) + each.ljust(tail) for value, each in zip(self.values, tails, strict=True)],
            [each.rjust(head).ljust(head + tail) for each in self.below or [""] * len(self.values)],
        )


def room_beside(columns: Sequence[TextColumn]) -> int:
    """This is the room that is left for the names."""
    return width() - sum(len(column.drawn()[0]) + GAP for column in columns)


def table(noun: str, labels: Sequence[str], columns: Sequence[TextColumn]) -> list[str]:
    """A name that does not fit beside its figures goes above them."""
    labels = list(map(printable, labels))
    room = max(room_beside(columns), 0)
    titles = []
    shown = []
    remaining = iter(labels)
    for heading, size in names.groups(labels, room):
        titles += [heading, *[""] * (size - 1)]
        indent = " " * GAP if heading else ""
        shown += [indent + each.removeprefix(heading) for each in itertools.islice(remaining, size)]
    room = max((size for size in map(cell_len, [noun, "name", *shown]) if size <= room), default=0)
    headings, values, below = zip(*(column.drawn() for column in columns), strict=True)

    def line(label: str, texts: Iterable[str]) -> str:
        return (" " * GAP).join([label + " " * (room - cell_len(label)), *texts])

    lines = [line(next(each for each in (noun, "name", "") if len(each) <= room), headings)]
    for n, (title, label) in enumerate(zip(names.elided(titles, width()), names.elided(shown, width()), strict=True)):
        figures = [column[n] for column in values]
        under = line("", [column[n] for column in below])
        if title:
            lines.append(title)
        if cell_len(label) <= room:
            lines.append(line(label, figures))
        else:
            lines += [label, line("", figures)]
        if under.strip():
            lines.append(under)
    return lines
