"""Parses JSON documents and JSON Lines, and lays records out as rows."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from typing import Any

from timingkit.readers.document import Document
from timingkit.readers.rows import Rows

_MAX_COLUMNS = 1000
_FLATTENED_LEVELS = 3


def is_lines(document: Document) -> bool:
    lines = [line.strip() for line in document.head() if line.strip()]
    return len(lines) > 1 and lines[0].startswith("{") and lines[0].endswith("}")


def parse(document: Document, text: bytes, first_line: int = 1) -> Any:
    try:
        return json.loads(text.decode(errors="replace").rstrip())
    except RecursionError:
        document.refuse("is nested about a thousand levels deep, beyond the limit. Check that it is a results file.")
    except ValueError as error:
        line, problem = first_line + getattr(error, "lineno", 1) - 1, getattr(error, "msg", "a number is too long")
        document.refuse_line(line, f"the JSON is damaged or cut off ({problem}). Correct it, or save it again.")


def records(document: Document, containing: bytes = b"") -> Iterator[tuple[int, Any]]:
    """Each line's value. Whole lines without `containing` are passed over unparsed, for speed."""
    for number, line in document.lines():
        if (containing in line or not line.rstrip().endswith(b"}")) and line.strip():
            yield number, parse(document, line, number)


def document_as_rows(document: Document, value: Any) -> Rows:
    """The records are the document's only list, or else the document is one."""
    lists = [item for item in value.values() if isinstance(item, list)] if isinstance(value, dict) else [value]
    return as_rows(document, enumerate(lists[0] if len(lists) == 1 else [value], 1), "item")


def as_rows(document: Document, numbered: Iterable[tuple[int, Any]], unit: str = "line") -> Rows:
    columns: dict[str, list[Any]] = {}
    lines: list[int] = []
    for line, record in numbered:
        if isinstance(record, list):
            document.refuse_line(
                line, "expected an object or a number, but found a list. Write one object for each event.", unit
            )
        for name, value in _flattened(record if isinstance(record, dict) else {"1": record}):
            if name not in columns and len(columns) >= _MAX_COLUMNS:
                document.refuse(f"has more than {_MAX_COLUMNS:,} different keys. Keep only those for the timings.")
            column = columns.setdefault(name, [])
            column[len(lines) :] = [None] * (len(lines) - len(column)) + [value]
        lines.append(line)
    if not columns:
        document.refuse("has no timings. Check that the tool wrote its results there.")
    for column in columns.values():
        column.extend([None] * (len(lines) - len(column)))
    return Rows.of_lists(document, columns, lines, "json", unit)


def _flattened(record: dict[str, Any], prefix: str = "", levels: int = _FLATTENED_LEVELS) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if not isinstance(value, dict):
            yield prefix + name, "[...]" if isinstance(value, list) else value
        elif levels > 1 and name != "headers":
            yield from _flattened(value, f"{prefix}{name}.", levels - 1)
