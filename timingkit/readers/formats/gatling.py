"""Gatling's text simulation.log, up to version 3.12."""

from __future__ import annotations

import re
from collections.abc import Iterator

from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.readers import assembly
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows
from timingkit.readers.times import times

# The layouts differ before the name, so a row is read outwards from its timestamps and status.
_REQUEST = re.compile(r"(.*?)\t(\d{12,13})(?:\t\d{12,13})*\t(-?\d{12,19})\t(OK|KO)(?:\t|$)", re.IGNORECASE)
_BINARY = re.compile(rb"\x00{4}[\x03-\x20]\d+\.\d+")
_TEXT = re.compile(rb"(?m)^(?:[^\t\n]*\t[^\t\n]*\t)?(RUN|USER|REQUEST) *\t.*\d{12}")


def claims(file: Opened) -> bool:
    data = file.document.data
    return bool(_BINARY.match(data) or (file.shape == "text" and _TEXT.search(data[:20_000])))


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    if _BINARY.match(document.data):
        document.refuse(
            "is a binary simulation.log, as Gatling 3.13 and later write. Only text logs can be read: "
            "use Gatling 3.12 or earlier, or convert the log to CSV."
        )
    found, lines, unanswered = [], [], 0
    for number, raw in document.lines():
        cells = [cell.strip() for cell in raw.decode(errors="replace").split("\t")]
        if "REQUEST" not in (cells[0], *cells[2:3]) or cells[0] in ("USER", "GROUP", "ERROR", "RUN"):
            continue
        if not (match := _REQUEST.match("\t".join(cells))) or match[1].count("\t") < 2:
            document.refuse_line(number, "this REQUEST row lacks its times or its status. Correct or delete it.")
        if match[3].startswith("-"):
            unanswered += 1
            continue
        if int(match[3]) < int(match[2]):
            document.refuse_line(number, "the request ends before it starts. Correct or delete the row.")
        *before, group, name = match[1].split("\t")
        user = ":".join(cell for cell in before if cell != "REQUEST")
        found.append((f"{group} / {name}" if group else name, user, match[2], match[3], match[4].upper()))
        lines.append(number)
    if unanswered:
        document.note(catalogue.UNMATCHED_MESSAGES, count=unanswered)
    if not found:
        document.refuse("has no REQUEST rows. Check that the simulation ran.")
    columns = dict(zip(("name", "user", "start", "end", "status"), map(list, zip(*found, strict=True)), strict=True))
    rows = Rows.of_lists(document, columns, lines, "log")
    rows.select(*columns)
    start, end = times(rows, "start"), times(rows, "end")
    duration = (end.seconds - start.seconds).round(3)
    ok, users = rows.text("status") == "OK", rows.text("user")
    yield assembly.events(document, "Gatling", rows.text("name"), duration, start, ok, tick=1e-3, user=users)
