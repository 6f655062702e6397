"""Any other table, by the usual column names or by the caller's."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Iterator
from typing import NoReturn

import numpy as np
import pandas as pd

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.formatting import listing
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import headings
from timingkit.readers.categoricals import counts_of
from timingkit.readers.formats import google_benchmark
from timingkit.readers.headings import END, PERHAPS_DURATION, START, heading_key, is_one_of, split_unit
from timingkit.readers.hints import option
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile
from timingkit.readers.outcomes import ZERO_IS_SUCCESS, is_flag
from timingkit.readers.rows import Rows
from timingkit.readers.times import epoch_unit

NAMES = ("table", "csv")
# By judgement.
_FEWEST_TO_SEEM_SORTED = 20  # rows
_MOST_LABELS = 20  # columns
_MOST_TEXTS = 50  # different values: with more, a column is no label
_MOST_NUMBERS = 20  # likewise, if they are numbers
_FOOT_ROWS = 3  # where totals are looked for
_STRAY_SHARE = 0.1  # of the rows: a column with fewer cells belongs to stray records

_TOTAL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*(e[-+]?\d+)?")
_TIME_OR_LIST = re.compile(r"\d{10}|\d+[-/:]\w+[-/:]\d|\[\.\.\.")


def claims(file: OpenedFile) -> bool:
    return True


def batches(file: OpenedFile) -> Iterator[Batch]:
    return read_tables(file.tables())


def read_tables(tables: Iterable[Rows]) -> Iterator[Batch]:
    """The first piece settles the durations' column, and the first that has a column settles whether it is a label."""
    duration: str | None = None
    is_label: dict[str, bool] = {}
    for number, rows in enumerate(tables):
        if number == 0:
            duration = _duration_column(rows)
        layout = _with_iterations(rows, _layout_by_headings(rows, duration))
        layout = _with_labels(rows, layout, is_label).select(rows)
        _leave_out_captions(rows, layout)
        batch = layout.events(rows)
        if _seems_sorted(batch.table):
            rows.document.note(catalogue.SORTED_VALUES)
        if google_benchmark.is_csv(rows):
            google_benchmark.note_errors_in_csv(rows.document, batch.table)
        yield batch


def _seems_sorted(table: pd.DataFrame) -> bool:
    steps = np.diff(table["duration"].to_numpy())
    if len(table) < _FEWEST_TO_SEEM_SORTED or not steps.any():
        return False
    is_monotonic = (steps >= 0).all() or (steps <= 0).all()
    return bool(is_monotonic and table["start"].isna().all())


def _leave_out_captions(rows: Rows, layout: Layout) -> None:
    """A spreadsheet may have a row of units under its header, and totals at its foot."""
    is_caption = np.zeros(len(rows), bool)
    timed = layout.duration or layout.end
    if timed and len(rows) > 1:
        is_caption[0] = str(rows[timed][0]).strip("()[] ") in UNIT_SECONDS
    if len(rows) > 2 * _FOOT_ROWS:
        for heading in {rows.header[0], layout.name or rows.header[0]}:
            is_caption[-_FOOT_ROWS:] |= _totals_in_foot(rows, heading)
    rows.leave_out(is_caption, catalogue.OTHER_LINES)


def _totals_in_foot(rows: Rows, heading: str) -> list[bool]:
    """A word such as "total" that other rows have too is an operation's name."""
    if not any(_TOTAL.fullmatch(str(cell).strip()) for cell in rows[heading][-_FOOT_ROWS:].to_pylist()):
        return [False] * _FOOT_ROWS
    names = rows.text(heading)
    counts = counts_of(names)
    return [counts[text] == 1 and bool(_TOTAL.fullmatch(text)) for text in names[-_FOOT_ROWS:]]


def _find_column(rows: Rows, aliases: tuple[str, ...], besides: str | None = None) -> str | None:
    """Does what `Rows.find` does, whatever unit a heading has."""
    by_name = {split_unit(heading).name: heading for heading in reversed(rows.header) if heading != besides}
    return next((by_name[key] for key in map(heading_key, aliases) if key in by_name), None)


def _start_and_end_columns(rows: Rows) -> tuple[str | None, str | None]:
    hints = rows.document.hints
    start = rows.named(hints.start) if hints.start else _find_column(rows, START)
    end = rows.named(hints.end) if hints.end else _find_column(rows, END)
    return start, end


def _layout_by_headings(rows: Rows, duration: str | None) -> Layout:
    start, end = _start_and_end_columns(rows)
    url = _find_column(rows, ("url", "uri", "path"))
    user = _find_column(rows, ("user", "user_id", "thread", "thread_name", "vu"))
    status = _find_column(rows, headings.STATUS) or _find_column(rows, ZERO_IS_SUCCESS)
    unit = split_unit(duration).unit if duration else None
    return Layout(
        "table",
        duration=duration,
        unit=unit,
        unit_column=_unit_column(rows) if duration and not unit else None,
        tick=None,
        start=start,
        end=end,
        stamp=_find_column(rows, headings.STAMP, besides=duration),
        name=_find_column(rows, headings.NAME),
        url=url,
        method=rows.find("method"),
        host=rows.find("host"),
        unnamed="values",
        kind="request" if user or url else "call",
        outcomes=_outcome_columns(rows, status),
        status=status,
        user=user,
        run=rows.find("run", "run_id"),
    )


def _unit_column(rows: Rows) -> str | None:
    heading = _find_column(rows, ("unit", "time_unit"))
    cells = rows.glance(heading) if heading else []
    return heading if cells and cells[0] in UNIT_SECONDS else None


def _outcome_columns(rows: Rows, status: str | None) -> tuple[str, ...]:
    """A flag of success has the last word, since a test may expect a 404."""
    success = _find_column(rows, headings.SUCCESS)
    if success and rows.glance(success):
        return (success,)
    statuses = [each for each in rows.header if is_one_of(each, headings.STATUS + ZERO_IS_SUCCESS)]
    errors = [each for each in rows.header if _tells_of_failures(rows, each)]
    return tuple(dict.fromkeys(filter(None, [status, *statuses, *errors, success])))


def _tells_of_failures(rows: Rows, heading: str) -> bool:
    if not headings.is_failure_heading(heading):
        return False
    cells = rows.glance(heading)
    if heading_key(heading).endswith("timeout"):
        return all(map(is_flag, cells))  # With numbers in it, a timeout is a setting.
    return not any(map(_FRACTION.fullmatch, cells))  # With fractions in it, an error is a measurement's.


def _with_labels(rows: Rows, layout: Layout, is_label: dict[str, bool]) -> Layout:
    """Columns with few values and no other use become labels. `is_label` keeps the answers for later pieces."""
    hints = rows.document.hints
    chosen = [rows.named(each) for each in (hints.name, hints.ok, hints.user) if each]
    timing = (layout.duration, layout.unit_column, layout.iterations, layout.start, layout.end, layout.stamp)
    taken = {*chosen, *timing, *layout.outcomes, layout.name, layout.url, layout.status, layout.user, layout.run}
    spare = [heading for heading in rows.header if heading not in taken]
    for heading in spare:
        if heading not in is_label:
            is_label[heading] = _could_be_label(rows, heading)
    labels = [heading for heading in spare if is_label[heading]]
    return dataclasses.replace(layout, labels={each: each for each in labels[:_MOST_LABELS]})


def _could_be_label(rows: Rows, heading: str) -> bool:
    if re.fullmatch(r"(column )?\d+", heading) or headings.is_duration_heading(heading):
        return False
    cells = rows.glance(heading)
    distinct = set(cells)
    if all(re.fullmatch(r"\d{1,9}", cell) for cell in distinct):
        return 0 < len(distinct) <= min(_MOST_NUMBERS, len(cells) / 2)
    is_measured = any(_FRACTION.fullmatch(cell) or _TIME_OR_LIST.match(cell) for cell in distinct)
    return len(distinct) <= _MOST_TEXTS and not is_measured


def _with_iterations(rows: Rows, layout: Layout) -> Layout:
    """A row may be the total of many calls, or their average. Only a heading can say which."""
    document = rows.document
    duration = layout.duration or ""
    if headings.is_statistic(duration) or headings.is_per_call(duration) or google_benchmark.is_csv(rows):
        return dataclasses.replace(layout, is_averaged=True)
    counts = _find_column(rows, headings.ITERATIONS, besides=duration)
    if not counts and "total" in duration.lower():
        counts = _find_column(rows, headings.PERHAPS_ITERATIONS, besides=duration)
    if document.hints.iterations or not counts or not _holds_counts_above_one(rows, counts):
        return layout
    if headings.is_total(duration) or not duration:
        remedy = f"To keep the totals, pass {option('iterations', 'none')}."
        document.note(catalogue.BATCH_TOTALS, heading=counts, option=remedy)
        return dataclasses.replace(layout, iterations=counts)
    document.note(catalogue.PERHAPS_BATCH_TOTALS, heading=counts, option=option("iterations", counts))
    return layout


def _holds_counts_above_one(rows: Rows, heading: str) -> bool:
    cells = rows.glance(heading)
    numbers = sum(bool(re.match(r"'?\d", cell)) for cell in cells)
    return 2 * numbers > len(cells) and set(cells) != {"1"}


def _duration_column(rows: Rows) -> str | None:
    """Gives None if the durations are to be the ends less the starts."""
    hints = rows.document.hints
    has_both_ends = all(_start_and_end_columns(rows))
    if hints.duration:
        return rows.named(hints.duration)
    found = list(filter(headings.names_a_duration, rows.header))
    if (has_both_ends and not found) or (hints.start and hints.end):
        return None
    if len(rows.header) == 1:
        return rows.header[0]
    found = found or _possible_duration_columns(rows)
    well_filled = [each for each in found if len(rows.glance(each)) >= _STRAY_SHARE * len(rows.sample)]
    found = well_filled or found
    if not found:
        _refuse_no_duration(rows)
    if len(found) > 1:
        rows.document.refuse(
            f"has several columns of durations: {listing(found)}. Choose one, as in {option('duration', found[0])}."
        )
    return found[0]


def _possible_duration_columns(rows: Rows) -> list[str]:
    """These have a unit of time in their heading, or else a heading such as "time"."""
    found = [each for each in rows.header if split_unit(each).unit and split_unit(each).name not in START + END]
    found = found or [each for each in rows.header if heading_key(each) in PERHAPS_DURATION]
    return [each for each in found if not _holds_timestamps(rows, each)]


def _holds_timestamps(rows: Rows, heading: str) -> bool:
    first = next(iter(rows.glance(heading)), "")
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", first):
        return bool(re.match(r"\d+[-/]\w+[-/]\d", first))
    unit_as_date = epoch_unit(float(first))
    return unit_as_date is not None and split_unit(heading).unit in (None, unit_as_date)


def _refuse_no_duration(rows: Rows) -> NoReturn:
    if rows.header[0] == "1":
        numbers = [
            f"{each} ({cell[:20]})" for each in rows.header for cell in rows.glance(each)[:1] if cell[:1].isdigit()
        ]
        rows.document.refuse(
            f"is in no known format, and has no headings. Its columns of numbers are {listing(numbers, 12) or 'none'}. "
            f"Give the one with the durations, as in {option('duration', 'NUMBER')}."
        )
    rows.document.refuse(
        f"is in no known format, and has no column that looks like a duration among {listing(rows.header, 12)}. "
        f"Name one, as in {option('duration', 'COLUMN')}."
    )
