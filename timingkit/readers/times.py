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

# These are in seconds.
_EARLIEST_EPOCH_TIME = 4.7e8  # 1985
_LATEST_EPOCH_TIME = 4.1e9  # 2100
_STRAY = 4e8  # a time this far from the others, about 13 years, is a placeholder such as 0
_TICKS = (86400, 60, 1, 0.001)
_EPOCH_FLOAT_ERROR = 2e-6  # a float holds an epoch time to a quarter of a microsecond
_LENGTH_FLOAT_ERROR = 1e-12
_STAMP_ERROR = 0.002  # two stamps, each rounded to a millisecond
# By judgement, this many of the first rows are enough to show each.
_ROWS_FOR_SIZE = 1000
_ROWS_FOR_TICK = 10_000
_ROWS_FOR_OVERLAPS = 50_000

_MONTHS = 12
_EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")  # A date far from it would overflow as nanoseconds.
_NUMERIC = re.compile(r"'?[-+\d.,'\s]+(e\+?\d+)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"^(\d{1,2})([/.-])(\d{1,2})\2\d{2,4}")
_NGINX_MSEC = re.compile(r"(?i)(^|[^a-z])msec$")  # It is in seconds, despite its name.


class Timestamps(NamedTuple):
    seconds: Floats
    tick: float
    are_borrowed: NDArray[np.bool_] | None = None
    """These rows had no sound time, and took a neighbour's."""


def timestamps(rows: Rows, heading: str, unit: float | None = None, is_for_lengths: bool = False) -> Timestamps:
    """`unit` is for numbers too small to be on the Unix epoch. `is_for_lengths` says that durations come from these."""
    seconds, _ = _seconds_and_unit(rows, heading, unit, is_for_lengths)
    bad = ~np.isfinite(seconds)
    if not bad.all():
        sound = seconds[~bad] if bad.any() else seconds
        usual = float(np.median(sound[:_ROWS_FOR_SIZE]))
        if epoch_unit(usual):
            bad |= np.abs(seconds - usual) > _STRAY
    if not is_for_lengths:
        advice = "Write epoch time, or such as 2024-03-01 14:05:09.250, within years of the other rows."
        rows.mark(heading, bad, advice, catalogue.ODD_TIMESTAMPS)
    if bad.any():
        seconds = np.asarray(pd.Series(seconds).mask(bad).ffill().bfill().fillna(0.0), float)
    column = rows.document.conventions.columns[heading]
    if column.timestamp_tick is None:
        column.timestamp_tick = _coarsest_tick(seconds, _EPOCH_FLOAT_ERROR)
    return Timestamps(seconds, column.timestamp_tick, are_borrowed=bad)


def _coarsest_tick(seconds: Floats, error: float) -> float:
    sample = np.nan_to_num(seconds[:_ROWS_FOR_TICK])
    for tick in _TICKS:
        if np.abs(sample - tick * np.rint(sample / tick)).max() < error:
            return float(tick)
    return 0.0


def lengths(rows: Rows, start: str, end: str, unit: float | None, failed: NDArray[np.bool_]) -> tuple[Floats, float]:
    """Gives each end less its start, to the last digit that the file has, and the tick of those."""
    began, start_unit = _seconds_and_unit(rows, start, unit, is_for_lengths=True)
    ended, end_unit = _seconds_and_unit(rows, end, unit, is_for_lengths=True)
    seconds = _exact_differences(rows[start], rows[end], start_unit) if start_unit == end_unit else None
    if seconds is None:
        seconds = _rounded_differences(began, ended)
    usual = float(np.median(np.nan_to_num(began[:_ROWS_FOR_SIZE])))
    if epoch_unit(usual):
        seconds = np.where(np.abs(began - usual) > _STRAY, np.nan, seconds)
    seconds = values.only_durations(rows, end, seconds, failed, "It must be a time, at or after a sound start.")
    conventions = rows.document.conventions
    if conventions.duration_tick is None:
        start_tick = _coarsest_tick(began, _EPOCH_FLOAT_ERROR)
        conventions.duration_tick = min(start_tick, _coarsest_tick(seconds, _LENGTH_FLOAT_ERROR))
    return seconds, conventions.duration_tick


def _exact_differences(start: Any, end: Any, unit: float | None) -> Any:
    """A float cannot hold an epoch time to the nanosecond. `unit` is None for dates. It gives None if it cannot."""
    if pa.types.is_floating(start.type) or pa.types.is_floating(end.type):
        return None
    exact_types = [pa.decimal128(37, 12)] if unit else [pa.timestamp("ns", "UTC"), pa.timestamp("ns")]
    for exact_type in exact_types:
        with contextlib.suppress(pa.ArrowException):
            first = pc.cast(_blanks_as_nulls(start), exact_type)
            last = pc.cast(_blanks_as_nulls(end), exact_type)
            difference = pc.subtract_checked(last, first).cast(pa.string() if unit else pa.int64())
            counts = np.asarray(difference.cast(pa.float64(), safe=False), float)
            return values.scaled(counts, unit or UNIT_SECONDS["ns"])
    return None


def _rounded_differences(began: Floats, ended: Floats) -> Floats:
    """Drops the digits that are only the floats' error."""
    with np.errstate(invalid="ignore"):
        largest = np.fmax.reduce(np.abs(began), initial=1e-3, where=np.isfinite(began))
        decimals = int(-np.log10(2 * np.spacing(largest)))
        return (ended - began).round(decimals)


def _blanks_as_nulls(column: Any) -> Any:
    return pc.if_else(pc.equal(column, ""), None, column) if is_text(column) else column


def _seconds_and_unit(
    rows: Rows, heading: str, unit: float | None, is_for_lengths: bool
) -> tuple[Floats, float | None]:
    """The unit is None unless the cells are numbers."""
    cells = rows[heading]
    if pa.types.is_timestamp(cells.type):
        return _since_epoch(pd.to_datetime(cells.to_pandas(), utc=True)), None
    if pa.types.is_duration(cells.type):
        return np.asarray(cells) / np.timedelta64(1, "s"), None
    counts = values.plain_numbers(rows, heading)
    if counts is None:
        first = rows.glance(heading) if heading in rows.header else []
        if 2 * sum(_is_number_and_no_date(cell.strip()) for cell in first) <= len(first):
            return _from_dates(rows, heading), None
        counts = values.numbers(rows, heading)
    column = rows.document.conventions.columns[heading]
    if column.timestamp_unit is None:
        column.timestamp_unit = _infer_unit(rows, heading, counts, unit, is_for_lengths)
    return np.asarray(values.scaled(counts, column.timestamp_unit)), column.timestamp_unit


def _is_number_and_no_date(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell)) and not (_DAY_AND_MONTH.match(cell) or re.search(r"\d-\d", cell))


def epoch_unit(size: float) -> float | None:
    """Gives the unit in which a number of this size is a date between 1985 and 2100."""
    return next(
        (unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if _EARLIEST_EPOCH_TIME < size * unit < _LATEST_EPOCH_TIME), None
    )


def _infer_unit(rows: Rows, heading: str, counts: Floats, usual: float | None, is_for_lengths: bool) -> float:
    """What the caller or the heading says comes before what the size suggests."""
    document = rows.document
    given = document.hint("time_unit")
    if not given and is_for_lengths:
        given = document.hint("unit")
    if given:
        return UNIT_SECONDS[given]
    first = counts[:_ROWS_FOR_SIZE]
    first = first[np.isfinite(first)]
    by_size = epoch_unit(float(np.median(first))) if len(first) else None
    if by_size and _NGINX_MSEC.search(heading):
        return by_size
    if unit := split_unit(heading).unit or by_size or usual:
        return unit
    if not is_for_lengths:
        document.note(catalogue.TIME_UNIT, heading=heading, option=option("time_unit", "s"))
    elif not document.conventions.is_assumed_to_be_in_seconds:
        document.conventions.is_assumed_to_be_in_seconds = True
        are_whole = np.array_equal(first, np.rint(first))
        document.note(catalogue.COUNTER_UNIT if are_whole else catalogue.SECONDS_ASSUMED, option=option("unit", "ms"))
    return 1.0


def _from_dates(rows: Rows, heading: str) -> Floats:
    labels = rows.text(heading)
    given_order = rows.document.hint("date_order")
    texts = pd.Series(labels.categories, dtype=object)
    with contextlib.suppress(ValueError, OverflowError):
        return _since_epoch(pd.to_datetime(texts, format="ISO8601", utc=True)).take(labels.codes)
    texts = texts.str.strip("[]")
    texts = texts.str.replace(r"(?<=/\d{4}):", " ", regex=True)  # as in 14/Nov/2023:22:13:20
    texts = texts.str.replace(r"(?<=:\d\d),", ".", regex=True)  # as in 22:13:20,250
    dates_seen = rows.document.conventions.columns[heading].dates_seen
    dates_seen.update(date.groups() for date in map(_DAY_AND_MONTH.match, texts) if date)
    is_day_first = bool(dates_seen) and (given_order or _infer_date_order(rows, heading)) == "dmy"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns when it has to parse each date by itself.
        options: dict[str, Any] = {"dayfirst": is_day_first, "utc": True, "errors": "coerce"}
        parsed = _since_epoch(pd.to_datetime(texts, **options))
        rest = np.isnan(parsed)
        parsed[rest] = _since_epoch(pd.to_datetime(texts[rest], format="mixed", **options))
    return parsed.take(labels.codes)


def _infer_date_order(rows: Rows, heading: str) -> str:
    column = rows.document.conventions.columns[heading]
    dates = column.dates_seen
    is_day_first = any(int(first) > _MONTHS or separator == "." for first, separator, _ in dates)
    is_month_first = any(int(second) > _MONTHS for _, _, second in dates)
    order = "dmy" if is_day_first else "mdy"
    column.date_order = column.date_order or order
    # Within a single day the order makes no difference to any figure.
    is_unclear = len(dates) > 1 and not (is_day_first or is_month_first)
    if is_unclear or order != column.date_order:
        advice = f"Day and month could be either way round. Pass {option('date_order', 'dmy')}, or mdy."
        rows.refuse_cell(heading, 0, advice)
    return order


def _since_epoch(dates: Any) -> Floats:
    return np.array((dates - _EPOCH) / pd.Timedelta(seconds=1), float)


def are_ends(stamps: Floats, durations: Floats, users: pd.Categorical) -> bool:
    """Says whether timestamps mark ends. One user's requests cannot overlap, so it tries both readings."""
    user = users.codes[:_ROWS_FOR_OVERLAPS]
    order = np.lexsort((stamps[:_ROWS_FOR_OVERLAPS], user))
    user = user[order]
    durations = durations[order]
    is_same_user = (np.diff(user) == 0) & (user[1:] >= 0)
    gaps = np.diff(stamps[order]) + _STAMP_ERROR
    overlaps_as_starts = int((is_same_user & (gaps < durations[:-1])).sum())
    overlaps_as_ends = int((is_same_user & (gaps < durations[1:])).sum())
    return overlaps_as_ends < overlaps_as_starts / 2
