"""Whether each row succeeded, from the flags, statuses and errors that a table has."""

from __future__ import annotations

import http
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from timingkit.findings import catalogue
from timingkit.readers.headings import is_failure_heading, is_one_of
from timingkit.readers.hints import option
from timingkit.readers.rows import MISSING, Rows, counts_of, each_label, key

_TRUE = frozenset("true t yes y 1 1.0 ok pass passed success succeeded successful wahr vrai verdadero".split())  # noqa: SIM905
_FALSE = frozenset("false f no n 0 0.0 ko fail failed failure error err timeout falsch faux falso".split())  # noqa: SIM905
_GRPC_FAILURES = frozenset(
    "cancelled canceled unknown invalidargument deadlineexceeded notfound alreadyexists permissiondenied "  # noqa: SIM905
    "resourceexhausted failedprecondition aborted outofrange unimplemented internal unavailable dataloss "
    "unauthenticated timedout".split()
)
_NO_ERROR = frozenset(
    (
        *MISSING,
        "false",
        "f",
        "no",
        "n",
        "0",
        "0.0",
        "ok",
        "success",
        "no error",
        "{}",
        "[]",
        "nil",
        "<nil>",
        "falsch",
        "faux",
        "falso",
    )
)
ZERO_IS_SUCCESS = (
    "exit_code",
    "exit_status",
    "exit",
    "exit_val",
    "exit_value",
    "retcode",
    "return_code",
    "rc",
    "grpc_status",
    "grpc_code",
    "grpc_status_code",
)
_HTTP_CODES = {int(each) for each in http.HTTPStatus if each >= 200} | set(range(400, 600))
_CODE = re.compile(r"(-?[0-9]{1,10})(?:\.0+)?(?:\s|$)")
_LONGEST_ERROR = 80


def flags(rows: Rows, heading: str) -> NDArray[np.bool_]:
    labels = rows.text(heading)
    rows.mark(heading, ~each_label(labels, is_flag), "It must be true or false.")
    return each_label(labels, is_true)


def _word(text: str) -> bool | None:
    if text.lower() in _TRUE:
        return True
    return False if text.lower() in _FALSE or key(text) in _GRPC_FAILURES else None


def is_true(text: str) -> bool:
    return bool(_word(text))


def _code(text: str) -> int | None:
    return int(found[1]) if (found := _CODE.match(re.sub(r"(?i)^([1-5])xx$", r"\g<1>00", text))) else None


def is_good_status(text: str, lowest: int = 100) -> bool:
    """Of an HTTP status, or of a word in its place."""
    return is_true(text) if (code := _code(text)) is None else lowest <= code < 400


def good_statuses(rows: Rows, heading: str, lowest: int) -> NDArray[np.bool_]:
    """For a format that has nothing but HTTP statuses there."""
    labels = rows.text(heading)
    rows.mark(heading, each_label(labels, lambda text: _code(text) is None), "It must be an HTTP status, such as 200.")
    return each_label(labels, lambda text: is_good_status(text, lowest))


def no_errors(rows: Rows, heading: str) -> NDArray[np.bool_]:
    return each_label(rows.text(heading), lambda text: text.lower() in _NO_ERROR)


def error_name(text: str) -> str | None:
    """The end of a message, which holds its cause and seldom an address."""
    says_nothing = text.lower() in _NO_ERROR or text.lower() in _TRUE
    return (
        None
        if says_nothing
        else re.sub(r"\?\S+", "", text.partition("\n")[0].rpartition(": ")[2])[:_LONGEST_ERROR] or None
    )


def is_flag(text: str) -> bool:
    return _word(text) is not None


def of_columns(rows: Rows, headings: Sequence[str], is_named: bool) -> Any:
    """A row fails if any of these says so. None if none says anything clear. `is_named` is for the caller's choice."""
    found = []
    for place, heading in enumerate(headings):
        if is_failure_heading(heading):
            found.append(no_errors(rows, heading))
            continue
        # The first piece that shows what kind of column it is settles that.
        decisions = rows.document.notes.decisions
        kind = decisions["outcome", heading] = decisions.get(("outcome", heading)) or _kind(rows, heading, is_named)
        if place and kind != "words" and not is_one_of(heading, ZERO_IS_SUCCESS):
            continue  # beside a status, a column such as "code" may be anything
        if kind == "http":
            found.append(each_label(rows.text(heading), is_good_status))
        elif kind == "exit code":
            found.append(each_label(rows.text(heading), lambda text: _code(text) == 0 or text.lower() == "ok"))
            if place:  # not every request is a gRPC call
                found[-1] |= rows.missing(heading)
            if not is_one_of(heading, ZERO_IS_SUCCESS):
                rows.document.note(catalogue.EXIT_CODES, heading=heading, option=option("ok", "COLUMN"))
        elif kind == "failures alone":
            found.append(~each_label(rows.text(heading), lambda text: _word(text) is False))
        elif kind:
            found.append(flags(rows, heading))
        elif not rows.missing(heading).all():
            rows.document.note(catalogue.UNCLEAR_OUTCOMES, heading=heading, option=option("ok", "COLUMN"))
    return np.logical_and.reduce(found) if found else None


def _kind(rows: Rows, heading: str, is_named: bool) -> str | None:
    texts = set(counts_of(rows.text(heading)))
    stated = {text for text in texts if text.lower() not in MISSING}
    codes = {code for code in map(_code, stated) if code is not None}
    if not stated:
        return None
    if is_one_of(heading, ZERO_IS_SUCCESS):
        return "exit code"
    if codes & _HTTP_CODES or key(heading) == "httpstatus" or codes == {101}:
        return "http"
    may_be_flags = is_named or not is_one_of(
        heading, ("status", "status_code", "response_code", "code", "result", "outcome")
    )
    # Among 0 and 1 alone, 0 is a success as an exit code, but a failure as a flag.
    if 0 in codes and None not in map(_code, stated) and (codes - {0, 1} or (key(heading) == "code" and not is_named)):
        return "exit code"
    if may_be_flags and stated != texts and all(_word(text) is False for text in stated):
        return "failures alone"
    return "flags" if may_be_flags else "words" if not codes and None not in map(_word, texts) else None
