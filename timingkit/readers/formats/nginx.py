"""nginx access logs with $request_time, as text or as JSON."""

from __future__ import annotations

import re

import pandas as pd

from timingkit._routes import route_name
from timingkit.events.provenance import Provenance
from timingkit.readers import assembly, values
from timingkit.readers.document import Document, option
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


def from_text(document: Document) -> pd.DataFrame | None:
    head = [line[:10_000] for line in document.head()[:500] if line.strip()]
    sample = [_FIELD.findall(line) for line in head if _LOOKS_LIKE.search(line) and not line.lstrip().startswith("{")]
    if 2 * len(sample) < len(head) or not sample:
        return None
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
    return _read(Rows.of_lists(document, columns, lines, "log"))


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
        message = f"several fields look like durations, and field {candidates[0] + 1} is taken as $request_time."
        document.note(
            "duration_field", "note", message, f"For another, pass {option('duration', str(candidates[1] + 1))}."
        )
    return {name: found[0] for name, found in matches.items() if found}


def from_rows(rows: Rows) -> pd.DataFrame | None:
    is_own = any(map(rows.has, _OWN_KEYS)) or (
        rows.layout == "json" and rows.has("status") and rows.find("uri", "request")
    )
    return _read(rows) if is_own and rows.has("request_time") else None


def _read(rows: Rows) -> pd.DataFrame:
    duration, status = rows.named("request_time"), rows.find("status")
    stamp = rows.find("msec", "time_iso8601", "time_local", "time", "timestamp")
    request, uri, method = (
        rows.find("request"),
        rows.find("uri", "request_uri", "path", "url"),
        rows.find("method", "request_method"),
    )
    rows.select(duration, stamp, status, request, uri, method)
    rows.drop_missing(duration)
    assembly.require_rows(rows)
    name: str | pd.Categorical = assembly.routes(rows, method, uri) if uri else "request"
    if request and not uri:
        lines = rows.text(request)
        parts = [re.match(r"([A-Z]+) (\S+)", text) for text in lines.categories]
        name = relabelled(lines.codes, [route_name(*part.groups()) if part else "(malformed)" for part in parts])
    if status and (gave_up := int((values.numbers(rows, status) == 499).sum())):
        message = f"the client gave up (status 499) on {gave_up:,} of the requests, which would have taken longer."
        rows.document.note("cut_short", "note", message, "Read the tail as a lower bound.")
    return assembly.events(
        rows.document,
        Provenance("nginx", stamped_at_end=True, failures_known=bool(status)),
        name,
        values.durations(rows, duration, 1.0),
        times(rows, stamp) if stamp else None,
        tick=1e-3,
        ok=values.good_statuses(rows, status) if status else True,
    )
