"""Timestamps: epoch numbers in any unit, and dates in any common spelling."""

from __future__ import annotations

import contextlib
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.findings import catalogue
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import values
from timingkit.readers.headings import split_unit
from timingkit.readers.hints import option
from timingkit.readers.rows import Rows, is_text

_EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")  # or a date far from it would overflow as nanoseconds
_STRAY_SECONDS = 4e8
_EPOCH_RANGE = (4.7e8, 4.1e9)  # 1985 to 2100
# a float holds an epoch time to a quarter of a microsecond
_STEPS = (86400, 60, 1, 0.001)
_FLOAT_ERROR = 2e-6
_STAMP_ERROR = 0.002  # two stamps, each rounded to a millisecond
_NUMERIC = re.compile(r"'?[-+\d.,'\s]+(e\+?\d+)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"^(\d{1,2})([/.-])(\d{1,2})\2\d{2,4}")


class Times(NamedTuple):
    seconds: Floats
    tick: float
    are_borrowed: NDArray[np.bool_] | None = None


def times(rows: Rows, heading: str, unit: float | None = None, is_for_lengths: bool = False) -> Times:
    """`unit` is for numbers too small to be on the Unix epoch. A row with no sound time takes its neighbour's."""
    seconds, _ = _seconds(rows, heading, unit, is_for_lengths)
    bad = ~np.isfinite(seconds)
    if not bad.all() and epoch_unit(usual := float(np.median(seconds[~bad][:1000] if bad.any() else seconds[:1000]))):
        bad |= np.abs(seconds - usual) > _STRAY_SECONDS
    if not is_for_lengths:
        advice = "Write epoch time, or such as 2024-03-01 14:05:09.250, within years of the other rows."
        rows.mark(heading, bad, advice, catalogue.ODD_TIMESTAMPS)
    if bad.any():
        seconds = np.asarray(pd.Series(seconds).mask(bad).ffill().bfill().fillna(0.0), float)
    return Times(seconds, rows.document.settled(("tick", heading), lambda: _step_of(seconds, _FLOAT_ERROR)), bad)


def _step_of(seconds: Floats, error: float) -> float:
    sample = np.nan_to_num(seconds[:10_000])
    return float(next((step for step in _STEPS if np.abs(sample - step * np.rint(sample / step)).max() < error), 0.0))


def lengths(rows: Rows, start: str, end: str, unit: float | None, failed: NDArray[np.bool_]) -> tuple[Floats, float]:
    """Each end less its start, to the last digit that the file gives, and the tick of those."""
    (began, start_unit), (ended, end_unit) = (_seconds(rows, each, unit, True) for each in (start, end))
    seconds = _exact_differences(rows[start], rows[end], start_unit) if start_unit == end_unit else None
    if seconds is None:
        with np.errstate(invalid="ignore"):
            largest = np.fmax.reduce(np.abs(began), initial=1e-3, where=np.isfinite(began))
            seconds = (ended - began).round(int(-np.log10(2 * np.spacing(largest))))
    if epoch_unit(usual := float(np.median(np.nan_to_num(began[:1000])))):
        seconds = np.where(np.abs(began - usual) > _STRAY_SECONDS, np.nan, seconds)
    seconds = values.only_durations(rows, end, seconds, failed, "It must be a time, at or after a sound start.")
    tick = rows.document.settled("tick", lambda: min(_step_of(began, _FLOAT_ERROR), _step_of(seconds, 1e-12)))
    return seconds, tick


def _exact_differences(start: Any, end: Any, unit: float | None) -> Any:
    """A float cannot hold an epoch time to the nanosecond. `unit` is None for dates."""
    if pa.types.is_floating(start.type) or pa.types.is_floating(end.type):
        return None
    kinds = [pa.decimal128(37, 12)] if unit else [pa.timestamp("ns", "UTC"), pa.timestamp("ns")]
    for kind in kinds:
        with contextlib.suppress(pa.ArrowException):
            first, last = (pc.cast(_blanks_as_nulls(column), kind) for column in (start, end))
            difference = pc.subtract_checked(last, first).cast(pa.string() if unit else pa.int64())
            return values.scaled(np.asarray(difference.cast(pa.float64(), safe=False), float), unit or 1e-9)
    return None


def _blanks_as_nulls(column: Any) -> Any:
    return pc.if_else(pc.equal(column, ""), None, column) if is_text(column) else column


def _seconds(rows: Rows, heading: str, unit: float | None, is_for_lengths: bool) -> tuple[Floats, float | None]:
    """And the unit, if they were numbers."""
    column = rows[heading]
    if pa.types.is_timestamp(column.type):
        return _since_epoch(pd.to_datetime(column.to_pandas(), utc=True)), None
    if pa.types.is_duration(column.type):
        return np.asarray(column) / np.timedelta64(1, "s"), None
    if (counts := values.plain_numbers(rows, heading)) is None:
        first = [cell.strip() for cell in (rows.glance(heading) if heading in rows.header else ())]
        numbers = [
            cell
            for cell in first
            if _NUMERIC.fullmatch(cell) and not (_DAY_AND_MONTH.match(cell) or re.search(r"\d-\d", cell))
        ]
        if 2 * len(numbers) <= len(first):
            return _from_dates(rows, heading), None
        counts = values.numbers(rows, heading)
    known = rows.document.settled(("unit", heading), lambda: _unit_of(rows, heading, counts, unit, is_for_lengths))
    return np.asarray(values.scaled(counts, known)), known


def epoch_unit(size: float) -> float | None:
    """The unit in which a number of this size is a date between 1985 and 2100."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if _EPOCH_RANGE[0] < size * unit < _EPOCH_RANGE[1]), None)


def _unit_of(rows: Rows, heading: str, counts: Floats, usual: float | None, is_for_lengths: bool) -> float:
    """What is said comes before what the size suggests."""
    document = rows.document
    if stated := document.hint("time_unit") or (is_for_lengths and document.hint("unit")):
        return UNIT_SECONDS[stated]
    first = counts[:1000][np.isfinite(counts[:1000])]
    by_size = epoch_unit(float(np.median(first)) if len(first) else 0.0)
    is_of_nginx = by_size and re.search(r"(?i)(^|[^a-z])msec$", heading)  # whose $msec is in seconds
    if unit := (None if is_of_nginx else split_unit(heading)[1]) or by_size or usual:
        return unit
    if not is_for_lengths:
        document.note(catalogue.TIME_UNIT, heading=heading, option=option("time_unit", "s"))
    else:
        entry = catalogue.COUNTER_UNIT if np.array_equal(first, np.rint(first)) else catalogue.SECONDS_ASSUMED
        document.settled(entry.code, lambda: document.note(entry, option=option("unit", "ms")))
    return 1.0


def _from_dates(rows: Rows, heading: str) -> Floats:
    labels = rows.text(heading)
    order = rows.document.hint("date_order")
    texts = pd.Series(labels.categories, dtype=object)
    with contextlib.suppress(ValueError, OverflowError):
        return _since_epoch(pd.to_datetime(texts, format="ISO8601", utc=True)).take(labels.codes)
    texts = (
        texts.str.strip("[]").str.replace(r"(?<=/\d{4}):", " ", regex=True).str.replace(r"(?<=:\d\d),", ".", regex=True)
    )
    pairs = rows.document.settled(("dates", heading), set[tuple[str, ...]])
    pairs |= {match.groups() for text in texts if (match := _DAY_AND_MONTH.match(text))}
    if pairs and not order:
        day_first = any(int(first) > 12 or mark == "." for first, mark, _ in pairs)
        order = "dmy" if day_first else "mdy"
        # Within a single day the order makes no difference to any figure.
        is_unclear = not day_first and len(pairs) > 1 and all(int(second) <= 12 for _, _, second in pairs)
        if is_unclear or order != rows.document.settled(("date order", heading), lambda: order):
            rows.refuse_cell(
                heading, 0, f"Day and month could be either way round. Pass {option('date_order', 'dmy')}, or mdy."
            )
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
    stamps = stamps[:50_000]
    durations = durations[:50_000]
    user = users.codes[:50_000]
    order = np.lexsort((stamps, user))
    same = (np.diff(user[order]) == 0) & (user[order][1:] >= 0)
    gaps = np.diff(stamps[order]) + _STAMP_ERROR
    as_starts, as_ends = (
        int((same & (gaps < lengths)).sum()) for lengths in (durations[order][:-1], durations[order][1:])
    )
    return as_ends < as_starts / 2
