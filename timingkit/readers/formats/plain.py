"""Any other table, by the usual column names or by the caller's."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator

import numpy as np

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.formatting import listing
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import headings
from timingkit.readers.headings import DURATION, END, PERHAPS_DURATION, START, is_one_of, split_unit
from timingkit.readers.hints import option
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened
from timingkit.readers.outcomes import ZERO_IS_SUCCESS, is_flag
from timingkit.readers.rows import Rows, counts_of, key
from timingkit.readers.times import epoch_unit

NAMES = ("table", "csv")
_FEWEST_TO_SEEM_SORTED = 20
# by judgement: with more values, a column is no label
_MOST_LABELS = 20
_MOST_TEXTS = 50
_MOST_NUMBERS = 20
_FOOT = 3
_TOTAL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)
_MAY_BE_LABELS = ("method", "host", "source", "unnamed", "kind")  # of a layout's fields
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*(e[-+]?\d+)?")


def claims(file: Opened) -> bool:
    return True


def batches(file: Opened) -> Iterator[Batch]:
    return map(read, file.tables())


def read(rows: Rows) -> Batch:
    layout = _layout(rows).select(rows)
    _leave_out_captions(rows, layout)
    batch = layout.events(rows)
    steps = np.diff(batch.table["duration"].to_numpy())
    is_sorted = len(steps) + 1 >= _FEWEST_TO_SEEM_SORTED and steps.any() and ((steps >= 0).all() or (steps <= 0).all())
    if is_sorted and batch.table["start"].isna().all():
        rows.document.note(catalogue.SORTED_VALUES)
    return batch


def _leave_out_captions(rows: Rows, layout: Layout) -> None:
    """A spreadsheet may have a row of units under its header, and totals at its foot."""
    is_caption = np.zeros(len(rows), bool)
    if len(rows) > 1 and (length := layout.duration or layout.end):
        is_caption[0] = str(rows[length][0]).strip("()[] ") in UNIT_SECONDS
    for heading in {rows.header[0], layout.name or rows.header[0]} if len(rows) > 2 * _FOOT else ():
        foot = [_TOTAL.fullmatch(str(cell).strip()) for cell in rows[heading][-_FOOT:].to_pylist()]
        if any(foot):  # unless an operation has that name
            names = rows.text(heading)
            is_single = {text for text, count in counts_of(names).items() if count == 1 and _TOTAL.fullmatch(text)}
            is_caption[-_FOOT:] |= np.isin(np.asarray(names[-_FOOT:]), list(is_single))
    rows.leave_out(is_caption, catalogue.OTHER_LINES)


def _column(rows: Rows, aliases: tuple[str, ...], besides: str | None = None) -> str | None:
    bases = {split_unit(heading)[0]: heading for heading in reversed(rows.header) if heading != besides}
    return next((bases[key(alias)] for alias in aliases if key(alias) in bases), None)


def _layout(rows: Rows) -> Layout:
    document = rows.document
    hints = rows.document.hints
    start = rows.named(hints.start) if hints.start else _column(rows, START)
    end = rows.named(hints.end) if hints.end else _column(rows, END)
    length = document.settled("duration", lambda: _duration_column(rows, bool(start and end)))
    url = _column(rows, ("url", "uri", "path"))
    user = _column(rows, ("user", "user_id", "thread", "thread_name", "vu"))
    status = _column(rows, headings.STATUS) or _column(rows, ZERO_IS_SUCCESS)
    unit = _column(rows, ("unit", "time_unit"))
    has_units = (
        length
        and not split_unit(length)[1]
        and unit
        and rows.glance(unit)[:1] != []
        and rows.glance(unit)[0] in UNIT_SECONDS
    )
    layout = Layout(
        "table",
        length,
        split_unit(length)[1] if length else None,
        unit_column=unit if has_units else None,
        tick=None,
        start=start,
        end=end,
        stamp=_column(rows, headings.STAMP, length),
        name=_column(rows, headings.NAME),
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
    layout = _with_batches(rows, layout)
    chosen = [rows.named(each) for each in (hints.name, hints.ok, hints.user) if each]
    taken = {
        *chosen,
        *layout.outcomes,
        *(value for role, value in vars(layout).items() if role not in _MAY_BE_LABELS and isinstance(value, str)),
    }
    labels = [each for each in rows.header if each not in taken and _is_label(rows, each)]
    return dataclasses.replace(layout, labels={each: each for each in labels[:_MOST_LABELS]})


def _outcome_columns(rows: Rows, status: str | None) -> tuple[str, ...]:
    """A flag of success has the last word, since a test may expect a 404."""
    if (success := _column(rows, headings.SUCCESS)) and rows.glance(success):
        return (success,)
    statuses = [each for each in rows.header if is_one_of(each, headings.STATUS + ZERO_IS_SUCCESS)]
    errors = [each for each in rows.header if _tells_of_failures(rows, each)]
    return tuple(dict.fromkeys(filter(None, [status, *statuses, *errors, success])))


def _tells_of_failures(rows: Rows, heading: str) -> bool:
    """With fractions in it, an error is a measurement's. With numbers in it, a timeout is a setting."""
    if not headings.is_failure_heading(heading):
        return False
    cells = rows.glance(heading)
    return all(map(is_flag, cells)) if key(heading).endswith("timeout") else not any(map(_FRACTION.fullmatch, cells))


def _is_label(rows: Rows, heading: str) -> bool:
    def decide() -> bool:
        cells = rows.glance(heading)
        distinct = set(cells)
        if all(re.fullmatch(r"\d{1,9}", cell) for cell in distinct):
            return 0 < len(distinct) <= min(_MOST_NUMBERS, len(cells) / 2)
        is_measured = any(
            _FRACTION.fullmatch(cell) or re.match(r"\d{10}|\d+[-/:]\w+[-/:]\d|\[\.\.\.", cell) for cell in distinct
        )
        return len(distinct) <= _MOST_TEXTS and not is_measured

    is_named = not re.fullmatch(r"(column )?\d+", heading) and not headings.is_duration_heading(heading)
    return is_named and rows.document.settled(("label", heading), decide)


def _with_batches(rows: Rows, layout: Layout) -> Layout:
    """A row may be the total of many calls, or their average. Only a heading can say which."""
    document = rows.document
    length = layout.duration or ""
    is_average = (
        headings.is_statistic(length) or headings.is_per_call(length) or rows.has("real_time", "cpu_time", "iterations")
    )
    counts = _column(rows, headings.ITERATIONS, length)
    is_total = headings.is_total(length) and not is_average
    if is_total and not counts and "total" in length.lower():
        counts = _column(rows, headings.PERHAPS_ITERATIONS, length)
    if is_average or document.hints.iterations or not counts or set(rows.glance(counts)) <= {"1"}:
        return dataclasses.replace(layout, is_averaged=is_average)
    if 2 * sum(bool(re.match(r"'?\d", cell)) for cell in rows.glance(counts)) <= len(rows.glance(counts)):
        return layout
    if is_total or not length:
        document.note(
            catalogue.BATCH_TOTALS, heading=counts, option=f"To keep the totals, pass {option('iterations', 'none')}."
        )
        return dataclasses.replace(layout, iterations=counts)
    document.note(catalogue.PERHAPS_BATCH_TOTALS, heading=counts, option=option("iterations", counts))
    return layout


def _duration_column(rows: Rows, has_both_ends: bool) -> str | None:
    hints = rows.document.hints
    if hints.duration:
        return rows.named(hints.duration)
    found = [heading for heading in rows.header if DURATION.fullmatch(split_unit(heading)[0])]
    if (not found and has_both_ends) or (hints.start and hints.end):
        return None
    if len(rows.header) == 1:
        return rows.header[0]
    if not found:
        found = [each for each in rows.header if split_unit(each)[1] and split_unit(each)[0] not in START + END]
        found = found or [each for each in rows.header if key(each) in PERHAPS_DURATION[:3]]
        found = [each for each in found if not _holds_timestamps(rows, each)]
    # A key that only a stray record has is no rival.
    found = [each for each in found if 10 * len(rows.glance(each)) >= len(rows.sample)] or found
    if len(found) == 1:
        return found[0]
    if found:
        rows.document.refuse(
            f"has several columns of durations: {listing(found)}. Choose one, as in {option('duration', found[0])}."
        )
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


def _holds_timestamps(rows: Rows, heading: str) -> bool:
    first = next(iter(rows.glance(heading)), "")
    size = epoch_unit(float(first)) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", first) else None
    return bool((size and size == (split_unit(heading)[1] or size)) or re.match(r"\d+[-/]\w+[-/]\d", first))
