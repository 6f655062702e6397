"""The common log format, with whatever a server's own format adds, wherever it puts that.

A field's position counts from 0. Its number, which is also its heading, counts from 1.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np
import pandas as pd

from timingkit.findings import catalogue
from timingkit.model.formatting import listing
from timingkit.readers import fields
from timingkit.readers.categoricals import reworded
from timingkit.readers.document import Document
from timingkit.readers.formats.log_shapes import DIALECTS, LogDialect
from timingkit.readers.hints import option
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile
from timingkit.readers.outcomes import LOWEST_HTTP_STATUS
from timingkit.readers.rows import Rows, is_column_number

_COMMON_FIELDS = {
    "time": re.compile(r"\[\d[^\]]+\]"),
    "msec": re.compile(r'(?:\w+=)?"?\d{10}\.\d{3}"?'),
    "request": re.compile(r'(?:\w+=)?"[A-Z]+ \S+ HTTP/[\d.]+"'),
    "status": re.compile(r'(?:status=)?"?[1-5]\d\d"?'),
    "host": re.compile(r'(?:v|http_)?host="?[\w.:-]+"?'),
}
_VIRTUAL_HOST = re.compile(r"[\w.-]*[A-Za-z]:\d+")
_ADD_A_DURATION = (
    "Add $request_time to nginx's log_format, %D to Apache's LogFormat, or %(L)s to gunicorn's access_log_format."
)


class _SampledFields:
    """The fields of a log's first lines, by position."""

    def __init__(self, records: list[list[str]]) -> None:
        self._count = len(records)
        self.usual_width = fields.commonest_width(records)
        self.columns = [
            [record[position] for record in records if position < len(record)]
            for position in range(max(map(len, records)))
        ]

    def positions_of(self, pattern: re.Pattern[str]) -> list[int]:
        """Finds the fields that match on most lines."""
        matches = [sum(bool(pattern.fullmatch(cell)) for cell in cells) for cells in self.columns]
        return [position for position, count in enumerate(matches) if 2 * count > self._count]


def tables(file: OpenedFile, records: list[list[str]], named: str) -> Iterator[tuple[Rows, Layout]]:
    """`records` has the fields of the first lines. `named` is the server that the caller named, or is empty."""
    sample = _SampledFields(records)
    positions = _common_positions(sample)
    candidates = _duration_candidates(sample, status=positions.get("status", 0))
    dialect, duration = _duration_field(file.document, sample, candidates, named)
    numbers = {name: str(position + 1) for name, position in positions.items()}
    request = numbers.get("request")
    stamp = numbers.get("msec") or numbers.get("time")
    is_end = "msec" in positions or dialect.stamp == "end"
    layout = Layout(
        dialect.source,
        duration=str(duration + 1),
        unit=dialect.unit,
        tick=dialect.tick,
        start=None if is_end else stamp,
        end=stamp if is_end else None,
        url="(request)" if request else None,
        host=numbers.get("host"),
        status=numbers.get("status"),
        lowest_status=LOWEST_HTTP_STATUS,
    )
    is_row = _row_test(positions, duration, dialect, sample.usual_width)
    first = fields.open_rows(file.document, fields.numbered_headings(len(sample.columns)), is_row)
    for rows in file.tables(first):
        own = layout.select(rows, request)
        if request:
            rows.add("(request)", reworded(rows.text(request), _method_and_url))
        if len(rows) and rows.place(len(rows) - 1) == f"line {rows.document.unfinished_line}":
            _leave_out_if_cut(rows, duration, dialect)
        yield rows, own


def _common_positions(sample: _SampledFields) -> dict[str, int]:
    positions = {}
    for name, pattern in _COMMON_FIELDS.items():
        if found := sample.positions_of(pattern):
            positions[name] = found[0]
    if 0 in sample.positions_of(_VIRTUAL_HOST):
        positions["host"] = 0
    return positions


def _duration_candidates(sample: _SampledFields, status: int) -> dict[str, list[int]]:
    """Gives the fields that are written as each server writes its duration."""
    candidates = {name: sample.positions_of(dialect.duration) for name, dialect in DIALECTS.items()}
    size = status + 1  # The status and the size are whole numbers too.
    candidates["apache"] = [position for position in candidates["apache"] if position > size]
    return candidates


def _row_test(
    positions: dict[str, int], duration: int, dialect: LogDialect, usual_width: int
) -> Callable[[list[str]], bool]:
    needed_width = max(duration, *positions.values()) + 1
    time = positions.get("time")
    status = positions.get("status")

    def is_row(record: list[str]) -> bool:
        if len(record) < needed_width:
            return False
        may_have_moved = len(record) > usual_width > duration and "=" not in record[duration]
        if may_have_moved and any(map(dialect.duration.fullmatch, record[usual_width:])):
            return False  # The format has changed, and one of the added fields may be the duration now.
        if time is not None and not record[time].startswith("["):
            return False
        return status is None or bool(re.fullmatch(r"\d{1,3}|-", fields.bare(record[status])))

    return is_row


def _method_and_url(request_line: str) -> str:
    found = re.match(r"[A-Z]+ (/|\w+://)\S*", request_line)
    return found[0] if found else "(malformed)"


def _leave_out_if_cut(rows: Rows, duration: int, dialect: LogDialect) -> None:
    """A duration in seconds has a fixed count of decimals, which shows whether the last line is whole."""
    document = rows.document
    if dialect.unit != 1 or document.hints.duration:
        return
    last_line = document.data.rpartition(b"\n")[2].decode(errors="replace")
    cell = fields.split(last_line)[duration]
    if cell != "-" and not dialect.duration.fullmatch(cell):
        document.note(catalogue.CUT_LINE, line=document.unfinished_line)
        rows.keep(np.arange(len(rows)) < len(rows) - 1)


def _duration_field(
    document: Document, sample: _SampledFields, candidates: dict[str, list[int]], named: str
) -> tuple[LogDialect, int]:
    """Gives the way in which the duration is written, and its position."""
    if document.hints.duration:
        server, position = _chosen_field(document, document.hints.duration, sample, candidates, named)
    else:
        server, position = _likeliest_field(document, sample, candidates, named)
    dialect = DIALECTS[server]
    if server == "apache" and named != "apache":  # A whole number may be anyone's, and in any unit.
        dialect = dialect._replace(source="access log", unit=None)
    if named:
        dialect = dialect._replace(source=DIALECTS[named].source, stamp=DIALECTS[named].stamp)
    return dialect, position


def _chosen_field(
    document: Document, number: str, sample: _SampledFields, candidates: dict[str, list[int]], named: str
) -> tuple[str, int]:
    width = len(sample.columns)
    if not is_column_number(number, width):
        document.refuse(f"is a log without headings. Give the field's number, as in {option('duration', str(width))}.")
    position = int(number) - 1
    servers = [server for server, found in candidates.items() if position in found]
    if servers:
        return named if named in servers else servers[0], position
    # This may be an upstream time that most lines lack.
    is_like_nginx = any(map(DIALECTS["nginx"].duration.fullmatch, sample.columns[position]))
    return "nginx" if is_like_nginx else "apache", position


def _likeliest_field(
    document: Document, sample: _SampledFields, candidates: dict[str, list[int]], named: str
) -> tuple[str, int]:
    servers = [server for server, found in candidates.items() if found]
    if not servers:
        document.refuse(f"is an access log with no duration. {_ADD_A_DURATION}")
    server = named if named in servers else servers[0]
    found = candidates[server]
    is_unit_known = bool(document.hints.unit) or named == server
    if server == "apache" and (len(found) > 1 or not is_unit_known):
        _refuse_whole_numbers(document, sample, found)
    if len(found) > 1:
        found = sorted(found, key=lambda position: _unlikeness_to_request_time(sample.columns[position]))
        document.note(catalogue.DURATION_FIELD, field=found[0] + 1, option=option("duration", str(found[1] + 1)))
    return server, found[0]


def _unlikeness_to_request_time(cells: list[str]) -> tuple[int, float]:
    """The whole request's time is always there, and includes every upstream time."""
    seconds = pd.to_numeric(pd.Series(map(fields.bare, cells)), errors="coerce")
    return seconds.isna().sum(), -seconds.sum()


def _refuse_whole_numbers(document: Document, sample: _SampledFields, positions: list[int]) -> NoReturn:
    examples = listing([f"{position + 1} ({sample.columns[position][0]})" for position in positions], 12)
    number = "NUMBER" if len(positions) > 1 else str(positions[0] + 1)
    document.refuse(
        f"is an access log with no field that is clearly a duration. It may be field {examples}. If so, pass "
        f"{option('duration', number)} with --unit us for Apache's %D or "
        f"gunicorn's %(D)s, or ms for %(M)s. If not: {_ADD_A_DURATION}"
    )
