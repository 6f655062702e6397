"""Which column of a table holds what, and the one way from there to events. Every table-like format goes through it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.table import make_table
from timingkit.findings import catalogue
from timingkit.model.labels import ERROR, STATUS, column_of
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import assembly, naming, outcomes, times, values
from timingkit.readers.headings import is_failure_heading, split_unit
from timingkit.readers.notes import CHECK_THE_TEST
from timingkit.readers.rows import MISSING, SECTION, Rows, combined, counts_of, each_label, relabelled, reworded


@dataclass(frozen=True)
class Layout:
    """The texts are headings. A format may also name a column that it adds to the rows after `select`."""

    source: str
    duration: str | None = None
    """Without one, the durations are the ends less the starts."""
    unit: float | None = None
    unit_column: str | None = None
    tick: float | None = 0.0
    """With None, it is the unit if all the durations are whole."""
    is_whole: bool = False
    iterations: str | None = None
    is_averaged: bool = False
    start: str | None = None
    end: str | None = None
    stamp: str | None = None
    """A start or an end, as each user's overlaps show."""
    time_unit: float | None = None
    """Of timestamps too small to be on the Unix epoch."""
    name: str | None = None
    url: str | None = None
    """Or a whole request line."""
    method: str | None = None
    host: str | None = None
    unnamed: str = "request"
    kind: str = "request"
    outcomes: tuple[str, ...] = ()
    is_outcome_named: bool = False
    status: str | None = None
    lowest_status: int | None = None
    """Set where the status is always HTTP's, and decides the outcome."""
    error: str | None = None
    user: str | None = None
    machine: str | None = None
    run: str | None = None
    restarts_at_header: bool = False
    section: str | None = None
    """A number that is new for each run in the file."""
    labels: Mapping[str, str] = field(default_factory=dict)
    advice: str = CHECK_THE_TEST
    """For when no row has a duration."""

    def read(self, rows: Rows) -> Batch:
        return self.select(rows).events(rows)

    def select(self, rows: Rows, *more: str | None) -> Layout:
        """Loads the columns. The layout that it returns has the caller's options in place of the format's ways."""
        own = self._obeying(rows)
        headings = (own.duration, own.end, own.start, own.stamp, own.unit_column, own.iterations, own.name, own.url)
        others = (own.method, own.host, own.status, own.error, own.user, own.machine, own.run, own.section)
        rows.select(*headings, *others, *own.outcomes, *own.labels.values(), *more)
        return own

    def _obeying(self, rows: Rows) -> Layout:
        document = rows.document
        changes = dict[str, Any]()
        duration, name, start, end, ok, user = (
            hint and rows.named(hint) for hint in map(document.hint, ("duration", "name", "start", "end", "ok", "user"))
        )
        if start and end and not duration:
            changes |= {"duration": None, "tick": None}
        if duration and duration != self.duration:
            changes |= {"duration": duration, "unit": split_unit(duration)[1], "tick": None, "is_whole": False}
        if start or end:
            is_from_both = not (duration or self.duration)
            changes |= {"stamp": None, "start": start or (self.start if is_from_both else None)}
            changes |= {"end": end or (self.end if is_from_both else None)}
        if name:
            changes |= {"name": name, "url": None}
        if ok:
            changes |= {"outcomes": (ok,), "is_outcome_named": True, "lowest_status": None}
        if user:
            changes |= {"user": user, "machine": None, "kind": "request"}
        if iterations := document.hint("iterations"):
            changes["iterations"] = None if iterations == "none" else rows.named(iterations)
        return dataclasses.replace(self, **changes)

    def events(self, rows: Rows) -> Batch:
        """Of rows that are selected."""
        document = rows.document
        document.notes.advice = self.advice
        self._leave_out_blanks(rows)
        if not len(rows):
            rows.settle()
            return Batch(make_table(self.unnamed, None, np.empty(0), kind=self.kind), Facts(self.source))
        ok = self._outcomes(rows)
        failed = np.zeros(len(rows), bool) if ok is None else ~ok
        duration, tick = self._durations(rows, failed & self._tell_of_an_outcome(rows) if failed.any() else failed)
        stamps = self._stamps(rows)
        users = self._users(rows, stamps)
        names = self._names(rows)
        batch = assembly.events(
            document,
            self.source,
            names,
            duration,
            stamps,
            ok,
            stamped_at_end=self._are_ends(rows, stamps, duration, users),
            tick=tick,
            kind=self.kind,
            user=users,
            **self._runs(rows),
        )
        table = batch.table.assign(**self._labels(rows, failed))
        if not (remains := rows.settle()).all():
            rows.keep(remains)
            table = table[remains].reset_index(drop=True)
        averaged = tuple(counts_of(names)) if self.is_averaged or self.iterations else ()
        return Batch(table, Facts(self.source, averaged=averaged))

    def _leave_out_blanks(self, rows: Rows) -> None:
        """Rows with no duration, unless they tell of a named operation's failure."""
        headings = [self.duration] if self.duration else [self.start, self.end]
        if not (blank := np.logical_or.reduce([rows.missing(each) for each in headings if each])).any():
            return
        is_stated = self._tell_of_an_outcome(rows)
        if (blank & is_stated).any() and (ok := self._outcomes(rows)) is not None:
            blank &= ok | ~is_stated
        rows.leave_out(blank, catalogue.MISSING_DURATIONS)

    def _tell_of_an_outcome(self, rows: Rows) -> NDArray[np.bool_]:
        stating = [each for each in (*self.outcomes, self.lowest_status and self.status) if each]
        is_stated = np.logical_or.reduce([np.zeros(len(rows), bool), *(~rows.missing(each) for each in stating)])
        name = self.name or self.url
        return np.asarray(is_stated & ~rows.missing(name) if name else is_stated)

    def _outcomes(self, rows: Rows) -> Any:
        ok = outcomes.of_columns(rows, self.outcomes, self.is_outcome_named)
        if not (self.status and self.lowest_status):
            return ok
        good = outcomes.good_statuses(rows, self.status, self.lowest_status)
        return good if ok is None else good & ok

    def _durations(self, rows: Rows, failed: NDArray[np.bool_]) -> tuple[Floats, float]:
        """They are NaN for failures that have none. With them goes their tick."""
        if self.duration:
            duration, tick = self._stated_durations(rows, self.duration, failed)
        else:
            assert self.start and self.end
            duration, tick = times.lengths(rows, self.start, self.end, self.time_unit, failed)
            tick = self.tick or tick
        if not self.iterations:
            return duration, tick
        counts = values.numbers(rows, self.iterations, whole=True)
        rows.mark(self.iterations, bad := ~((counts > 0) & np.isfinite(counts)), "It must be a count above zero.")
        return duration / np.where(bad, 1, counts), 0.0

    def _stated_durations(self, rows: Rows, heading: str, failed: NDArray[np.bool_]) -> tuple[Floats, float]:
        stated = rows.document.hint("unit")
        if self.unit_column and not stated:
            units = each_label(rows.text(self.unit_column), lambda text: UNIT_SECONDS.get(text, np.nan), float)
            rows.mark(self.unit_column, np.isnan(units) & ~failed, "It must be a unit of time, such as ms.")
            return values.durations(rows, heading, 1.0, failed=failed) * units, 0.0
        unit = UNIT_SECONDS[stated] if stated else self.unit
        duration = values.durations(rows, heading, unit, self.is_whole and unit == self.unit, failed)
        if self.tick is not None and (unit == self.unit or not self.unit):
            return duration, self.tick
        is_whole = unit and not (np.abs(duration / unit - np.rint(duration / unit)) >= 1e-6).any()
        return duration, rows.document.settled("tick", lambda: unit if unit and is_whole else 0.0)

    def _users(self, rows: Rows, stamps: times.Times | None) -> pd.Categorical | None:
        if not self.user:
            return None
        users = rows.text(self.user)
        if self.machine:
            users = combined(users, rows.text(self.machine), naming.of_owner)
        if stamps and stamps.are_borrowed is not None and stamps.are_borrowed.any():  # it would overlap their others
            users = relabelled(np.where(stamps.are_borrowed, -1, users.codes), list(users.categories))
        return reworded(users, lambda text: text or None)

    def _stamps(self, rows: Rows) -> times.Times | None:
        heading = self.start or self.end or self.stamp
        if not heading or rows.document.settled("has no timestamps", lambda: bool(rows.missing(heading).all())):
            return None
        return times.times(rows, heading, self.time_unit, is_for_lengths=not self.duration)

    def _are_ends(self, rows: Rows, stamps: times.Times | None, duration: Floats, users: pd.Categorical | None) -> bool:
        if self.start or self.end or not stamps or users is None:
            return bool(self.end and not self.start)
        return rows.document.settled("are ends", lambda: times.are_ends(stamps.seconds, duration, users))

    def _names(self, rows: Rows) -> pd.Categorical:
        if self.name:
            return rows.text(self.name)
        if not self.url:
            return relabelled(np.zeros(len(rows), np.int8), [self.unnamed])
        urls = rows.text(self.url)
        if self.host:
            urls = combined(urls, rows.text(self.host), naming.with_host)
        return combined(urls, rows.text(self.method), naming.route) if self.method else reworded(urls, naming.route)

    def _runs(self, rows: Rows) -> dict[str, Any]:
        if self.run:
            runs = rows.text(self.run)
            only_numbers_the_rows = rows.document.settled("run is an id", lambda: 2 * len(runs.categories) > len(runs))
            return {} if only_numbers_the_rows else {"run": runs}
        if self.section:
            return {SECTION: np.asarray(rows[self.section].cast("int64"))}
        if not self.restarts_at_header:
            return {}
        notes = rows.document.notes
        sections = notes.section + (np.asarray(rows[SECTION]) if SECTION in rows else np.zeros(len(rows), int))
        notes.section = int(sections[-1])
        return {SECTION: sections}

    def _labels(self, rows: Rows, failed: NDArray[np.bool_]) -> dict[str, pd.Categorical]:
        headings = {**self.labels, STATUS: self.status} if self.status else self.labels
        labels = {
            column_of(label): reworded(rows.text(heading), lambda text: None if text.lower() in MISSING[:2] else text)
            for label, heading in headings.items()
        }
        if failed.any() and (error := self.error or next(filter(is_failure_heading, self.outcomes), None)):
            errors = reworded(rows.text(error), outcomes.error_name)
            labels[ERROR] = relabelled(np.where(failed, errors.codes, -1), list(errors.categories))
        return {column: naming.capped(texts) for column, texts in labels.items() if (texts.codes >= 0).any()}
