"""Gatling's simulation.log: text up to version 3.12, and binary since."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import Any

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers.document import Document
from timingkit.readers.formats import gatling_binary
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows

NAMES = ("gatling",)
# The layouts differ before the name, so a row is read outwards from its timestamps and status.
_REQUEST = re.compile(r"(.*?)\t(\d{12,13})(?:\t\d{12,13})*\t(-?\d{12,19})\t(OK|KO)(?:\t([^\t]*)|$)", re.IGNORECASE)
_TEXT = re.compile(rb"(?m)^(?:[^\t\n]*\t[^\t\n]*\t)?(RUN|USER|REQUEST) *\t.*\d{12}")
_OTHER_RECORDS = {"USER", "GROUP", "ERROR", "RUN", "ASSERTION", "SCENARIO"}
_COLUMNS = ("run", "name", "start", "end", "success", "message", "user")
_LAYOUT = Layout(
    "Gatling", tick=1e-3, start="start", end="end", name="name", outcomes=("success",), error="message", section="run"
)
_RECORDS_AT_ONCE = 100_000


def claims(file: Opened) -> bool:
    data = file.document.data
    return bool(gatling_binary.START.match(data) or (file.shape == "text" and _TEXT.search(data[:20_000])))


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    if file.shape != "binary":
        for piece in document.pieces():
            yield _read(piece, list(_text_requests(piece)), "line")
        return
    numbered = enumerate(gatling_binary.Log(document).requests(), 1)
    while found := [(number, (*record, "")) for number, record in itertools.islice(numbered, _RECORDS_AT_ONCE)]:
        yield _read(document, found, "request")


def _text_requests(document: Document) -> Iterator[tuple[int, tuple[Any, ...]]]:
    for number, raw in document.lines():
        cells = [cell.strip() for cell in raw[:20_000].decode(errors="replace").split("\t")]
        kind = cells[0] if cells[0] in (*_OTHER_RECORDS, "REQUEST") else "".join(cells[2:3])
        document.notes.tally(catalogue.UNSENT_REQUESTS, kind == "ERROR")
        if kind in _OTHER_RECORDS or not any(cells):
            continue
        if kind != "REQUEST":  # such as the rest of a message
            document.pass_over(number, None)
        elif not (match := _REQUEST.match("\t".join(cells))) or match[1].count("\t") < 2:
            document.pass_over(number, "this REQUEST row lacks its times or its status.")
        else:
            *before, group, name = match[1].split("\t")
            user = ":".join(cell for cell in before if cell != "REQUEST")
            end = None if match[3][0] == "-" else match[3]
            yield number, (0, f"{group} / {name}" if group else name, match[2], end, match[4], match[5], user)


def _read(document: Document, numbered: list[tuple[int, tuple[Any, ...]]], unit: str) -> Batch:
    ended = [(number, record) for number, record in numbered if record[_COLUMNS.index("end")] is not None]
    document.notes.tally(catalogue.UNMATCHED_MESSAGES, len(numbered) - len(ended))
    columns = {name: [record[n] for _, record in ended] for n, name in enumerate(_COLUMNS)}
    rows = Rows.of_lists(document, columns, [number for number, _ in ended], "log", unit=unit)
    return dataclasses.replace(_LAYOUT, user="user" if any(columns["user"]) else None).read(rows)
