"""Numbers and durations as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import math
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers.headings import ANOTHER_HEADER, is_duration_heading, is_failure_heading
from timingkit.readers.hints import option
from timingkit.readers.rows import Rows, each_label, is_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*([a-zµμ]+)\s*")
_CLOCK = re.compile(r"(?:(\d+) days? )?(?:(\d+):)?(\d+):(\d+(?:\.\d+)?)")
_PROOFS = {
    ".": re.compile(r"(?m),\d+\.|,\d+,|\.\d{1,2}(?!\d)|\.\d{4}|^0?\."),
    ",": re.compile(r"(?m)\.\d+,|\.\d+\.|,\d{1,2}(?!\d)|,\d{4}|^0?,"),
}


def plain_numbers(rows: Rows, heading: str, whole: bool = False) -> Floats | None:
    """The column, if it holds only bare numbers."""
    column = rows[heading]
    if rows.layout != "typed":
        rows.document.hint("decimal")
    if pa.types.is_temporal(column.type) or pa.types.is_boolean(column.type):
        return None
    if is_text(column) and rows.document.hints.decimal == ",":
        return None
    with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        values = np.asarray(pc.cast(column, pa.float64(), safe=False), float)
        if not whole or not is_text(column) or np.array_equal(values, np.rint(values)):
            return values
    return None


def numbers(rows: Rows, heading: str, whole: bool = False) -> Floats:
    """NaN where a cell is no number. `whole` says that the format has no fractions, so 1.234 is a thousand."""
    if (values := plain_numbers(rows, heading, whole)) is not None:
        return values
    labels = rows.text(heading)
    mark = _decimal_mark(rows, heading, whole)
    return each_label(labels, lambda text: _number(_standard(text, mark)), float)


def durations(
    rows: Rows, heading: str, unit: float | None, whole: bool = False, failed: NDArray[np.bool_] | bool = False
) -> Floats:
    """Seconds, or NaN for a cell that is no duration. `unit` is for cells that do not carry their own."""
    has_use_for_unit = True
    if pa.types.is_duration(rows[heading].type):
        values = np.asarray(rows[heading]) / np.timedelta64(1, "s")
        has_use_for_unit = False
    elif (counts := plain_numbers(rows, heading, whole)) is not None:
        values = scaled(counts, unit or _refuse_no_unit(rows, heading))
    else:
        labels = rows.text(heading)
        mark = _decimal_mark(rows, heading, whole)
        _refuse_another_header(rows, heading, labels)
        texts = [_standard(text, mark) for text in labels.categories]
        bare = np.array(list(map(_number, texts)), float)
        if not unit and np.nan_to_num(bare).any():
            _refuse_no_unit(rows, heading)
        spelt = [
            _spelt_duration(text) if math.isnan(number) else math.nan for text, number in zip(texts, bare, strict=True)
        ]
        values = np.fmax(scaled(bare, unit or 1.0), spelt).take(labels.codes)
        own_units = {UNIT_SECONDS.get(each) for text in texts[:1000] for _, each in _WITH_UNIT.findall(text[:100])}
        has_use_for_unit = unit in own_units or not np.isnan(bare).all() or np.isnan(values).all()
    if rows.document.hints.unit and not rows.document.settled("uses unit", lambda: has_use_for_unit):
        rows.document.refuse(
            f"gives {heading!r} with its own unit. Leave out {option('unit', rows.document.hints.unit)}."
        )
    return only_durations(rows, heading, values, failed, "A duration must be a number, zero or more.")


def _refuse_another_header(rows: Rows, heading: str, labels: pd.Categorical) -> None:
    """The rows below it would be read by the wrong columns."""

    def is_heading(text: str) -> bool:
        return text[:1].isalpha() and (
            is_duration_heading(text) or (text in rows.header and not is_failure_heading(text))
        )

    if (found := each_label(labels, is_heading)).any():
        rows.document.refuse_at(rows.place(int(found.argmax())), ANOTHER_HEADER)


def only_durations(rows: Rows, heading: str, values: Any, failed: NDArray[np.bool_] | bool, advice: str) -> Floats:
    """Tools write such as -1 or "timeout" for a failure that has no duration, so there it is no fault."""
    bad = ~((values >= 0) & (values < 1e12))
    rows.mark(heading, bad & np.logical_not(failed), advice)
    return np.where(bad, np.nan, values) if bad.any() else np.asarray(values, float)


def scaled(values: Any, unit: float) -> Any:
    return values / round(1 / unit) if unit < 1 else values * unit  # 9 / 1000 is 0.009, but 9 * 0.001 is not


def _refuse_no_unit(rows: Rows, heading: str) -> float:
    column = f"column {heading}" if heading.isdecimal() else repr(heading)
    rows.document.refuse(f"does not say what unit {column} is in. Pass {option('unit', 'ms')}: ns, us, ms or s.")


def _number(text: str) -> float:
    return float(text) if re.fullmatch(_NUMBER, text) else math.nan


def _spelt_duration(text: str) -> float:
    """Such as 12.3ms, 1m2.5s or 0:00:01.25."""
    if clock := _CLOCK.fullmatch(text):
        return sum(float(part or 0) * size for part, size in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    parts = _WITH_UNIT.findall(text) if len(text) < 100 else []
    if not parts or _WITH_UNIT.sub("", text):
        return math.nan
    return float(sum(scaled(float(number), UNIT_SECONDS.get(unit, math.nan)) for number, unit in parts))


def _standard(text: str, mark: str) -> str:
    grouping = "." if mark == "," else ","
    text = re.sub(rf"(?<=\d)[{grouping}\s'\u2019](?=\d{{3}}(?!\d)|\d\d,\d{{3}})", "", text.lower().lstrip("'"))
    if grouping in text:
        return "not a number"
    return text.replace(mark, ".").replace("\u2212", "-")


def _decimal_mark(rows: Rows, heading: str, whole: bool) -> str:
    decisions = rows.document.notes.decisions
    if mark := rows.document.hint("decimal") or decisions.get(("decimal mark", heading)):
        return str(mark)
    labels = rows.text(heading)
    cells = "\n".join(labels.categories)
    for mark, proof in _PROOFS.items():
        if proof.search(cells):
            decisions["decimal mark", heading] = mark
            return mark
    if whole:
        return "," if "." in cells else "."
    has_comma = each_label(labels, lambda text: bool(re.search(r"\d,\d", text)))
    if has_comma.any() and rows.layout != ";":
        advice = f"The comma could mark decimals or thousands. Pass {option('decimal', ',')}, or . for thousands."
        rows.refuse_cell(heading, int(has_comma.argmax()), advice)
    return "," if has_comma.any() else "."
