"""Lines of fields with spaces between them, as logs have. A field in quotes or square brackets may hold spaces."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from timingkit.readers.document import Document
from timingkit.readers.rows import SAMPLE_ROWS, Rows, strings

LONGEST_LINE = 20_000
_FIELD = re.compile(
    r'(?:\w+=)?(?:"(?:[^"\\]|\\.)*+"|\[[^\]]{0,200}+\](?=\s|$)'
    r"|(?:\d{4}-\d\d-\d\d[ \t](?=\d\d:))?\S+(?:(?:(?<=,) | : )\S+)*)"
)
_KEY = re.compile(r"[a-z_]+[=:](?!/)")


def split(line: str) -> list[str]:
    return _FIELD.findall(line[:LONGEST_LINE])


def bare(field: str) -> str:
    """Without its key, quotes or brackets."""
    return field[found.end() if (found := _KEY.match(field)) else 0 :].strip('"[]')


def numbered(width: int) -> tuple[str, ...]:
    return tuple(str(number) for number in range(1, width + 1))


def open_rows(document: Document, header: Sequence[str], is_row: Callable[[list[str]], bool]) -> Rows:
    records: list[list[str]] = []
    lines: list[int] = []
    passed_over: dict[int, str | None] = {}
    for number, raw in document.lines():
        if (fields := split(text := raw.decode(errors="replace"))) and fields != list(header):
            if is_row(fields):
                records.append(fields)
                lines.append(number)
            else:
                problem = "this line has other fields than most."
                passed_over[number] = document.problem_with(text, number, not lines, problem)

    def load(positions: list[int]) -> list[Any]:
        return [strings([bare(each[n]) if n < len(each) else "" for each in records]) for n in positions]

    sample = [list(map(bare, each)) for each in records[:SAMPLE_ROWS]]
    rows = Rows(document, tuple(header), load, lines.__getitem__, " ", sample, passed_over=passed_over)
    rows.following = lambda piece: open_rows(piece, header, is_row)
    return rows
