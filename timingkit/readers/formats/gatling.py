"""Gatling's simulation.log: text up to version 3.12, and binary since."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers.document import Document
from timingkit.readers.fields import LONGEST_LINE
from timingkit.readers.formats import gatling_binary
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile
from timingkit.readers.rows import Rows

NAMES = ("gatling",)
# The layouts differ before the name, so a row is read outwards from its timestamps and status.
_REQUEST = re.compile(r"(.*?)\t(\d{12,13})(?:\t\d{12,13})*\t(-?\d{12,19})\t(OK|KO)(?:\t([^\t]*)|$)", re.IGNORECASE)
_TEXT = re.compile(rb"(?m)^(?:[^\t\n]*\t[^\t\n]*\t)?(RUN|USER|REQUEST) *\t.*\d{12}")
_OTHER_RECORDS = {"USER", "GROUP", "ERROR", "RUN", "ASSERTION", "SCENARIO"}
_RECORD_KINDS = {*_OTHER_RECORDS, "REQUEST"}
_COLUMNS = ("run", "name", "start", "end", "success", "message", "user")
_LAYOUT = Layout(
    "Gatling", tick=1e-3, start="start", end="end", name="name", outcomes=("success",), error="message", section="run"
)
_END = _COLUMNS.index("end")
_RECORDS_AT_ONCE = 100_000  # which bounds the memory that reading takes
_BYTES_TO_TELL = 20_000  # by judgement: a text log has a record within these
_NumberedRequest = tuple[int, tuple[object, ...]]
"""A request's line or number, and its cells in the order of `_COLUMNS`."""


def claims(file: OpenedFile) -> bool:
    data = file.document.data
    return bool(gatling_binary.START.match(data) or (file.shape == "text" and _TEXT.search(data[:_BYTES_TO_TELL])))


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    if file.shape != "binary":
        for piece in document.pieces():
            yield _read_requests(piece, list(_text_requests(piece)), row_noun="line")
        return
    numbered = enumerate(gatling_binary.BinaryLog(document).requests(), 1)
    with_no_user = ((number, (*record, "")) for number, record in numbered)
    while requests := list(itertools.islice(with_no_user, _RECORDS_AT_ONCE)):
        yield _read_requests(document, requests, row_noun="request")


def _text_requests(document: Document) -> Iterator[_NumberedRequest]:
    for number, raw in document.lines():
        cells = [cell.strip() for cell in raw[:LONGEST_LINE].decode(errors="replace").split("\t")]
        kind = cells[0] if cells[0] in _RECORD_KINDS else "".join(cells[2:3])  # Version 2 puts it third.
        if kind == "ERROR":
            document.tally(catalogue.UNSENT_REQUESTS, 1)
        if kind in _OTHER_RECORDS or not any(cells):
            continue
        if kind != "REQUEST":  # This may be the rest of a message.
            document.pass_over(number, None)
            continue
        match = _REQUEST.match("\t".join(cells))
        if not match or match[1].count("\t") < 2:
            document.pass_over(number, "this REQUEST row lacks its times or its status.")
            continue
        leading, start, end, status, message = match.groups()
        *identity, group, name = leading.split("\t")
        user = ":".join(cell for cell in identity if cell != "REQUEST")
        if group:
            name = f"{group} / {name}"
        if end[0] == "-":  # This is a message that nothing was waiting for.
            end = None
        yield number, (0, name, start, end, status, message, user)


def _read_requests(document: Document, requests: Sequence[_NumberedRequest], row_noun: str) -> Batch:
    ended = [(number, cells) for number, cells in requests if cells[_END] is not None]
    document.tally(catalogue.UNMATCHED_MESSAGES, len(requests) - len(ended))
    columns = {name: [cells[position] for _, cells in ended] for position, name in enumerate(_COLUMNS)}
    numbers = [number for number, _ in ended]
    rows = Rows.of_lists(document, columns, numbers, syntax="log", row_noun=row_noun)
    return dataclasses.replace(_LAYOUT, user="user" if any(columns["user"]) else None).read(rows)
