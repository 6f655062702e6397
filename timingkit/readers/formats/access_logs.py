"""Access logs of web servers and proxies, as text or as JSON. `log_shapes` describes each."""

from __future__ import annotations

import dataclasses
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.words import listing
from timingkit.readers import fields, values
from timingkit.readers.document import Document
from timingkit.readers.formats.log_shapes import (
    BROKEN_OFF,
    DIALECTS,
    KEYS,
    LABELS,
    NGINX_KEYS,
    SHAPES,
    Dialect,
    Keys,
    Shape,
)
from timingkit.readers.hints import option
from timingkit.readers.layout import Layout
from timingkit.readers.notes import is_message
from timingkit.readers.opened import Opened
from timingkit.readers.rows import SAMPLE_ROWS, Rows, each_label, reworded, strings

NAMES = tuple(dict.fromkeys([*DIALECTS, *SHAPES, *KEYS]))
_COMMON = re.compile(r'\[\d[^\]]{5,40}\].{0,200}?"[A-Z]+ \S+ HTTP/[\d.]+"')
_COMMON_FIELDS = {
    "time": re.compile(r"\[\d[^\]]+\]"),
    "msec": re.compile(r'(?:\w+=)?"?\d{10}\.\d{3}"?'),
    "request": re.compile(r'(?:\w+=)?"[A-Z]+ \S+ HTTP/[\d.]+"'),
    "status": re.compile(r'(?:status=)?"?[1-5]\d\d"?'),
    "host": re.compile(r'(?:v|http_)?host="?[\w.:-]+"?'),
}
_VIRTUAL_HOST = re.compile(r"[\w.-]*[A-Za-z]:\d+")
_MOST_BANNER_LINES = 100
_CLIENT_GAVE_UP = ("499", "460")
_ADD_A_DURATION = (
    "Add $request_time to nginx's log_format, %D to Apache's LogFormat, or %(L)s to gunicorn's access_log_format."
)


def claims(file: Opened) -> bool:
    return bool(_shape(file) or _matching(file, _COMMON) or _keys(file))


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    named = (document.hints.format or "").lower()
    if shape := _shape(file):
        if named and shape is not SHAPES.get(named):
            document.refuse(f"is a log of {shape.source}, not of {named}. Leave out {option('format', named)}.")
        for piece in document.pieces():
            yield _read_shape(piece, shape)
    elif (sample := _matching(file, _COMMON)) and (not named or named in DIALECTS):
        yield from _read_common(file, [fields.split(line) for line in sample[:-1] or sample], named)
    elif keys := KEYS.get(named) if named else _keys(file):
        for rows in file.tables():
            yield _read_keys(rows, keys)
    else:
        document.refuse(f"has no lines in the usual shape of {named}'s access log. Name the columns with --from table.")


def _matching(file: Opened, pattern: re.Pattern[str]) -> list[str]:
    """The first lines that have this pattern, if most of those do that are neither a banner nor a message."""
    head = [line[: fields.LONGEST_LINE // 4] for line in file.head[:1000]]
    found = [n for n, line in enumerate(head) if pattern.search(line) and not line.lstrip().startswith("{")]
    records = sum(not is_message(line) for line in head[min([*found[:1], _MOST_BANNER_LINES]) :])
    return [head[n] for n in found if not is_message(head[n][:30])] if 2 * len(found) >= records else []


def _shape(file: Opened) -> Shape | None:
    return next((shape for shape in SHAPES.values() if _matching(file, re.compile(shape.pattern))), None)


def _read_shape(document: Document, shape: Shape) -> Batch:
    rows = _matched_rows(document, shape)
    has = set(rows.header).__contains__
    chosen = document.hints.duration and rows.named(document.hints.duration)
    layout = Layout(
        shape.source,
        chosen if chosen and not chosen.isdecimal() else "duration",
        shape.unit,
        tick=shape.tick if shape.unit or b" micros " not in document.data else 0.0,
        start="time" if shape.stamp == "start" else None,
        end="time" if shape.stamp == "end" else None,
        url="url",
        method="method",
        host="host" if has("host") else None,
        status="status",
        lowest_status=100,
        labels={label: label for label in (*LABELS, "ending") if has(label)},
    ).select(rows, *shape.parts)
    if shape.parts:  # each is -1 if the request never got that far
        parts = np.array([values.numbers(rows, part) for part in shape.parts])
        rows.add("duration", np.where((parts < 0).any(axis=0), np.nan, parts.sum(axis=0).round(9)))
    return _events(rows, layout)


def _matched_rows(document: Document, shape: Shape) -> Rows:
    """The columns are the fields by number, and then the pattern's groups."""
    texts = [line.decode(errors="replace") for line in io.BytesIO(document.data)]
    found = pc.extract_regex(strings(texts), shape.pattern)
    is_row = np.asarray(found.is_valid(), bool)
    lines, groups = np.flatnonzero(is_row), found.filter(is_row)
    passed_over: dict[int, str | None] = {}
    for n in (n for n in np.flatnonzero(~is_row).tolist() if texts[n].strip()):
        line, is_above_rows = document.first_line + n, not len(lines) or n < lines[0]
        problem = document.problem_with(texts[n], line, is_above_rows, f"this is no line of {shape.source}'s log.")
        passed_over[line] = problem if re.search(shape.mark, texts[n]) or line == document.unfinished_line else None
    width = document.settled("fields", lambda: len(fields.split(texts[lines[0]])) if len(lines) else 0)
    header = (*fields.numbered(width), *(each.name for each in groups.type))

    def load(positions: list[int], count: int | None = None) -> list[Any]:
        split = [fields.split(texts[n]) for n in lines[:count]] if min(positions) < width else []
        return [
            groups.field(n - width)[:count]
            if n >= width
            else strings([fields.bare("".join(each[n : n + 1])) for each in split])
            for n in positions
        ]

    sample = list(zip(*(each.to_pylist() for each in load(list(range(len(header))), SAMPLE_ROWS)), strict=True))
    rows = Rows(document, header, load, lambda row: document.first_line + int(lines[row]), "log", sample)
    rows.passed_over = passed_over
    return rows


def _read_common(file: Opened, sample: list[list[str]], named: str) -> Iterator[Batch]:
    """The common log format, with whatever a server's own format adds, wherever it puts that."""
    columns = [[each[n] for each in sample if n < len(each)] for n in range(max(map(len, sample)))]

    def having(pattern: re.Pattern[str]) -> list[int]:
        return [n for n, cells in enumerate(columns) if 2 * sum(map(bool, map(pattern.fullmatch, cells))) > len(sample)]

    places = {name: found[0] for name, pattern in _COMMON_FIELDS.items() if (found := having(pattern))}
    places |= {"host": 0} if 0 in having(_VIRTUAL_HOST) else {}
    after_size = places.get("status", 0) + 2
    candidates = {name: having(dialect.duration) for name, dialect in DIALECTS.items()}
    candidates["apache"] = [n for n in candidates["apache"] if n >= after_size]
    dialect, place = _duration_field(file.document, columns, candidates, named)
    width, time, status = max(place, *places.values()) + 1, places.get("time"), places.get("status")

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
    stamp, is_end = numbers.get("msec") or numbers.get("time"), "msec" in places or dialect.stamp == "end"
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
        yield _events(rows, own)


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


def _keys(file: Opened) -> Keys | None:
    if (rows := file.peek()) is None:
        return None
    found = next((keys for keys in KEYS.values() if rows.has(keys.duration, *keys.evidence)), None)
    return found if found is not KEYS["nginx"] or _is_nginx(file, rows) else None


def _is_nginx(file: Opened, rows: Rows) -> bool:
    """Others have a request_time too, in any unit. nginx's is in every record, always with three decimals."""
    cells = rows.glance(rows.named("request_time"))
    is_in_seconds = any("." in cell for cell in cells) and not any(re.search(r"\.\d{4}", cell) for cell in cells)
    if 2 * len(cells) <= len(rows.sample) or not is_in_seconds:
        return False
    written = re.findall(r'"request_time"\s*:\s*"?([\d.]+)', "\n".join(file.document.head()[:SAMPLE_ROWS])) or cells
    has_three_decimals = all(re.fullmatch(r"\d+\.\d{3}", cell) for cell in written)
    own = sum(map(rows.has, NGINX_KEYS))
    return own > 1 or (has_three_decimals and bool(own or (rows.has("status") and rows.find("uri", "request"))))


def _read_keys(rows: Rows, keys: Keys) -> Batch:
    found: dict[str, Any] = {
        role: heading for role, aliases in keys.columns.items() if (heading := rows.find(*aliases))
    }
    if rows.find("request") == found.get("url"):  # a whole request line
        found.pop("method", None)
    roles = {each.name for each in dataclasses.fields(Layout)}
    chosen, logger = rows.document.hints.duration, rows.find("logger")
    layout = Layout(
        keys.source,
        rows.named(chosen if chosen and re.search(r"(?i)(_time|duration)$", chosen) else keys.duration),
        keys.unit,
        tick=keys.tick,
        lowest_status=100,
        labels={role: heading for role, heading in found.items() if role not in roles},
        **{role: heading for role, heading in found.items() if role in roles},
    ).select(rows, logger)
    is_other = rows.missing(layout.duration or keys.duration) if layout.duration else np.zeros(len(rows), bool)
    is_other &= rows.missing(layout.status) if layout.status else True
    if logger:  # Caddy logs a request that failed twice
        is_other |= each_label(rows.text(logger), lambda text: text.startswith("http.log.error"))
    rows.leave_out(is_other, catalogue.OTHER_LINES)
    return _events(rows, layout)


def _events(rows: Rows, layout: Layout) -> Batch:
    if (ending := layout.labels.get("ending")) and not layout.is_outcome_named:
        rows.add("(error)", reworded(rows.text(ending), lambda text: text if BROKEN_OFF.match(text) else ""))
        grpc = [layout.labels["grpc_status"]] if "grpc_status" in layout.labels else []
        layout = dataclasses.replace(layout, outcomes=("(error)", *grpc))
    if layout.status:
        rows.add(layout.status, reworded(rows.text(layout.status), lambda text: "0" if text == "-" else text))
        gave_up = each_label(rows.text(layout.status), _CLIENT_GAVE_UP.__contains__)
        rows.document.tally(catalogue.CUT_SHORT, int(gave_up.sum()))
    return layout.events(rows)
