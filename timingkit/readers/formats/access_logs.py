"""Access logs of web servers and proxies, as text or as JSON. `log_shapes` describes each."""

from __future__ import annotations

import dataclasses
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers import fields, values
from timingkit.readers.categoricals import each_label, reworded
from timingkit.readers.document import Document, PassedOver, is_banner_or_message
from timingkit.readers.formats import common_log
from timingkit.readers.formats.log_shapes import (
    BROKEN_OFF,
    DIALECTS,
    JSON_LOGS,
    LABELS,
    LINE_SHAPES,
    NGINX_KEYS,
    JsonLogKeys,
    LineShape,
)
from timingkit.readers.hints import option
from timingkit.readers.layout import Layout
from timingkit.readers.messages import is_message
from timingkit.readers.opened import OpenedFile
from timingkit.readers.outcomes import LOWEST_HTTP_STATUS
from timingkit.readers.rows import SAMPLE_ROWS, Rows, strings

NAMES = tuple(dict.fromkeys([*DIALECTS, *LINE_SHAPES, *JSON_LOGS]))
# By judgement, these are enough to tell a log's shape.
_SAMPLED_LINES = 1000
_SAMPLED_CHARACTERS = 5000  # of each line
_START_UP_LINES = 100  # that a server may print before its first request
_CHARACTERS_BEFORE_URL = 30  # A word such as ERROR marks a message only here, since a URL may hold it too.

_COMMON_LINE = re.compile(r'\[\d[^\]]{5,40}\].{0,200}?"[A-Z]+ \S+ HTTP/[\d.]+"')
_CLIENT_GAVE_UP = ("499", "460")  # as nginx and AWS ALB log it


def claims(file: OpenedFile) -> bool:
    return bool(_line_shape(file) or _matching_lines(file, _COMMON_LINE) or _json_log(file))


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    named = (document.hints.format or "").lower()
    if shape := _line_shape(file):
        if named and shape is not LINE_SHAPES.get(named):
            document.refuse(f"is a log of {shape.source}, not of {named}. Leave out {option('format', named)}.")
        for rows in _shaped_tables(document, shape):
            yield _read_shaped(rows, shape)
        return
    lines = _matching_lines(file, _COMMON_LINE)
    if lines and (not named or named in DIALECTS):
        whole_lines = lines[:-1] or lines  # The last may be cut off.
        for rows, layout in common_log.tables(file, list(map(fields.split, whole_lines)), named):
            yield _request_events(rows, layout)
        return
    keys = JSON_LOGS.get(named) if named else _json_log(file)
    if not keys:
        document.refuse(f"has no lines in the usual shape of {named}'s access log. Name the columns with --from table.")
    for rows in file.tables():
        yield _read_json_log(rows, keys)


def _matching_lines(file: OpenedFile, pattern: re.Pattern[str]) -> list[str]:
    """Gives the first lines that have this pattern, if most of those do that are neither a banner nor a message."""
    head = [line[:_SAMPLED_CHARACTERS] for line in file.head[:_SAMPLED_LINES]]
    found = [n for n, line in enumerate(head) if pattern.search(line) and not line.lstrip().startswith("{")]
    if not found:
        return []
    below_banner = head[min(found[0], _START_UP_LINES) :]
    possible_records = sum(not is_message(line) for line in below_banner)
    if 2 * len(found) < possible_records:
        return []
    return [head[n] for n in found if not is_message(head[n][:_CHARACTERS_BEFORE_URL])]


def _line_shape(file: OpenedFile) -> LineShape | None:
    return next((shape for shape in LINE_SHAPES.values() if _matching_lines(file, re.compile(shape.pattern))), None)


def _shaped_tables(document: Document, shape: LineShape) -> Iterator[Rows]:
    """The first record settles how many fields can be chosen by number."""
    width: int | None = None
    for piece in document.pieces():
        lines = _ShapedLines(piece, shape)
        if width is None:
            width = lines.width_of_first()
        yield lines.rows(width)


class _ShapedLines:
    """One piece's lines, matched against a shape."""

    def __init__(self, piece: Document, shape: LineShape) -> None:
        self._piece = piece
        self._shape = shape
        self._texts = [line.decode(errors="replace") for line in io.BytesIO(piece.data)]
        matches = pc.extract_regex(strings(self._texts), shape.pattern)
        self._is_record = np.asarray(matches.is_valid(), bool)
        self._records = np.flatnonzero(self._is_record)
        self._groups = matches.filter(self._is_record)

    def width_of_first(self) -> int:
        return len(fields.split(self._texts[self._records[0]])) if len(self._records) else 0

    def rows(self, width: int) -> Rows:
        """The columns are `width` fields by number, and then the pattern's groups."""
        header = (*fields.numbered_headings(width), *(group.name for group in self._groups.type))
        tops = self._load(list(range(len(header))), width, count=SAMPLE_ROWS)
        return Rows(
            self._piece,
            header,
            load=lambda positions: self._load(positions, width),
            line_of=lambda row: self._piece.first_line + int(self._records[row]),
            syntax="log",
            sample=list(zip(*(column.to_pylist() for column in tops), strict=True)),
            passed_over=self._other_lines(),
        )

    def _load(self, positions: list[int], width: int, count: int | None = None) -> list[Any]:
        texts = self._texts
        needs_fields = min(positions) < width
        records = [fields.split(texts[n]) for n in self._records[:count]] if needs_fields else []
        return [
            fields.column_at(records, position) if position < width else self._groups.field(position - width)[:count]
            for position in positions
        ]

    def _other_lines(self) -> PassedOver:
        passed_over: PassedOver = {}
        first_record = self._records[0] if len(self._records) else len(self._texts)
        for n in np.flatnonzero(~self._is_record).tolist():
            text = self._texts[n]
            if not text.strip():
                continue
            line = self._piece.first_line + n
            may_be_a_record = re.search(self._shape.mark, text) or line == self._piece.unfinished_line
            is_damaged = may_be_a_record and not is_banner_or_message(text, line, is_above_rows=n < first_record)
            passed_over[line] = f"this is no line of {self._shape.source}'s log." if is_damaged else None
        return passed_over


def _read_shaped(rows: Rows, shape: LineShape) -> Batch:
    document = rows.document
    chosen = document.hints.duration and rows.named(document.hints.duration)
    is_in_microseconds = not shape.unit and b" micros " in document.data  # uWSGI writes its unit on each line.
    layout = Layout(
        shape.source,
        duration=chosen if chosen and not chosen.isdecimal() else "duration",
        unit=shape.unit,
        tick=0.0 if is_in_microseconds else shape.tick,
        start="time" if shape.stamp == "start" else None,
        end="time" if shape.stamp == "end" else None,
        url="url",
        method="method",
        host="host" if "host" in rows.header else None,
        status="status",
        lowest_status=LOWEST_HTTP_STATUS,
        labels={label: label for label in (*LABELS, "ending") if label in rows.header},
    ).select(rows, *shape.parts)
    if shape.parts:
        parts = np.array([values.numbers(rows, part) for part in shape.parts])
        is_unfinished = (parts < 0).any(axis=0)  # A part is -1 if the request never got that far.
        rows.add("duration", np.where(is_unfinished, np.nan, parts.sum(axis=0).round(9)))
    return _request_events(rows, layout)


def _json_log(file: OpenedFile) -> JsonLogKeys | None:
    rows = file.peek()
    if rows is None:
        return None
    found = next((keys for keys in JSON_LOGS.values() if rows.has(keys.duration, *keys.evidence)), None)
    if found is JSON_LOGS["nginx"] and not _is_nginx(rows):
        return None
    return found


def _is_nginx(rows: Rows) -> bool:
    """Others have a request_time too, in any unit. nginx's is in every record, always with three decimals."""
    cells = rows.glance(rows.named("request_time"))
    is_in_seconds = any("." in cell for cell in cells) and not any(re.search(r"\.\d{4}", cell) for cell in cells)
    if 2 * len(cells) <= len(rows.sample) or not is_in_seconds:
        return False
    own_keys = sum(map(rows.has, NGINX_KEYS))
    if own_keys > 1:
        return True
    # Parsing a number drops its last zeros, so they are looked for in the text.
    text = "\n".join(rows.document.head()[:SAMPLE_ROWS])
    written = re.findall(r'"request_time"\s*:\s*"?([\d.]+)', text) or cells
    has_three_decimals = all(re.fullmatch(r"\d+\.\d{3}", cell) for cell in written)
    has_usual_keys = rows.has("status") and rows.find("uri", "request") is not None
    return has_three_decimals and (own_keys == 1 or has_usual_keys)


def _read_json_log(rows: Rows, keys: JsonLogKeys) -> Batch:
    found: dict[str, Any] = {
        role: heading for role, aliases in keys.columns.items() if (heading := rows.find(*aliases))
    }
    if rows.find("request") == found.get("url"):  # A whole request line has its method in it.
        found.pop("method", None)
    roles = {each.name for each in dataclasses.fields(Layout)}
    chosen = rows.document.hints.duration or ""
    is_in_the_logs_unit = re.search(r"(?i)(_time|duration)$", chosen)
    logger = rows.find("logger")
    layout = Layout(
        keys.source,
        duration=rows.named(chosen if is_in_the_logs_unit else keys.duration),
        unit=keys.unit,
        tick=keys.tick,
        lowest_status=LOWEST_HTTP_STATUS,
        labels={role: heading for role, heading in found.items() if role not in roles},
        **{role: heading for role, heading in found.items() if role in roles},
    ).select(rows, logger)
    rows.leave_out(_are_no_requests(rows, layout, logger), catalogue.OTHER_LINES)
    return _request_events(rows, layout)


def _are_no_requests(rows: Rows, layout: Layout, logger: str | None) -> NDArray[np.bool_]:
    is_other = rows.missing(layout.duration) if layout.duration else np.zeros(len(rows), bool)
    if layout.status:
        is_other &= rows.missing(layout.status)
    if logger:  # Caddy logs a request that failed a second time.
        is_other |= each_label(rows.text(logger), lambda text: text.startswith("http.log.error"))
    return is_other


def _request_events(rows: Rows, layout: Layout) -> Batch:
    ending = layout.labels.get("ending")
    if ending and not layout.is_outcome_named:
        rows.add("(error)", reworded(rows.text(ending), lambda text: text if BROKEN_OFF.match(text) else ""))
        grpc = [layout.labels["grpc_status"]] if "grpc_status" in layout.labels else []
        layout = dataclasses.replace(layout, outcomes=("(error)", *grpc))
    if layout.status:
        rows.add(layout.status, reworded(rows.text(layout.status), lambda text: "0" if text == "-" else text))
        gave_up = each_label(rows.text(layout.status), lambda text: text in _CLIENT_GAVE_UP)
        rows.document.tally(catalogue.CUT_SHORT, int(gave_up.sum()))
    return layout.events(rows)
