"""What people call the columns of a plain table."""

from __future__ import annotations

import re

from timingkit.model.units import UNIT_SECONDS
from timingkit.readers.rows import key

DURATION = re.compile(
    r"(total|request|req|response|http|wall|e2e)?(duration|latency|elapsed(time)?)"
    r"|(response|resp|request|run|exec|execution|total|wall|real|processing|load)time|timetaken|took|rtt|rt|dur"
)
PERHAPS_DURATION = ("time", "timing", "value", "", "1")
START = ("start", "starttime", "started", "startedat", "begin", "starttimestamp", "startts", "sent", "sentat")
END = (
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
STAMP = ("timestamp", "ts", "datetime", "time", "date", "t", "epoch", "when", "createdat")
NAME = (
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
SUCCESS = ("ok", "success", "succeeded", "successful", "passed", "is_success")
STATUS = ("status", "status_code", "response_code", "http_status", "code", "result", "outcome")
FAILURE = ("failed", "error", "is_error", "failure", "exception")


def split_unit(heading: str) -> tuple[str, float | None]:
    """A heading's name and unit: latency_ms, latencyMs and Latency (ms) all give ("latency", 0.001)."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.rpartition(".")[2] or heading).lower())
    if (
        words and words[-1] in UNIT_SECONDS and words[-1] not in ("min", "m", "h", "hour", "day")
    ):  # min is more often a minimum
        return "".join(word for word in words[:-1] if word != "in"), UNIT_SECONDS[words[-1]]
    joined = re.fullmatch(r"(.+?)(ms|us|ns|millis|seconds|secs?)", "".join(words))
    if joined and (DURATION.fullmatch(joined[1]) or joined[1] in PERHAPS_DURATION + START + END + STAMP):
        return joined[1], UNIT_SECONDS[joined[2]]
    return "".join(words), None


def is_duration_heading(heading: str) -> bool:
    return bool(DURATION.fullmatch(split_unit(heading)[0])) or key(heading) in ("metricvalue", "ttime")
