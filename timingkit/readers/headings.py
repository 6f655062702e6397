"""What people call the columns of a plain table."""

from __future__ import annotations

import re
from typing import NamedTuple

from timingkit.model.units import UNIT_SECONDS

MOST_TITLE_ROWS = 40  # by judgement: how far down a header is looked for
DURATION = re.compile(
    r"(total|request|req|response|http|wall|e2e)?(duration|latency|elapsed(time)?)"
    r"|(response|resp|request|run|exec|execution|total|wall|real|processing|load)time|timetaken|took|rtt|rt|dur"
)
ANOTHER_HEADER = "a header with other columns begins here. Split the file at this line, and give both parts."
PERHAPS_DURATION = ("time", "timing", "value")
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
_NO_UNITS_IN_HEADINGS = ("min", "m", "h", "hour", "day")  # min is more often a minimum
_UNIT_RUN_ON = re.compile(r"(.+?)(ms|us|ns|millis|seconds|secs?)")  # as in latencyms
_MAY_HAVE_UNIT_RUN_ON = (*PERHAPS_DURATION, "1", *START, *END, *STAMP)


class NameAndUnit(NamedTuple):
    name: str
    unit: float | None


def heading_key(heading: str) -> str:
    """Takes a heading's case, spaces and punctuation away."""
    return re.sub(r"[\W_]+", "", heading).lower()


def _heading_words(heading: str) -> list[str]:
    without_camel_case = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return re.findall(r"[^\W_]+", without_camel_case.lower())


def is_statistic(heading: str) -> bool:
    """This holds for such as avg_latency_ms, p95 or "99% Line", but not for max_retries."""
    if re.fullmatch(r"\d\d(\.\d+)? ?%( line)?", heading.lower()):
        return True
    words = _heading_words(heading)
    others = [word for word in words if not _STATISTIC.fullmatch(word)]
    subject = "".join(word for word in others if word not in UNIT_SECONDS and not word.isdecimal())
    is_of_time = subject in ("", "time", "dev", "response", "lat") or bool(DURATION.fullmatch(subject))
    return is_of_time and len(others) < len(words)


def is_per_call(heading: str) -> bool:
    return "per" in _heading_words(heading) or bool(re.search(r"/(op|iter|call)", heading.lower()))


def is_total(heading: str) -> bool:
    return bool(re.search("total|elapsed|batch|sample|sum|cum", heading.lower()))


def split_unit(heading: str) -> NameAndUnit:
    """latency_ms, latencyMs and Latency (ms) all give ("latency", 0.001)."""
    words = _heading_words(heading.rpartition(".")[2] or heading)
    if not words:
        return NameAndUnit("", None)
    first = words[0]
    if len(words) > 1 and first in UNIT_SECONDS and len(first) > 1 and is_per_call(heading):  # such as ns/op
        return NameAndUnit("".join(words[1:]), UNIT_SECONDS[first])
    last = words[-1]
    if last in UNIT_SECONDS and last not in _NO_UNITS_IN_HEADINGS:
        return NameAndUnit("".join(word for word in words[:-1] if word != "in"), UNIT_SECONDS[last])
    if run_on := _UNIT_RUN_ON.fullmatch("".join(words)):
        name, unit = run_on.groups()
        if DURATION.fullmatch(name) or name in _MAY_HAVE_UNIT_RUN_ON:
            return NameAndUnit(name, UNIT_SECONDS[unit])
    return NameAndUnit("".join(words), None)


def names_a_duration(heading: str) -> bool:
    return bool(DURATION.fullmatch(split_unit(heading).name))


def is_one_of(heading: str, aliases: tuple[str, ...]) -> bool:
    return split_unit(heading).name in map(heading_key, aliases)


def is_failure_heading(heading: str) -> bool:
    return bool(_FAILURE.fullmatch(heading_key(heading)) or _FAILURE.fullmatch(split_unit(heading).name))


def is_duration_heading(heading: str) -> bool:
    """Says whether some format takes its durations from such a column, so that its row is a header."""
    name, unit = split_unit(heading)
    is_of_k6_or_ab = heading_key(heading) in ("metricvalue", "ttime")
    return bool(DURATION.fullmatch(name) or (unit and name in END) or is_of_k6_or_ab)
