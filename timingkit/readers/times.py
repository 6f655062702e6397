"""Timestamps: epoch numbers in any unit, and dates in any common spelling."""

from __future__ import annotations

import contextlib
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from timingkit.estimators.checks import Floats
from timingkit.model import catalogue
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import values
from timingkit.readers.document import option
from timingkit.readers.rows import Rows

_EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")  # or a date far from it would overflow as nanoseconds
_STRAY_SECONDS = 4e8
_EPOCH_RANGE = (4.7e8, 4.1e9)  # 1985 to 2100
_STEPS, _FLOAT_ERROR = (86400, 60, 1, 0.001), 2e-6  # a float holds an epoch time to a quarter of a microsecond
_STAMP_ERROR = 0.002  # two stamps, each rounded to a millisecond
_DAY_AND_MONTH = re.compile(r"^(\d{1,2})([/.-])(\d{1,2})\2\d{2,4}")


class Times(NamedTuple):
    seconds: Floats
    tick: float


def times(rows: Rows, heading: str, unit: float | None = None) -> Times:
    """`unit` is for numbers too small to be on the Unix epoch."""
    if pa.types.is_timestamp(rows[heading].type):
        seconds = _since_epoch(pd.to_datetime(rows[heading].to_pandas(), utc=True))
    elif (counts := values.plain_numbers(rows, heading)) is not None:
        seconds = _from_numbers(rows, heading, counts, unit)
    elif re.fullmatch(r"'?[-+\d.,'\s]+(e\+?\d+)?", first := str(rows[heading][0]), re.IGNORECASE) and not (
        _DAY_AND_MONTH.match(first.strip()) or re.search(r"\d-\d", first)
    ):
        seconds = _from_numbers(rows, heading, values.numbers(rows, heading), unit)
    else:
        seconds = _from_dates(rows, heading)
    rows.refuse_any(heading, ~np.isfinite(seconds), "That is not a time. Write epoch time, or 2024-03-01 14:05:09.250.")
    sample = seconds[:10_000]
    steps = (step for step in _STEPS if np.abs(sample - step * np.rint(sample / step)).max() < _FLOAT_ERROR)
    return Times(seconds, float(next(steps, 0.0)))


def epoch_unit(size: float) -> float | None:
    """The unit in which a number of this size is a date between 1985 and 2100."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if _EPOCH_RANGE[0] < size * unit < _EPOCH_RANGE[1]), None)


def _from_numbers(rows: Rows, heading: str, counts: Floats, unit: float | None) -> Floats:
    stated = rows.document.hints.time_unit
    on_epoch = epoch_unit(float(np.fmax.reduce(counts[:1000])))
    if on_epoch and not stated and not np.ptp(counts) * on_epoch < _STRAY_SECONDS:
        stray = np.abs(counts * on_epoch - np.nanmedian(counts[:1000]) * on_epoch) > _STRAY_SECONDS
        if stray.mean() < 0.5:
            rows.refuse_any(heading, stray, "That is many years from the other rows. Correct or delete the row.")
    if not (unit := UNIT_SECONDS[stated] if stated else on_epoch or unit):
        rows.document.note(catalogue.TIME_UNIT, heading=heading, option=option("time_unit", "s"))
    return np.asarray(values.scaled(counts, unit or 1.0))


def _from_dates(rows: Rows, heading: str) -> Floats:
    labels = rows.text(heading)
    texts = pd.Series(labels.categories, dtype=object)
    with contextlib.suppress(ValueError):
        return _since_epoch(pd.to_datetime(texts, format="ISO8601", utc=True)).take(labels.codes)
    texts = (
        texts.str.strip("[]").str.replace(r"(?<=/\d{4}):", " ", regex=True).str.replace(r"(?<=:\d\d),", ".", regex=True)
    )
    order = rows.document.hints.date_order
    pairs = {match.groups() for text in texts if (match := _DAY_AND_MONTH.match(text))}
    if pairs and not order:
        day_first = any(int(first) > 12 or mark == "." for first, mark, _ in pairs)
        # Within a single day the order makes no difference to any figure.
        if not day_first and len(pairs) > 1 and all(int(second) <= 12 for _, _, second in pairs):
            rows.refuse_cell(
                heading, 0, f"Day and month could be either way round. Pass {option('date_order', 'dmy')}, or mdy."
            )
        order = "dmy" if day_first else "mdy"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns when it has to parse each date by itself
        options: dict[str, Any] = {"dayfirst": bool(pairs) and order == "dmy", "utc": True, "errors": "coerce"}
        parsed = _since_epoch(pd.to_datetime(texts, **options))
        rest = np.isnan(parsed)
        parsed[rest] = _since_epoch(pd.to_datetime(texts[rest], format="mixed", **options))
    return parsed.take(labels.codes)


def _since_epoch(dates: Any) -> Floats:
    return np.array((dates - _EPOCH) / pd.Timedelta(seconds=1), float)


def are_ends(stamps: Floats, durations: Floats, users: pd.Categorical) -> bool:
    """Whether timestamps mark ends: one user's requests cannot overlap, so try both readings."""
    stamps, durations, user = stamps[:50_000], durations[:50_000], users.codes[:50_000]
    order = np.lexsort((stamps, user))
    same, gaps = np.diff(user[order]) == 0, np.diff(stamps[order]) + _STAMP_ERROR
    as_starts, as_ends = (
        int((same & (gaps < lengths)).sum()) for lengths in (durations[order][:-1], durations[order][1:])
    )
    return as_ends < as_starts / 2
