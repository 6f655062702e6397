"""The common log format, with whatever a server's own format adds, wherever it puts that."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from timingkit.findings import catalogue
from timingkit.model.formatting import listing
from timingkit.readers import fields
from timingkit.readers.document import Document
from timingkit.readers.formats.log_shapes import (
    DIALECTS,
    Dialect,
)
from timingkit.readers.hints import option
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, reworded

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


def tables(file: Opened, sample: list[list[str]], named: str) -> Iterator[tuple[Rows, Layout]]:
    """`sample` has the fields of the first lines."""
    columns = [[each[n] for each in sample if n < len(each)] for n in range(max(map(len, sample)))]

    def having(pattern: re.Pattern[str]) -> list[int]:
        return [n for n, cells in enumerate(columns) if 2 * sum(map(bool, map(pattern.fullmatch, cells))) > len(sample)]

    places = {name: found[0] for name, pattern in _COMMON_FIELDS.items() if (found := having(pattern))}
    places |= {"host": 0} if 0 in having(_VIRTUAL_HOST) else {}
    after_size = places.get("status", 0) + 2
    candidates = {name: having(dialect.duration) for name, dialect in DIALECTS.items()}
    candidates["apache"] = [n for n in candidates["apache"] if n >= after_size]
    dialect, place = _duration_field(file.document, columns, candidates, named)
    width = max(place, *places.values()) + 1
    time = places.get("time")
    status = places.get("status")

    usual = Counter(map(len, sample)).most_common(1)[0][0]

    def is_row(found: list[str]) -> bool:
        if (
            len(found) > usual > place
            and "=" not in found[place]
            and any(map(dialect.duration.fullmatch, found[usual:]))
        ):
            return False  # the format has changed, and the duration may have moved
        is_timed = len(found) >= width and (time is None or found[time].startswith("["))
        return is_timed and (status is None or bool(re.fullmatch(r"\d{1,3}|-", fields.bare(found[status]))))

    numbers = {name: str(n + 1) for name, n in places.items()}
    stamp = numbers.get("msec") or numbers.get("time")
    is_end = "msec" in places or dialect.stamp == "end"
    layout = Layout(
        dialect.source,
        str(place + 1),
        dialect.unit,
        tick=dialect.tick,
        start=None if is_end else stamp,
        end=stamp if is_end else None,
        url="(request)" if "request" in places else None,
        host=numbers.get("host"),
        status=numbers.get("status"),
        lowest_status=100,
    )
    for rows in file.tables(fields.open_rows(file.document, fields.numbered(len(columns)), is_row)):
        own = layout.select(rows, request := numbers.get("request"))
        if request:
            rows.add("(request)", reworded(rows.text(request), lambda text: _request(text) or "(malformed)"))
        if len(rows) and rows.place(len(rows) - 1) == f"line {rows.document.unfinished_line}":
            _leave_out_if_cut(rows, place, dialect)
        yield rows, own


def _request(line: str) -> str:
    return found[0] if (found := re.match(r"[A-Z]+ (/|\w+://)\S*", line)) else ""


def _leave_out_if_cut(rows: Rows, place: int, dialect: Dialect) -> None:
    """A duration with a fixed count of decimals shows whether the last line is whole."""
    last = fields.split(rows.document.data.rpartition(b"\n")[2].decode(errors="replace"))[place]
    if dialect.unit == 1 and not (dialect.duration.fullmatch(last) or last == "-" or rows.document.hints.duration):
        rows.document.note(catalogue.CUT_LINE, line=rows.document.unfinished_line)
        rows.keep(np.arange(len(rows)) < len(rows) - 1)


def _duration_field(
    document: Document, columns: list[list[str]], candidates: dict[str, list[int]], named: str
) -> tuple[Dialect, int]:
    chosen = document.hints.duration
    if chosen and not (re.fullmatch("[0-9]{1,6}", chosen) and 1 <= int(chosen) <= len(columns)):
        document.refuse(
            f"is a log without headings. Give the field's number, as in {option('duration', str(len(columns)))}."
        )
    fitting = [name for name, found in candidates.items() if found and (not chosen or int(chosen) - 1 in found)]
    if not (fitting or chosen):
        document.refuse(f"is an access log with no duration. {_ADD_A_DURATION}")
    kind = named if named in fitting else fitting[0] if fitting else ""
    found = [int(chosen) - 1] if chosen else candidates[kind]
    if kind == "apache" and not chosen and (len(found) > 1 or not (document.hints.unit or named == kind)):
        numbers = listing([f"{n + 1} ({columns[n][0]})" for n in found], 12)
        document.refuse(
            f"is an access log with no field that is clearly a duration. It may be field {numbers}. If so, pass "
            f"{option('duration', 'NUMBER' if found[1:] else str(found[0] + 1))} with --unit us for Apache's %D or "
            f"gunicorn's %(D)s, or ms for %(M)s. If not: {_ADD_A_DURATION}"
        )
    if len(found) > 1:  # the whole request's time is always there, and includes every upstream time
        seconds = {n: pd.to_numeric(pd.Series(map(fields.bare, columns[n])), errors="coerce") for n in found}
        found.sort(key=lambda n: (seconds[n].isna().sum(), -seconds[n].sum()))
        document.note(catalogue.DURATION_FIELD, field=found[0] + 1, option=option("duration", str(found[1] + 1)))
    if not kind:  # such as an upstream time that most lines lack
        kind = "nginx" if any(map(DIALECTS["nginx"].duration.fullmatch, columns[found[0]])) else "apache"
    dialect = DIALECTS[kind]
    if kind == "apache" != named:
        dialect = dialect._replace(source="access log", unit=None)
    return dialect._replace(source=DIALECTS[named].source, stamp=DIALECTS[named].stamp) if named else dialect, found[0]
