"""Parses JSON documents and JSON Lines, and lays records out as rows."""

from __future__ import annotations

import dataclasses
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from timingkit.readers.document import MOST_BANNER_LINES, Document, PassedOver, is_banner_or_message
from timingkit.readers.messages import is_message
from timingkit.readers.rows import Rows

_MAX_COLUMNS = 1000  # Keys that hold data, such as ids, would otherwise exhaust memory.
_FLATTENED_LEVELS = 3  # by judgement: deeper objects hold no timings
_DOCKER_LINE = re.compile(rb'\{"log": ?".*", ?"stream": ?"std(out|err)"')
_START = re.compile(rb'\s*(\{|\[\s*[-{\["\]]|\[\s*[\d.e+-]+\s*(,|\]\s*$))')


def is_document(document: Document) -> bool:
    return bool(_START.match(document.data))


def is_lines(document: Document) -> bool:
    """Says whether it is JSON Lines, perhaps with a banner above and messages among them."""
    lines = [line.strip() for line in document.head() if line.strip()]
    with_objects = [n for n, line in enumerate(lines) if line.startswith("{") and line.endswith("}")]
    if not with_objects or len(lines) == 1:
        return False
    first = with_objects[0]
    if is_document(document):
        is_list = lines[-1].endswith("]")
        begins_with_cut_line = first == 1 and not is_list and 2 * len(with_objects) > len(lines)
        return first == 0 or begins_with_cut_line
    below_banner = lines[min(first, MOST_BANNER_LINES) :]
    possible_records = sum(line.startswith("{") or not is_message(line) for line in below_banner)
    return 2 * len(with_objects) > possible_records


def is_docker_log(document: Document) -> bool:
    """Docker's json-file log wraps each line of a container's output in an object."""
    return bool(_DOCKER_LINE.match(document.data[: document.data.find(b"\n")]))


def unwrap_docker_log(document: Document) -> Document:
    def inner(line: bytes) -> bytes:
        try:
            return str(json.loads(line)["log"]).replace("\r", "").encode(errors="replace")
        except (ValueError, LookupError, TypeError, RecursionError):
            return b"?" + line  # No format takes this for a record, so it is counted as damaged.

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
        line = getattr(error, "lineno", 1)
        document.refuse_at(f"line {line}", f"{_damage_described(error)} Correct it, or save it again.")


def _damage_described(error: Exception) -> str:
    return f"the JSON is damaged or cut off ({getattr(error, 'msg', 'it is too long or too deep')})."


def records(document: Document, passed_over: PassedOver, wanted: bytes = b"") -> Iterator[tuple[int, dict[str, Any]]]:
    """Gives each line's number and object. Whole lines without a match for `wanted` are left unparsed, for speed."""
    search = re.compile(wanted).search
    is_above_rows = True
    for number, raw in document.lines():
        line = raw.strip()
        if not line:
            continue
        if not line.startswith(b"{"):
            is_harmless = is_banner_or_message(line.decode(errors="replace"), number, is_above_rows)
            passed_over[number] = None if is_harmless else "this line is no JSON object."
            continue
        is_above_rows = False
        if search(line) or not line.endswith(b"}"):
            try:
                yield number, json.loads(line.decode(errors="replace"))
            except (ValueError, RecursionError) as error:
                passed_over[number] = _damage_described(error)


def objects(piece: Document) -> list[dict[str, Any]]:
    """Gives each line's object, and accounts for the lines that have none."""
    passed_over: PassedOver = {}
    found = [record for _, record in records(piece, passed_over)]
    for line, problem in passed_over.items():
        piece.pass_over(line, problem)
    return found


def lines_as_rows(document: Document, header: Sequence[str] = ()) -> Rows:
    """A later piece has the first one's columns, and any new ones."""
    passed_over: PassedOver = {}
    rows = as_rows(document, records(document, passed_over), header, passed_over=passed_over)
    known = rows.header
    rows.following = lambda piece: lines_as_rows(piece, known)
    return rows


def document_as_rows(document: Document, value: Any) -> Rows:
    """The records are the document's only list, or else the document is a single record."""
    items = value
    if isinstance(value, dict):
        lists = [item for item in value.values() if isinstance(item, list)]
        items = lists[0] if len(lists) == 1 else [value]
    return as_rows(document, enumerate(items, 1), row_noun="item")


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
            # This fills the rows that lacked the key, and overwrites a value that this row already gave it.
            column[len(lines) :] = [None] * (len(lines) - len(column)) + [value]
        lines.append(line)
    if not columns:
        document.refuse("has no timings. Check that the tool wrote its results there.")
    for column in columns.values():
        column.extend([None] * (len(lines) - len(column)))
    return Rows.of_lists(document, columns, lines, "json", **more)


def _flattened(record: dict[str, Any], prefix: str = "", levels: int = _FLATTENED_LEVELS) -> Iterator[tuple[str, Any]]:
    """Nested keys are joined with dots. Lists and HTTP headers are not looked into."""
    for name, value in record.items():
        if isinstance(value, list):
            yield prefix + name, "[...]" if value else None
        elif not isinstance(value, dict):
            yield prefix + name, value
        elif levels > 1 and not name.endswith("headers"):
            yield from _flattened(value, f"{prefix}{name}.", levels - 1)
