"""What people call the columns of a plain table."""

from __future__ import annotations

import re

from timingkit.model.units import UNIT_SECONDS
from timingkit.readers.rows import key

DURATION = re.compile(
    r"(total|request|req|response|http|wall|e2e)?(duration|latency|elapsed(time)?)"
    r"|(response|resp|request|run|exec|execution|total|wall|real|processing|load)time|timetaken|took|rtt|rt|dur"
)
ANOTHER_HEADER = "a header with other columns begins here. Split the file at this line, and give both parts."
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
STATUS = ("status", "status_code", "response_code", "http_status", "http_status_code", "code", "result", "outcome")
_FAILURE = re.compile(
    r"(is|has)?(failed|failure|errors?|err|exception|timedout|timeout)(message|msg|type|code|name|reason|class|kind|count)?"
)
ITERATIONS = (
    "iterations",
    "iters",
    "iteration_count",
    "num_iterations",
    "n_iterations",
    "n_iter",
    "loops",
    "inner_loops",
    "batch_size",
)
PERHAPS_ITERATIONS = (
    "calls",
    "ncalls",
    "num_calls",
    "count",
    "n",
    "ops",
    "operations",
    "reps",
    "repetitions",
    "number",
)
_STATISTIC = re.compile(
    r"avg|average|mean|median|med|min|max|minimum|maximum|std|stdev|stddev|percentile|p\d{2,4}|\d\dth"
)


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def is_statistic(heading: str) -> bool:
    """Such as avg_latency_ms or p95, but not max_retries."""
    words = _words(heading)
    rest = "".join(
        word for word in words if not (_STATISTIC.fullmatch(word) or word in UNIT_SECONDS or word.isdecimal())
    )
    is_of_time = rest in ("", "time", "dev", "response", "lat") or DURATION.fullmatch(rest)
    return bool(
        (is_of_time and any(map(_STATISTIC.fullmatch, words)))
        or re.fullmatch(r"\d\d(\.\d+)? ?%( line)?", heading.lower())
    )


def is_per_call(heading: str) -> bool:
    return "per" in _words(heading) or bool(re.search(r"/(op|iter|call)", heading.lower()))


def is_total(heading: str) -> bool:
    return bool(re.search("total|elapsed|batch|sample|sum|cum", heading.lower()))


def split_unit(heading: str) -> tuple[str, float | None]:
    """A heading's name and unit: latency_ms, latencyMs and Latency (ms) all give ("latency", 0.001)."""
    words = _words(heading.rpartition(".")[2] or heading)
    if len(words) > 1 and words[0] in UNIT_SECONDS and len(words[0]) > 1 and is_per_call(heading):  # such as ns/op
        return "".join(words[1:]), UNIT_SECONDS[words[0]]
    if (
        words and words[-1] in UNIT_SECONDS and words[-1] not in ("min", "m", "h", "hour", "day")
    ):  # min is more often a minimum
        return "".join(word for word in words[:-1] if word != "in"), UNIT_SECONDS[words[-1]]
    joined = re.fullmatch(r"(.+?)(ms|us|ns|millis|seconds|secs?)", "".join(words))
    if joined and (DURATION.fullmatch(joined[1]) or joined[1] in PERHAPS_DURATION + START + END + STAMP):
        return joined[1], UNIT_SECONDS[joined[2]]
    return "".join(words), None


def is_one_of(heading: str, aliases: tuple[str, ...]) -> bool:
    return split_unit(heading)[0] in map(key, aliases)


def is_failure_heading(heading: str) -> bool:
    return bool(_FAILURE.fullmatch(key(heading)) or _FAILURE.fullmatch(split_unit(heading)[0]))


def is_duration_heading(heading: str) -> bool:
    name, unit = split_unit(heading)
    return bool(DURATION.fullmatch(name) or (unit and name in END)) or key(heading) in ("metricvalue", "ttime")
