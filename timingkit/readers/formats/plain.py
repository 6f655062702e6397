"""Any other table, by the usual column names or by the caller's."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from timingkit._words import UNIT_SECONDS, listing
from timingkit.estimators.checks import Floats
from timingkit.events.provenance import Provenance
from timingkit.readers import assembly, values
from timingkit.readers.document import option
from timingkit.readers.rows import MISSING, Rows, each_label, key
from timingkit.readers.times import Times, are_ends, epoch_unit, times

_DURATION = re.compile(
    r"(total|request|req|response|http|wall|e2e)?(duration|latency|elapsed(time)?)"
    r"|(response|resp|request|run|exec|execution|total|wall|real|processing|load)time|timetaken|took|rtt|rt|dur"
)
_PERHAPS_DURATION = ("time", "timing", "value", "", "1")
_START = ("start", "starttime", "started", "startedat", "begin", "starttimestamp", "startts", "sent", "sentat")
_END = (
    "end",
    "endtime",
    "ended",
    "endedat",
    "finish",
    "finished",
    "finishedat",
    "completedat",
    "endtimestamp",
    "endts",
)
_STAMP = ("timestamp", "ts", "datetime", "time", "date", "t", "epoch", "when", "createdat")
_NAME = (
    "name",
    "operation",
    "op",
    "label",
    "endpoint",
    "route",
    "transaction",
    "function",
    "benchmark",
    "test",
    "request",
)
_SUCCESS = ("ok", "success", "succeeded", "successful", "passed", "is_success")
_STATUS = ("status", "status_code", "response_code", "http_status", "code", "result", "outcome")
_FAILURE = ("failed", "error", "is_error", "failure", "exception")


def split_unit(heading: str) -> tuple[str, float | None]:
    """A heading's name and unit: latency_ms, latencyMs and Latency (ms) all give ("latency", 0.001)."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.rpartition(".")[2] or heading).lower())
    if (
        words and words[-1] in UNIT_SECONDS and words[-1] not in ("min", "m", "h", "hour", "day")
    ):  # min is more often a minimum
        return "".join(word for word in words[:-1] if word != "in"), UNIT_SECONDS[words[-1]]
    joined = re.fullmatch(r"(.+?)(ms|us|ns|millis|seconds|secs?)", "".join(words))
    if joined and (_DURATION.fullmatch(joined[1]) or joined[1] in _PERHAPS_DURATION + _START + _END + _STAMP):
        return joined[1], UNIT_SECONDS[joined[2]]
    return "".join(words), None


def is_duration_heading(heading: str) -> bool:
    return bool(_DURATION.fullmatch(split_unit(heading)[0])) or key(heading) in ("metricvalue", "ttime")


def from_rows(rows: Rows) -> pd.DataFrame:
    document, hints = rows.document, rows.document.hints

    def column(hint: str | None, aliases: tuple[str, ...], besides: str | None = None) -> str | None:
        bases = {split_unit(heading)[0]: heading for heading in reversed(rows.header) if heading != besides}
        return rows.named(hint) if hint else next((bases[key(alias)] for alias in aliases if key(alias) in bases), None)

    start, end = column(hints.start, () if hints.end else _START), column(hints.end, _END)
    length = rows.named(hints.duration) if hints.duration else _duration_column(rows, bool(start and end))
    stamp = start or end or column(None, _STAMP, length)
    name, url, method = column(hints.name, _NAME), column(None, ("url", "uri", "path")), rows.find("method")
    outcome = column(hints.ok, _SUCCESS + _STATUS + _FAILURE)
    user, run = column(hints.user, ("user", "user_id", "thread", "thread_name", "vu")), rows.find("run", "run_id")
    rows.select(length, end, stamp, name, url, method, outcome, user, run)
    rows.drop_missing(length or end or "")
    assembly.require_rows(rows)

    stamps = times(rows, stamp, split_unit(stamp)[1]) if stamp else None
    duration, tick = _durations(rows, length, stamps, end)
    ok = _outcomes(rows, outcome) if outcome else None
    users, runs = (rows.text(each) if each else None for each in (user, run))
    ends = (
        stamp == end
        if stamp in (start, end)
        else bool(stamps and users is not None and are_ends(stamps.seconds, duration, users))
    )
    if (
        not stamps
        and len(duration) >= 20
        and np.ptp(duration)
        and (np.diff(duration) * (duration[-1] - duration[0]) >= 0).all()
    ):
        message = "the values are sorted, so their order in time is lost, and the intervals cannot be trusted."
        document.note("order_lost", "problem", message, "Export them in the order measured, or with timestamps.")
    return assembly.events(
        document,
        Provenance("table", stamped_at_end=ends, failures_known=ok is not None),
        rows.text(name) if name else assembly.routes(rows, method, url) if url else "values",
        duration,
        stamps,
        tick=tick,
        kind="request" if user or url else "call",
        ok=True if ok is None else ok,
        user=users,
        run=runs if runs is not None and 2 * len(runs.categories) <= len(runs) else None,  # or it only numbers the rows
    )


def _duration_column(rows: Rows, has_both_ends: bool) -> str | None:
    found = [heading for heading in rows.header if _DURATION.fullmatch(split_unit(heading)[0])]
    if not found and has_both_ends:
        return None
    if len(rows.header) == 1:
        return rows.header[0]
    if not found:
        found = [each for each in rows.header if split_unit(each)[1] and split_unit(each)[0] not in _START + _END]
        found = found or [each for each in rows.header if key(each) in _PERHAPS_DURATION[:3]]
        found = [each for each in found if not _holds_timestamps(rows, each)]
    if len(found) == 1:
        return found[0]
    if found:
        rows.document.refuse(
            f"has several columns of durations: {listing(found)}. Choose one, as in {option('duration', found[0])}."
        )
    rows.document.refuse(
        f"is in no known format, and has no column that looks like a duration among {listing(rows.header, 12)}. "
        f"Name one, as in {option('duration', 'COLUMN')}."
    )


def _holds_timestamps(rows: Rows, heading: str) -> bool:
    rows.select(heading)
    first = str(rows[heading][0]).strip() if len(rows) else ""
    on_epoch = re.fullmatch(r"\d+(\.\d+)?", first) and epoch_unit(float(first)) == (
        split_unit(heading)[1] or epoch_unit(float(first)) or 0
    )
    return bool(on_epoch or re.match(r"\d+[-/]\w+[-/]\d", first))


def _durations(rows: Rows, length: str | None, stamps: Times | None, end: str | None) -> tuple[Floats, float]:
    """The durations and their tick."""
    if length is None:
        assert stamps and end
        ends = times(rows, end, split_unit(end)[1])
        rows.refuse_any(end, ends.seconds < stamps.seconds, "That is before the start. Correct or delete the row.")
        return (ends.seconds - stamps.seconds).round(6), min(stamps.tick, ends.tick)
    stated = rows.document.hints.unit
    unit = UNIT_SECONDS[stated] if stated else split_unit(length)[1]
    duration = values.durations(rows, length, unit)
    whole = unit and np.abs(duration / unit - np.rint(duration / unit)).max() < 1e-6
    return duration, unit if unit and whole else 0.0


def _outcomes(rows: Rows, heading: str) -> Any:
    """True for each success, or None if the column says nothing clear."""
    labels = rows.text(heading)
    texts = {text.lower() for text in labels.categories}
    if split_unit(heading)[0] in map(key, _FAILURE):
        return each_label(labels, lambda text: text.lower() in (*MISSING, "false", "no", "0", "0.0"))
    if any(re.match(r"[1-5]\d\d\b", text) for text in texts):
        return each_label(labels, lambda text: bool(re.match(r"[1-3]\d\d\b", text)))
    # A status of 0 is a success as an exit code, but a failure as a flag.
    unclear = texts & {"0", "1"} or not texts <= {*values.TRUE, *values.FALSE}
    if unclear and split_unit(heading)[0] in map(key, _STATUS) and not rows.document.hints.ok:
        message = f"the column {heading!r} is not understood as success or failure, so failures are not counted."
        rows.document.note(
            "hidden_failures", "warning", message, f"Name a true/false column with {option('ok', 'COLUMN')}."
        )
        return None
    return values.flags(rows, heading)
