"""Access logs of web servers and proxies, as text or as JSON. `log_shapes` describes each."""

from __future__ import annotations

import dataclasses
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers import fields, values
from timingkit.readers.document import Document
from timingkit.readers.formats import common_log
from timingkit.readers.formats.log_shapes import (
    BROKEN_OFF,
    DIALECTS,
    KEYS,
    LABELS,
    NGINX_KEYS,
    SHAPES,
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
_MOST_BANNER_LINES = 100
_CLIENT_GAVE_UP = ("499", "460")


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
        for rows, layout in common_log.tables(file, [fields.split(line) for line in sample[:-1] or sample], named):
            yield _events(rows, layout)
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
    lines = np.flatnonzero(is_row)
    groups = found.filter(is_row)
    passed_over: dict[int, str | None] = {}
    for n in (n for n in np.flatnonzero(~is_row).tolist() if texts[n].strip()):
        line = document.first_line + n
        is_above_rows = not len(lines) or n < lines[0]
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
    chosen = rows.document.hints.duration
    logger = rows.find("logger")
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
        rows.document.notes.tally(catalogue.CUT_SHORT, int(gave_up.sum()))
    return layout.events(rows)
