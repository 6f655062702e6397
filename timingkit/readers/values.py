"""Numbers and durations as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import math
import re
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers.categoricals import each_label
from timingkit.readers.headings import ANOTHER_HEADER, is_duration_heading, is_failure_heading
from timingkit.readers.hints import option
from timingkit.readers.rows import Rows, is_text

_LONGEST_DURATION = 1e12  # seconds: anything longer is a placeholder, or damage
_LONGEST_SPELLING = 100  # characters of a duration with units, which bounds the time that a pattern takes
_TEXTS_FOR_UNITS = 1000  # by judgement: enough different cells to show which units a column uses
_CLOCK_SECONDS = (86400, 3600, 60, 1)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*([a-zµμ]+)\s*")
_CLOCK = re.compile(r"(?:(\d+) days? )?(?:(\d+):)?(\d+):(\d+(?:\.\d+)?)")
# Each pattern finds a number in which only this mark can be the decimal one.
_PROOFS = {
    ".": re.compile(r"(?m),\d+\.|,\d+,|\.\d{1,2}(?!\d)|\.\d{4}|^0?\."),
    ",": re.compile(r"(?m)\.\d+,|\.\d+\.|,\d{1,2}(?!\d)|,\d{4}|^0?,"),
}


def plain_numbers(rows: Rows, heading: str, whole: bool = False) -> Floats | None:
    """Gives the column if it holds only bare numbers, which is the fast way."""
    column = rows[heading]
    if rows.syntax != "typed":
        rows.document.used_hints.add("decimal")
    if pa.types.is_temporal(column.type) or pa.types.is_boolean(column.type):
        return None
    if is_text(column) and rows.document.hints.decimal == ",":
        return None
    with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        values = np.asarray(pc.cast(column, pa.float64(), safe=False), float)
        may_have_grouped_digits = whole and is_text(column) and not np.array_equal(values, np.rint(values))
        if not may_have_grouped_digits:
            return values
    return None


def numbers(rows: Rows, heading: str, whole: bool = False) -> Floats:
    """Gives NaN for a cell that is no number. `whole` says that the format has no fractions, so 1.234 is 1234."""
    if (values := plain_numbers(rows, heading, whole)) is not None:
        return values
    labels = rows.text(heading)
    mark = _decimal_mark(rows, heading, whole)
    return each_label(labels, lambda text: _float_or_nan(_in_standard_form(text, mark)), float)


def durations(
    rows: Rows, heading: str, *, unit: float | None, failed: NDArray[np.bool_], whole: bool = False
) -> Floats:
    """Gives seconds, or NaN for a cell that is no duration. `unit` is for cells that do not carry their own."""
    if pa.types.is_duration(rows[heading].type):
        seconds = np.asarray(rows[heading]) / np.timedelta64(1, "s")
        uses_unit = False
    elif (counts := plain_numbers(rows, heading, whole)) is not None:
        if not unit:
            _refuse_no_unit(rows, heading)
        seconds = scaled(counts, unit)
        uses_unit = True
    else:
        seconds, uses_unit = _written_durations(rows, heading, unit, whole)
    document = rows.document
    if document.conventions.durations_use_given_unit is None:
        document.conventions.durations_use_given_unit = uses_unit
    if document.hints.unit and not document.conventions.durations_use_given_unit:
        document.refuse(f"gives {heading!r} with its own unit. Leave out {option('unit', document.hints.unit)}.")
    return only_durations(rows, heading, seconds, failed, "A duration must be a number, zero or more.")


def _written_durations(rows: Rows, heading: str, unit: float | None, whole: bool) -> tuple[Floats, bool]:
    """Reads cells that may have units or grouped digits. It also says whether `unit` has any bearing on them."""
    labels = rows.text(heading)
    mark = _decimal_mark(rows, heading, whole)
    _refuse_another_header(rows, heading, labels)
    texts = [_in_standard_form(text, mark) for text in labels.categories]
    bare = np.array(list(map(_float_or_nan, texts)), float)
    if not unit and np.nan_to_num(bare).any():
        _refuse_no_unit(rows, heading)
    spelt = [
        _spelt_duration(text) if math.isnan(number) else math.nan for text, number in zip(texts, bare, strict=True)
    ]
    seconds = np.fmax(scaled(bare, unit or 1.0), spelt).take(labels.codes)
    own_units = {
        UNIT_SECONDS.get(name)
        for text in texts[:_TEXTS_FOR_UNITS]
        for _, name in _WITH_UNIT.findall(text[:_LONGEST_SPELLING])
    }
    has_bare_numbers = not np.isnan(bare).all()
    return seconds, bool(unit in own_units or has_bare_numbers or np.isnan(seconds).all())


def _refuse_another_header(rows: Rows, heading: str, labels: pd.Categorical) -> None:
    """The rows below another header would be read by the wrong columns."""

    def is_heading(text: str) -> bool:
        if not text[:1].isalpha():
            return False
        return is_duration_heading(text) or (text in rows.header and not is_failure_heading(text))

    found = each_label(labels, is_heading)
    if found.any():
        rows.document.refuse_at(rows.place(int(found.argmax())), ANOTHER_HEADER)


def is_duration(seconds: Floats) -> NDArray[np.bool_]:
    return (seconds >= 0) & (seconds < _LONGEST_DURATION)


def only_durations(rows: Rows, heading: str, seconds: Any, failed: NDArray[np.bool_], advice: str) -> Floats:
    """Tools write such as -1 or "timeout" for a failure that has no duration, so there it is no fault."""
    bad = ~is_duration(seconds)
    rows.mark(heading, bad & ~failed, advice)
    return np.where(bad, np.nan, seconds) if bad.any() else np.asarray(seconds, float)


def scaled(values: Any, unit: float) -> Any:
    return values / round(1 / unit) if unit < 1 else values * unit  # 9 / 1000 is 0.009, but 9 * 0.001 is not


def _refuse_no_unit(rows: Rows, heading: str) -> NoReturn:
    column = f"column {heading}" if heading.isdecimal() else repr(heading)
    rows.document.refuse(f"does not say what unit {column} is in. Pass {option('unit', 'ms')}: ns, us, ms or s.")


def _float_or_nan(text: str) -> float:
    return float(text) if re.fullmatch(_NUMBER, text) else math.nan


def _spelt_duration(text: str) -> float:
    """Reads such as 12.3ms, 1m2.5s or 0:00:01.25."""
    if clock := _CLOCK.fullmatch(text):
        return sum(float(part or 0) * size for part, size in zip(clock.groups(), _CLOCK_SECONDS, strict=True))
    parts = _WITH_UNIT.findall(text) if len(text) < _LONGEST_SPELLING else []
    if not parts or _WITH_UNIT.sub("", text):
        return math.nan
    return float(sum(scaled(float(number), UNIT_SECONDS.get(unit, math.nan)) for number, unit in parts))


def _in_standard_form(text: str, mark: str) -> str:
    """Rewrites a number with a decimal point, and without grouping. `mark` is its own decimal mark."""
    grouping = "." if mark == "," else ","
    text = re.sub(rf"(?<=\d)[{grouping}\s'\u2019](?=\d{{3}}(?!\d)|\d\d,\d{{3}})", "", text.lower().lstrip("'"))
    if grouping in text:
        return "not a number"
    return text.replace(mark, ".").replace("\u2212", "-")


def _decimal_mark(rows: Rows, heading: str, whole: bool) -> str:
    column = rows.document.conventions.columns[heading]
    if known := rows.document.hint("decimal") or column.decimal_mark:
        return known
    labels = rows.text(heading)
    cells = "\n".join(labels.categories)
    for mark, proof in _PROOFS.items():
        if proof.search(cells):
            column.decimal_mark = mark
            return mark
    if whole:  # Whatever mark the cells have groups their digits.
        return "," if "." in cells else "."
    has_comma = each_label(labels, lambda text: bool(re.search(r"\d,\d", text)))
    if not has_comma.any():
        return "."
    if rows.syntax != ";":  # Spreadsheets delimit with semicolons where the comma marks decimals.
        advice = f"The comma could mark decimals or thousands. Pass {option('decimal', ',')}, or . for thousands."
        rows.refuse_cell(heading, int(has_comma.argmax()), advice)
    return ","
