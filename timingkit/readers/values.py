"""Numbers, durations and flags as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import math
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers.document import option
from timingkit.readers.rows import Rows, each_label, is_text

TRUE = (
    "true",
    "t",
    "yes",
    "y",
    "1",
    "1.0",
    "ok",
    "pass",
    "passed",
    "success",
    "succeeded",
    "wahr",
    "vrai",
    "verdadero",
)
FALSE = (
    "false",
    "f",
    "no",
    "n",
    "0",
    "0.0",
    "ko",
    "fail",
    "failed",
    "failure",
    "error",
    "timeout",
    "falsch",
    "faux",
    "falso",
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*([a-zµμ]+)\s*")
_CLOCK = re.compile(r"(?:(\d+) days? )?(?:(\d+):)?(\d+):(\d+(?:\.\d+)?)")


def plain_numbers(rows: Rows, heading: str, whole: bool = False) -> Floats | None:
    """The column, if it holds only bare numbers."""
    column = rows[heading]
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
    labels, mark = rows.text(heading), _decimal_mark(rows, heading, whole)
    return each_label(labels, lambda text: _number(_standard(text, mark)), float)


def durations(rows: Rows, heading: str, unit: float | None, whole: bool = False) -> Floats:
    """Seconds. `unit` is for cells that do not carry their own."""
    if pa.types.is_duration(rows[heading].type):
        values = np.asarray(rows[heading]) / np.timedelta64(1, "s")
    elif (counts := plain_numbers(rows, heading, whole)) is not None:
        values = scaled(counts, unit or _refuse_no_unit(rows, heading))
    else:
        labels, mark = rows.text(heading), _decimal_mark(rows, heading, whole)

        def seconds(text: str) -> float:
            bare = _number(text := _standard(text, mark))
            return (
                _spelt_duration(text)
                if math.isnan(bare)
                else bare and scaled(bare, unit or _refuse_no_unit(rows, heading))
            )

        values = each_label(labels, seconds, float)
    rows.refuse_any(
        heading,
        ~((values >= 0) & (values < 1e12)),
        "A duration must be a number, zero or more. Correct or delete the row.",
    )
    return np.asarray(values, float)


def scaled(values: Any, unit: float) -> Any:
    return values / round(1 / unit) if unit < 1 else values * unit  # 9 / 1000 is 0.009, but 9 * 0.001 is not


def _refuse_no_unit(rows: Rows, heading: str) -> float:
    rows.document.refuse(f"does not say what unit {heading!r} is in. Pass {option('unit', 'ms')}: ns, us, ms or s.")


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
    if rows.document.hints.decimal:
        return rows.document.hints.decimal
    labels = rows.text(heading)
    cells = "\n".join(labels.categories)
    if re.search(r"(?m),\d+\.|,\d+,|\.\d{1,2}(?!\d)|\.\d{4}|^0?\.", cells):
        return "."
    if re.search(r"(?m)\.\d+,|\.\d+\.|,\d{1,2}(?!\d)|,\d{4}|^0?,", cells):
        return ","
    if whole:
        return "," if "." in cells else "."
    if "," in cells and rows.layout != ";":
        advice = f"The comma could mark decimals or thousands. Pass {option('decimal', ',')}, or . for thousands."
        rows.refuse_any(heading, each_label(labels, lambda text: "," in text), advice)
    return "," if "," in cells else "."


def flags(rows: Rows, heading: str) -> NDArray[np.bool_]:
    labels = rows.text(heading)
    rows.refuse_any(
        heading, each_label(labels, lambda text: text.lower() not in TRUE + FALSE), "It must be true or false."
    )
    return each_label(labels, lambda text: text.lower() in TRUE)


def good_statuses(rows: Rows, heading: str, lowest: int = 100) -> NDArray[np.bool_]:
    status = numbers(rows, heading, whole=True)
    rows.refuse_any(heading, np.isnan(status), "It must be an HTTP status, such as 200.")
    return (status >= lowest) & (status < 400)
