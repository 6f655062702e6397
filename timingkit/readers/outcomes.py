"""Whether each row succeeded, from the flags, statuses and errors that a table has."""

from __future__ import annotations

import http
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from timingkit.findings import catalogue
from timingkit.readers.categoricals import counts_of, each_label
from timingkit.readers.conventions import OutcomeKind
from timingkit.readers.headings import heading_key, is_failure_heading, is_one_of
from timingkit.readers.hints import option
from timingkit.readers.rows import MISSING, Rows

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
_LONGEST_ERROR = 80  # characters of an error's name
LOWEST_HTTP_STATUS = 100
LOWEST_FINAL_HTTP_STATUS = 200
_LOWEST_HTTP_FAILURE = 400
_SWITCHING_PROTOCOLS = 101  # A log of WebSockets has no other status.
_NEVER_FLAGS = ("status", "status_code", "response_code", "code", "result", "outcome")


def flags(rows: Rows, heading: str) -> NDArray[np.bool_]:
    labels = rows.text(heading)
    rows.mark(heading, ~each_label(labels, is_flag), "It must be true or false.")
    return each_label(labels, is_true)


def _truth_of(text: str) -> bool | None:
    if text.lower() in _TRUE:
        return True
    if text.lower() in _FALSE or heading_key(text) in _GRPC_FAILURES:
        return False
    return None


def is_true(text: str) -> bool:
    return bool(_truth_of(text))


def _status_code(text: str) -> int | None:
    """A class of statuses, such as 5xx, stands for its first."""
    found = _CODE.match(re.sub(r"(?i)^([1-5])xx$", r"\g<1>00", text))
    return int(found[1]) if found else None


def is_good_status(text: str, lowest: int = LOWEST_HTTP_STATUS) -> bool:
    """Takes an HTTP status, or a word in its place."""
    code = _status_code(text)
    return is_true(text) if code is None else lowest <= code < _LOWEST_HTTP_FAILURE


def good_statuses(rows: Rows, heading: str, lowest: int) -> NDArray[np.bool_]:
    """Reads a column in which the format has nothing but HTTP statuses."""
    labels = rows.text(heading)
    rows.mark(
        heading, each_label(labels, lambda text: _status_code(text) is None), "It must be an HTTP status, such as 200."
    )
    return each_label(labels, lambda text: is_good_status(text, lowest))


def _have_no_error(rows: Rows, heading: str) -> NDArray[np.bool_]:
    return each_label(rows.text(heading), lambda text: text.lower() in _NO_ERROR)


def error_name(text: str) -> str | None:
    """Gives the end of a message, which holds its cause and seldom an address."""
    if text.lower() in _NO_ERROR or text.lower() in _TRUE:
        return None
    first_line = text.partition("\n")[0]
    cause = first_line.rpartition(": ")[2]
    without_query = re.sub(r"\?\S+", "", cause)
    return without_query[:_LONGEST_ERROR] or None


def is_flag(text: str) -> bool:
    return _truth_of(text) is not None


def of_columns(rows: Rows, headings: Sequence[str], is_named: bool) -> Any:
    """Says which rows succeeded by all these columns. It gives None if no column says anything clear.

    The first column is the main one. `is_named` says that the caller chose it.
    """
    by_column = [
        _of_column(rows, heading, is_main=position == 0, is_named=is_named) for position, heading in enumerate(headings)
    ]
    clear = [ok for ok in by_column if ok is not None]
    return np.logical_and.reduce(clear) if clear else None


def _of_column(rows: Rows, heading: str, is_main: bool, is_named: bool) -> NDArray[np.bool_] | None:
    if is_failure_heading(heading):
        return _have_no_error(rows, heading)
    column = rows.document.conventions.columns[heading]
    if column.outcome_kind is None:
        column.outcome_kind = _infer_kind(rows, heading, is_named)
    kind = column.outcome_kind
    if not (is_main or kind is OutcomeKind.WORD or is_one_of(heading, ZERO_IS_SUCCESS)):
        return None  # Beside a status, a column such as "code" may be anything.
    if kind is OutcomeKind.HTTP_STATUS:
        return each_label(rows.text(heading), is_good_status)
    if kind is OutcomeKind.EXIT_CODE:
        return _of_exit_codes(rows, heading, is_main)
    if kind is OutcomeKind.FAILURES_ONLY:
        return each_label(rows.text(heading), lambda text: _truth_of(text) is not False)
    if kind in (OutcomeKind.FLAG, OutcomeKind.WORD):
        return flags(rows, heading)
    if not rows.missing(heading).all():
        rows.document.note(catalogue.UNCLEAR_OUTCOMES, heading=heading, option=option("ok", "COLUMN"))
    return None


def _of_exit_codes(rows: Rows, heading: str, is_main: bool) -> NDArray[np.bool_]:
    ok = each_label(rows.text(heading), lambda text: _status_code(text) == 0 or text.lower() == "ok")
    if not is_main:  # Not every request is a gRPC call.
        ok |= rows.missing(heading)
    if not is_one_of(heading, ZERO_IS_SUCCESS):
        rows.document.note(catalogue.EXIT_CODES, heading=heading, option=option("ok", "COLUMN"))
    return ok


def _infer_kind(rows: Rows, heading: str, is_named: bool) -> OutcomeKind | None:
    texts = set(counts_of(rows.text(heading)))
    stated = {text for text in texts if text.lower() not in MISSING}
    if not stated:
        return None
    if is_one_of(heading, ZERO_IS_SUCCESS):
        return OutcomeKind.EXIT_CODE
    parsed = set(map(_status_code, stated))
    codes = parsed - {None}
    if codes & _HTTP_CODES or heading_key(heading) == "httpstatus" or codes == {_SWITCHING_PROTOCOLS}:
        return OutcomeKind.HTTP_STATUS
    # Among 0 and 1 alone, 0 is a success as an exit code, but a failure as a flag.
    cannot_be_flags = bool(codes - {0, 1}) or (heading_key(heading) == "code" and not is_named)
    if 0 in codes and None not in parsed and cannot_be_flags:
        return OutcomeKind.EXIT_CODE
    if is_named or not is_one_of(heading, _NEVER_FLAGS):
        has_blanks = stated != texts
        if has_blanks and all(_truth_of(text) is False for text in stated):
            return OutcomeKind.FAILURES_ONLY
        return OutcomeKind.FLAG
    if not codes and all(map(is_flag, texts)):
        return OutcomeKind.WORD
    return None
