"""Parses JSON documents and JSON Lines, and lays records out as rows."""

from __future__ import annotations

import dataclasses
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from timingkit.readers.document import MOST_BANNER_LINES, Document
from timingkit.readers.notes import is_message
from timingkit.readers.rows import Rows

_MAX_COLUMNS = 1000
_FLATTENED_LEVELS = 3
_DOCKERS = re.compile(rb'\{"log": ?".*", ?"stream": ?"std(out|err)"')
_START = re.compile(rb'\s*(\{|\[\s*[-{\["\]]|\[\s*[\d.e+-]+\s*(,|\]\s*$))')


def is_document(document: Document) -> bool:
    return bool(_START.match(document.data))


def is_lines(document: Document) -> bool:
    lines = [line.strip() for line in document.head() if line.strip()]
    objects = [n for n, line in enumerate(lines) if line.startswith("{") and line.endswith("}")]
    if not objects or len(lines) == 1 or (objects[0] and is_document(document) and lines[-1][-1] == "]"):
        return False
    if is_document(document):  # its first line may be the end of one that was cut in two
        return objects[0] == 0 or (objects[0] == 1 and 2 * len(objects) > len(lines))
    banner = min(objects[0], MOST_BANNER_LINES)
    return 2 * len(objects) > sum(line[0] == "{" or not is_message(line) for line in lines[banner:])


def is_dockers(document: Document) -> bool:
    """Docker's json-file log, which wraps each line of a container's output."""
    return bool(_DOCKERS.match(document.data[: document.data.find(b"\n")]))


def unwrapped(document: Document) -> Document:
    def inner(line: bytes) -> bytes:
        try:
            return str(json.loads(line)["log"]).replace("\r", "").encode(errors="replace")
        except (ValueError, LookupError, TypeError, RecursionError):
            return b"?" + line

    pieces = (b"".join(inner(line) for _, line in piece.lines()) for piece in document.pieces())
    return dataclasses.replace(document, data=next(pieces), later=pieces)


def first_record(document: Document) -> str:
    return next((line for line in document.head() if line.lstrip().startswith("{")), "")


def parse(document: Document) -> Any:
    try:
        return json.loads(document.data.decode(errors="replace").rstrip())
    except RecursionError:
        document.refuse("is nested about a thousand levels deep, beyond the limit. Check that it is a results file.")
    except ValueError as error:
        document.refuse_at(f"line {getattr(error, 'lineno', 1)}", f"{_problem(error)} Correct it, or save it again.")


def _problem(error: Exception) -> str:
    return f"the JSON is damaged or cut off ({getattr(error, 'msg', 'it is too long or too deep')})."


def records(
    document: Document, passed_over: dict[int, str | None], wanted: bytes = b""
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each line's object. Whole lines without a match for `wanted` are left unparsed, for speed."""
    search = re.compile(wanted).search
    is_above_rows = True
    for number, raw in document.lines():
        if not (line := raw.strip()):
            continue
        if not line.startswith(b"{"):
            text = line.decode(errors="replace")
            passed_over[number] = document.problem_with(text, number, is_above_rows, "this line is no JSON object.")
            continue
        is_above_rows = False
        if search(line) or not line.endswith(b"}"):
            try:
                yield number, json.loads(line.decode(errors="replace"))
            except (ValueError, RecursionError) as error:
                passed_over[number] = _problem(error)


def objects(piece: Document) -> list[dict[str, Any]]:
    """Gives each line's object, and accounts for the lines that have none."""
    passed_over: dict[int, str | None] = {}
    found = [record for _, record in records(piece, passed_over)]
    for line, problem in passed_over.items():
        piece.pass_over(line, problem)
    return found


def lines_as_rows(document: Document, header: Sequence[str] = ()) -> Rows:
    """A later piece has the first one's columns, and any new ones."""
    passed_over: dict[int, str | None] = {}
    rows = as_rows(document, records(document, passed_over), header, passed_over=passed_over)
    known = rows.header
    rows.following = lambda piece: lines_as_rows(piece, known)
    return rows


def document_as_rows(document: Document, value: Any) -> Rows:
    """The records are the document's only list, or else the document is one."""
    lists = [item for item in value.values() if isinstance(item, list)] if isinstance(value, dict) else [value]
    return as_rows(document, enumerate(lists[0] if len(lists) == 1 else [value], 1), unit="item")


def as_rows(document: Document, numbered: Iterable[tuple[int, Any]], header: Sequence[str] = (), **more: Any) -> Rows:
    columns: dict[str, list[Any]] = {name: [] for name in header}
    lines: list[int] = []
    for line, record in numbered:
        if isinstance(record, list):
            document.refuse_at(
                f"item {line}", "expected an object or a number, but found a list. Write one object for each event."
            )
        for name, value in _flattened(record if isinstance(record, dict) else {"1": record}):
            if name not in columns and len(columns) >= _MAX_COLUMNS:
                document.refuse(f"has more than {_MAX_COLUMNS:,} different keys. Keep only those for the timings.")
            column = columns.setdefault(name or "(no key)", [])
            column[len(lines) :] = [None] * (len(lines) - len(column)) + [value]
        lines.append(line)
    if not columns:
        document.refuse("has no timings. Check that the tool wrote its results there.")
    for column in columns.values():
        column.extend([None] * (len(lines) - len(column)))
    return Rows.of_lists(document, columns, lines, "json", **more)


def _flattened(record: dict[str, Any], prefix: str = "", levels: int = _FLATTENED_LEVELS) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if not isinstance(value, dict):
            yield prefix + name, ("[...]" if value else None) if isinstance(value, list) else value
        elif levels > 1 and not name.endswith("headers"):
            yield from _flattened(value, f"{prefix}{name}.", levels - 1)
