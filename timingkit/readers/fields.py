"""Lines of fields with spaces between them, as logs have. A field in quotes or square brackets may hold spaces."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from timingkit.readers.document import Document, PassedOver, is_banner_or_message
from timingkit.readers.rows import SAMPLE_ROWS, Rows, strings

LONGEST_LINE = 20_000  # characters: the rest of a line is ignored, which bounds the time that a pattern takes
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_BRACKETED = r"\[[^\]]{0,200}+\](?=\s|$)"
_DATE_BEFORE_TIME = r"\d{4}-\d\d-\d\d[ \t](?=\d\d:)"
_WORD_OR_LIST = r"\S+(?:(?:(?<=,) | : )\S+)*"  # nginx lists its upstreams as "a, b : c"
_FIELD = re.compile(rf"(?:\w+=)?(?:{_QUOTED}|{_BRACKETED}|(?:{_DATE_BEFORE_TIME})?{_WORD_OR_LIST})")
_KEY = re.compile(r"[a-z_]+[=:](?!/)")


def split(line: str) -> list[str]:
    return _FIELD.findall(line[:LONGEST_LINE])


def bare(field: str) -> str:
    """Takes off a field's key, quotes and brackets."""
    if key := _KEY.match(field):
        field = field[key.end() :]
    return field.strip('"[]')


def numbered_headings(width: int) -> tuple[str, ...]:
    return tuple(str(number) for number in range(1, width + 1))


def commonest_width(records: Sequence[Sequence[str]]) -> int:
    return Counter(map(len, records)).most_common(1)[0][0]


def column_at(records: Sequence[Sequence[str]], position: int) -> Any:
    return strings([bare(record[position]) if position < len(record) else "" for record in records])


def open_rows(document: Document, header: Sequence[str], is_row: Callable[[list[str]], bool]) -> Rows:
    records: list[list[str]] = []
    lines: list[int] = []
    passed_over: PassedOver = {}
    repeated_header = list(header)
    for number, raw in document.lines():
        text = raw.decode(errors="replace")
        record = split(text)
        if not record or record == repeated_header:
            continue
        if is_row(record):
            records.append(record)
            lines.append(number)
        elif is_banner_or_message(text, number, is_above_rows=not lines):
            passed_over[number] = None
        else:
            passed_over[number] = "this line has other fields than most."
    return Rows(
        document,
        tuple(header),
        load=lambda positions: [column_at(records, position) for position in positions],
        line_of=lines.__getitem__,
        syntax=" ",
        sample=[list(map(bare, record)) for record in records[:SAMPLE_ROWS]],
        passed_over=passed_over,
        following=lambda piece: open_rows(piece, header, is_row),
    )
