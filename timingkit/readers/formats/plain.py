"""Any other table, by the usual column names or by the caller's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from timingkit.estimators.checks import Floats
from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.units import UNIT_SECONDS
from timingkit.model.words import listing
from timingkit.readers import assembly, values
from timingkit.readers.document import option
from timingkit.readers.headings import (
    DURATION,
    END,
    FAILURE,
    NAME,
    PERHAPS_DURATION,
    STAMP,
    START,
    STATUS,
    SUCCESS,
    split_unit,
)
from timingkit.readers.opened import Opened
from timingkit.readers.rows import MISSING, Rows, each_label, key
from timingkit.readers.times import Times, are_ends, epoch_unit, times

_FEWEST_TO_SEEM_SORTED = 20


def claims(file: Opened) -> bool:
    return True


def batches(file: Opened) -> Iterator[Batch]:
    rows, document, hints = file.rows(), file.document, file.document.hints

    def column(hint: str | None, aliases: tuple[str, ...], besides: str | None = None) -> str | None:
        bases = {split_unit(heading)[0]: heading for heading in reversed(rows.header) if heading != besides}
        return rows.named(hint) if hint else next((bases[key(alias)] for alias in aliases if key(alias) in bases), None)

    start, end = column(hints.start, () if hints.end else START), column(hints.end, END)
    length = rows.named(hints.duration) if hints.duration else _duration_column(rows, bool(start and end))
    stamp = start or end or column(None, STAMP, length)
    name, url, method = column(hints.name, NAME), column(None, ("url", "uri", "path")), rows.find("method")
    outcome = column(hints.ok, SUCCESS + STATUS + FAILURE)
    user, run = column(hints.user, ("user", "user_id", "thread", "thread_name", "vu")), rows.find("run", "run_id")
    rows.select(length, end, stamp, name, url, method, outcome, user, run)
    rows.keep_timed(length or end or "")

    stamp = None if stamp and length and rows.missing(stamp).all() else stamp
    if outcome and split_unit(outcome)[0] not in map(key, FAILURE) and rows.missing(outcome).all():
        outcome = None  # but an empty column of errors says that there were none

    stamps = times(rows, stamp, split_unit(stamp)[1]) if stamp else None
    duration, tick = _durations(rows, length, stamps, end)
    ok = _outcomes(rows, outcome) if outcome else None
    users, runs = (rows.text(each) if each else None for each in (user, run))
    ends = (
        stamp == end
        if stamp in (start, end)
        else bool(stamps and users is not None and are_ends(stamps.seconds, duration, users))
    )
    if (
        not stamps
        and len(duration) >= _FEWEST_TO_SEEM_SORTED
        and duration[-1] != duration[0]
        and (np.diff(duration) * (duration[-1] - duration[0]) >= 0).all()
    ):
        document.note(catalogue.SORTED_VALUES)
    yield assembly.events(
        document,
        "table",
        rows.text(name) if name else assembly.routes(rows, method, url) if url else "values",
        duration,
        stamps,
        ok,
        stamped_at_end=ends,
        tick=tick,
        kind="request" if user or url else "call",
        user=users,
        run=runs if runs is not None and 2 * len(runs.categories) <= len(runs) else None,  # or it only numbers the rows
    )


def _duration_column(rows: Rows, has_both_ends: bool) -> str | None:
    found = [heading for heading in rows.header if DURATION.fullmatch(split_unit(heading)[0])]
    if not found and has_both_ends:
        return None
    if len(rows.header) == 1:
        return rows.header[0]
    if not found:
        found = [each for each in rows.header if split_unit(each)[1] and split_unit(each)[0] not in START + END]
        found = found or [each for each in rows.header if key(each) in PERHAPS_DURATION[:3]]
        found = [each for each in found if not _holds_timestamps(rows, each)]
    if len(found) == 1:
        return found[0]
    if found:
        rows.document.refuse(
            f"has several columns of durations: {listing(found)}. Choose one, as in {option('duration', found[0])}."
        )
    rows.document.refuse(
        f"is in no known format, and has no column that looks like a duration among {listing(rows.header, 12)}. "
        f"Name one, as in {option('duration', 'COLUMN')}."
    )


def _holds_timestamps(rows: Rows, heading: str) -> bool:
    rows.select(heading)
    first = str(rows[heading][0]).strip() if len(rows) else ""
    on_epoch = re.fullmatch(r"\d+(\.\d+)?", first) and epoch_unit(float(first)) == (
        split_unit(heading)[1] or epoch_unit(float(first)) or 0
    )
    return bool(on_epoch or re.match(r"\d+[-/]\w+[-/]\d", first))


def _durations(rows: Rows, length: str | None, stamps: Times | None, end: str | None) -> tuple[Floats, float]:
    """The durations and their tick."""
    if length is None:
        assert stamps and end
        ends = times(rows, end, split_unit(end)[1])
        rows.refuse_any(end, ends.seconds < stamps.seconds, "That is before the start. Correct or delete the row.")
        return (ends.seconds - stamps.seconds).round(6), min(stamps.tick, ends.tick)
    stated = rows.document.hints.unit
    unit = UNIT_SECONDS[stated] if stated else split_unit(length)[1]
    duration = values.durations(rows, length, unit)
    whole = unit and np.abs(duration / unit - np.rint(duration / unit)).max() < 1e-6
    return duration, unit if unit and whole else 0.0


def _outcomes(rows: Rows, heading: str) -> Any:
    """True for each success, or None if the column says nothing clear."""
    labels = rows.text(heading)
    texts = {text.lower() for text in labels.categories}
    if split_unit(heading)[0] in map(key, FAILURE):
        return each_label(labels, lambda text: text.lower() in (*MISSING, "false", "no", "0", "0.0"))
    if any(re.match(r"[1-5]\d\d\b", text) for text in texts):
        return each_label(labels, lambda text: bool(re.match(r"[1-3]\d\d\b", text)))
    # A status of 0 is a success as an exit code, but a failure as a flag.
    unclear = texts & {"0", "1"} or not texts <= {*values.TRUE, *values.FALSE}
    if unclear and split_unit(heading)[0] in map(key, STATUS) and not rows.document.hints.ok:
        rows.document.note(catalogue.UNCLEAR_OUTCOMES, heading=heading, option=option("ok", "COLUMN"))
        return None
    return values.flags(rows, heading)
