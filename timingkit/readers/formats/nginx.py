"""nginx access logs with $request_time, as text or as JSON."""

from __future__ import annotations

import re
from collections.abc import Iterator

import pandas as pd

from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.routes import route_name
from timingkit.readers import assembly, values
from timingkit.readers.document import Document, option
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, relabelled
from timingkit.readers.times import times

_LOOKS_LIKE = re.compile(r'\[\d[^\]]+\].*"[A-Z]+ \S+ HTTP/[\d.]+"')
_FIELD = re.compile(r'(?:\w+=)?(?:"(?:[^"\\]|\\.)*"|\[[^\]]*\](?=\s|$)|\S+(?:(?:(?<=,) | : )\S+)*)')
_PATTERNS = {
    "time_local": r"\[\d[^\]]+\]",
    "msec": r'(?:\w+=)?"?\d{10}\.\d{3}"?',
    "request": r'(?:\w+=)?"[A-Z]+ \S+ HTTP/[\d.]+"',
    "status": r'(?:status=)?"?[1-5]\d\d"?',
    "request_time": r'(?:(?:rt|request_time|req_time|reqtime|duration)[=:])?"?\d{1,6}\.\d{3}"?',
}
_OWN_KEYS = (
    "msec",
    "time_local",
    "time_iso8601",
    "upstream_response_time",
    "remote_addr",
    "request_uri",
    "body_bytes_sent",
)


def claims(file: Opened) -> bool:
    if _log_sample(file):
        return True
    if (rows := file.peek()) is None or not rows.has("request_time"):
        return False
    return any(map(rows.has, _OWN_KEYS)) or bool(
        rows.layout == "json" and rows.has("status") and rows.find("uri", "request")
    )


def batches(file: Opened) -> Iterator[Batch]:
    sample = _log_sample(file)
    yield _read(_log_as_rows(file.document, sample) if sample else file.rows())


def _log_sample(file: Opened) -> list[list[str]]:
    """The fields of the first lines, if most of them are an access log's."""
    head = [line[:10_000] for line in file.document.head()[:500] if line.strip()] if file.shape == "text" else []
    sample = [_FIELD.findall(line) for line in head if _LOOKS_LIKE.search(line) and not line.lstrip().startswith("{")]
    return sample if 2 * len(sample) >= len(head) else []


def _log_as_rows(document: Document, sample: list[list[str]]) -> Rows:
    positions = _positions(document, sample[:-1] or sample)
    columns: dict[str, list[str]] = {name: [] for name in positions}
    lines: list[int] = []
    width = max(positions.values()) + 1
    for number, raw in document.lines():
        if not (fields := _FIELD.findall(raw.decode(errors="replace"))) or (not lines and len(fields) < width):
            continue
        if len(fields) < width or not (
            raw.endswith(b"\n") or re.search(r'(\.\d{3}|-)"?$', fields[positions["request_time"]])
        ):
            document.refuse_line(number, "this line lacks fields that the others have. Correct or delete it.")
        for name, position in positions.items():
            columns[name].append(_bare(fields[position]))
        lines.append(number)
    return Rows.of_lists(document, columns, lines, "log")


def _bare(field: str) -> str:
    return re.sub(r"^[a-z_]+[=:]", "", field).strip('"[]')


def _positions(document: Document, sample: list[list[str]]) -> dict[str, int]:
    """Which field is which, from what most lines have there."""
    columns = [[fields[n] for fields in sample if n < len(fields)] for n in range(max(map(len, sample)))]
    matches = {
        name: [
            n
            for n, cells in enumerate(columns)
            if sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(sample) / 2
        ]
        for name, pattern in _PATTERNS.items()
    }
    chosen, candidates = document.hints.duration, matches["request_time"]
    if chosen:
        if not chosen.isdecimal() or not 1 <= int(chosen) <= len(columns):
            document.refuse(
                f"is a log without headings. Give the field's number, as in {option('duration', str(len(columns)))}."
            )
        candidates[:] = [int(chosen) - 1]
    elif not candidates:
        document.refuse("is an access log with no duration. Add $request_time to nginx's log_format.")
    elif len(candidates) > 1:
        # $request_time is always there, and includes every upstream time.
        seconds = {n: pd.to_numeric(pd.Series(map(_bare, columns[n])), errors="coerce") for n in candidates}
        candidates.sort(key=lambda n: (seconds[n].isna().sum(), -seconds[n].sum()))
        document.note(
            catalogue.DURATION_FIELD, field=candidates[0] + 1, option=option("duration", str(candidates[1] + 1))
        )
    return {name: found[0] for name, found in matches.items() if found}


def _read(rows: Rows) -> Batch:
    duration, status = rows.named("request_time"), rows.find("status")
    stamp = rows.find("msec", "time_iso8601", "time_local", "time", "timestamp")
    request, uri, method = (
        rows.find("request"),
        rows.find("uri", "request_uri", "path", "url"),
        rows.find("method", "request_method"),
    )
    rows.select(duration, stamp, status, request, uri, method)
    rows.keep_timed(duration)
    name: str | pd.Categorical = assembly.routes(rows, method, uri) if uri else "request"
    if request and not uri:
        lines = rows.text(request)
        parts = [re.match(r"([A-Z]+) (\S+)", text) for text in lines.categories]
        name = relabelled(lines.codes, [route_name(*part.groups()) if part else "(malformed)" for part in parts])
    if status and (gave_up := int((values.numbers(rows, status) == 499).sum())):
        rows.document.note(catalogue.CUT_SHORT, count=gave_up)
    return assembly.events(
        rows.document,
        "nginx",
        name,
        values.durations(rows, duration, 1.0),
        times(rows, stamp) if stamp else None,
        values.good_statuses(rows, status) if status else None,
        stamped_at_end=True,
        tick=1e-3,
    )
