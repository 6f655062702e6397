"""Which column of a table holds what, and the one way from there to events. Every table-like format goes through it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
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
from timingkit.readers.categoricals import blanked, combined, counts_of, each_label, relabelled, reworded
from timingkit.readers.file_findings import CHECK_THE_TEST
from timingkit.readers.headings import is_failure_heading, split_unit
from timingkit.readers.rows import SECTION, Rows

_NO_LABEL = ("", "-")
_WHOLE_WITHIN = 1e-6  # of a unit: scaling to seconds and back leaves a smaller error


@dataclass(frozen=True)
class Layout:
    """The texts are headings, unless their notes say otherwise. Units and ticks are in seconds.

    A format may also name a column that it adds to the rows after `select`.
    """

    source: str
    """This is the tool's name, as reports show it."""
    _: KW_ONLY
    duration: str | None = None
    """Without one, the durations are the ends less the starts."""
    unit: float | None = None
    unit_column: str | None = None
    tick: float | None = 0.0
    """With None, it is the unit if all the durations are whole."""
    is_whole: bool = False
    """The tool writes no fractions, so 1.234 is over a thousand."""
    iterations: str | None = None
    is_averaged: bool = False
    start: str | None = None
    end: str | None = None
    stamp: str | None = None
    """This is a start or an end, as each user's overlaps show."""
    time_unit: float | None = None
    """This applies to timestamps that are too small to be on the Unix epoch."""
    name: str | None = None
    url: str | None = None
    """The column may also hold whole request lines."""
    method: str | None = None
    host: str | None = None
    unnamed: str = "request"
    """This is the operation's name if no column gives one."""
    kind: str = "request"
    """This is every event's kind."""
    outcomes: tuple[str, ...] = ()
    is_outcome_named: bool = False
    """The caller chose the outcome's column."""
    status: str | None = None
    lowest_status: int | None = None
    """This is set where the status is always HTTP's, and decides the outcome."""
    error: str | None = None
    user: str | None = None
    machine: str | None = None
    run: str | None = None
    section: str | None = None
    """The column holds a number that is new for each run in the file."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """This maps each label's name to its heading."""
    advice: str = CHECK_THE_TEST
    """This is the remedy if no row has a duration."""

    def read(self, rows: Rows) -> Batch:
        return self.select(rows).events(rows)

    def select(self, rows: Rows, *more: str | None) -> Layout:
        """Loads the columns. The layout that it returns has the caller's options in place of the format's ways."""
        own = self._obeying_hints(rows)
        timing = (own.duration, own.end, own.start, own.stamp, own.unit_column, own.iterations)
        names = (own.name, own.url, own.method, own.host)
        others = (own.status, own.error, own.user, own.machine, own.run, own.section)
        rows.select(*timing, *names, *others, *own.outcomes, *own.labels.values(), *more)
        return own

    def _obeying_hints(self, rows: Rows) -> Layout:
        def chosen_column(option: str) -> str | None:
            heading = rows.document.hint(option)
            return rows.named(heading) if heading else None

        duration = chosen_column("duration")
        name = chosen_column("name")
        start = chosen_column("start")
        end = chosen_column("end")
        ok = chosen_column("ok")
        user = chosen_column("user")
        changes: dict[str, Any] = {}
        if start and end and not duration:
            changes.update(duration=None, tick=None)
        if duration and duration != self.duration:
            changes.update(duration=duration, unit=split_unit(duration).unit, tick=None, is_whole=False)
        if start or end:
            if not (duration or self.duration):  # The durations need both, so the one not chosen stays.
                start = start or self.start
                end = end or self.end
            changes.update(stamp=None, start=start, end=end)
        if name:
            changes.update(name=name, url=None)
        if ok:
            changes.update(outcomes=(ok,), is_outcome_named=True, lowest_status=None)
        if user:
            changes.update(user=user, machine=None, kind="request")
        if iterations := rows.document.hint("iterations"):
            changes.update(iterations=None if iterations == "none" else rows.named(iterations))
        return dataclasses.replace(self, **changes)

    def events(self, rows: Rows) -> Batch:
        """Makes the events of rows that `select` has loaded."""
        rows.document.findings.advice_if_empty = self.advice
        self._leave_out_blanks(rows)
        if not len(rows):
            rows.settle()
            return Batch(make_table(self.unnamed, None, np.empty(0), kind=self.kind), Facts(self.source))
        ok = self._successes(rows)
        failed = np.zeros(len(rows), bool) if ok is None else ~ok
        may_be_untimed = failed & self._state_an_outcome(rows) if failed.any() else failed
        duration, tick = self._durations(rows, may_be_untimed)
        stamps = self._timestamps(rows)
        users = self._users(rows, stamps)
        names = self._operation_names(rows)
        batch = assembly.events(
            rows.document,
            self.source,
            name=names,
            duration=duration,
            stamps=stamps,
            ok=ok,
            stamped_at_end=self._are_ends(rows, stamps, duration, users),
            tick=tick,
            kind=self.kind,
            user=users,
            **self._run_columns(rows),
        )
        table = batch.table.assign(**self._label_columns(rows, failed))
        remains = rows.settle()
        if not remains.all():
            rows.keep(remains)
            table = table[remains].reset_index(drop=True)
        averaged = tuple(counts_of(names)) if self.is_averaged or self.iterations else ()
        return Batch(table, Facts(self.source, averaged=averaged))

    def _leave_out_blanks(self, rows: Rows) -> None:
        """Leaves out rows with no duration, unless they tell of a named operation's failure."""
        headings = [self.duration] if self.duration else [self.start, self.end]
        blank = np.logical_or.reduce([rows.missing(each) for each in headings if each])
        if not blank.any():
            return
        is_stated = self._state_an_outcome(rows)
        if (blank & is_stated).any():
            ok = self._successes(rows)
            if ok is not None:
                blank &= ok | ~is_stated
        rows.leave_out(blank, catalogue.MISSING_DURATIONS)

    def _state_an_outcome(self, rows: Rows) -> NDArray[np.bool_]:
        """Finds the rows that say how they ended, and of which operation."""
        is_stated = np.zeros(len(rows), bool)
        for heading in self.outcomes:
            is_stated |= ~rows.missing(heading)
        if self.status and self.lowest_status:
            is_stated |= ~rows.missing(self.status)
        if name := self.name or self.url:
            is_stated &= ~rows.missing(name)
        return is_stated

    def _successes(self, rows: Rows) -> Any:
        """Gives None if the file does not say."""
        ok = outcomes.of_columns(rows, self.outcomes, self.is_outcome_named)
        if not (self.status and self.lowest_status):
            return ok
        good = outcomes.good_statuses(rows, self.status, self.lowest_status)
        return good if ok is None else good & ok

    def _durations(self, rows: Rows, failed: NDArray[np.bool_]) -> tuple[Floats, float]:
        """Gives the durations and their tick. They are NaN for failures that have none."""
        if self.duration:
            duration, tick = self._stated_durations(rows, self.duration, failed)
        else:
            assert self.start and self.end
            duration, tick = times.lengths(rows, self.start, self.end, self.time_unit, failed)
            tick = self.tick or tick
        if not self.iterations:
            return duration, tick
        counts = values.numbers(rows, self.iterations, whole=True)
        bad = ~((counts > 0) & np.isfinite(counts))
        rows.mark(self.iterations, bad, "It must be a count above zero.")
        return duration / np.where(bad, 1, counts), 0.0

    def _stated_durations(self, rows: Rows, heading: str, failed: NDArray[np.bool_]) -> tuple[Floats, float]:
        given_unit = rows.document.hint("unit")
        if self.unit_column and not given_unit:
            units = each_label(rows.text(self.unit_column), lambda text: UNIT_SECONDS.get(text, np.nan), float)
            rows.mark(self.unit_column, np.isnan(units) & ~failed, "It must be a unit of time, such as ms.")
            return values.durations(rows, heading, unit=1.0, failed=failed) * units, 0.0
        unit = UNIT_SECONDS[given_unit] if given_unit else self.unit
        is_own_unit = unit == self.unit
        duration = values.durations(rows, heading, unit=unit, whole=self.is_whole and is_own_unit, failed=failed)
        if self.tick is not None and (is_own_unit or not self.unit):
            return duration, self.tick
        conventions = rows.document.conventions
        if conventions.duration_tick is None:
            conventions.duration_tick = unit if unit and _are_whole(duration / unit) else 0.0
        return duration, conventions.duration_tick

    def _users(self, rows: Rows, stamps: times.Timestamps | None) -> pd.Categorical | None:
        if not self.user:
            return None
        users = rows.text(self.user)
        if self.machine:
            users = combined(users, rows.text(self.machine), naming.with_owner)
        if stamps and stamps.are_borrowed is not None and stamps.are_borrowed.any():
            users = blanked(users, stamps.are_borrowed)  # A borrowed time would overlap the user's other requests.
        return reworded(users, lambda text: text or None)

    def _timestamps(self, rows: Rows) -> times.Timestamps | None:
        heading = self.start or self.end or self.stamp
        if not heading:
            return None
        conventions = rows.document.conventions
        if conventions.has_timestamps is None:
            conventions.has_timestamps = not rows.missing(heading).all()
        if not conventions.has_timestamps:
            return None
        return times.timestamps(rows, heading, self.time_unit, is_for_lengths=not self.duration)

    def _are_ends(
        self, rows: Rows, stamps: times.Timestamps | None, duration: Floats, users: pd.Categorical | None
    ) -> bool:
        if self.start or self.end:
            return not self.start
        if not stamps or users is None:
            return False
        conventions = rows.document.conventions
        if conventions.timestamps_are_ends is None:
            conventions.timestamps_are_ends = times.are_ends(stamps.seconds, duration, users)
        return conventions.timestamps_are_ends

    def _operation_names(self, rows: Rows) -> pd.Categorical:
        if self.name:
            return rows.text(self.name)
        if not self.url:
            return relabelled(np.zeros(len(rows), np.int8), [self.unnamed])
        urls = rows.text(self.url)
        if self.host:
            urls = combined(urls, rows.text(self.host), naming.with_host)
        if self.method:
            return combined(urls, rows.text(self.method), naming.route)
        return reworded(urls, naming.route)

    def _run_columns(self, rows: Rows) -> dict[str, Any]:
        if self.run:
            runs = rows.text(self.run)
            conventions = rows.document.conventions
            if conventions.run_column_numbers_rows is None:
                conventions.run_column_numbers_rows = 2 * len(runs.categories) > len(runs)
            return {} if conventions.run_column_numbers_rows else {"run": runs}
        if self.section:
            return {SECTION: np.asarray(rows[self.section].cast("int64"))}
        return {}

    def _label_columns(self, rows: Rows, failed: NDArray[np.bool_]) -> dict[str, pd.Categorical]:
        headings = dict(self.labels)
        if self.status:
            headings[STATUS] = self.status
        labels = {
            column_of(label): reworded(rows.text(heading), lambda text: None if text in _NO_LABEL else text)
            for label, heading in headings.items()
        }
        error = self.error or next(filter(is_failure_heading, self.outcomes), None)
        if error and failed.any():
            labels[ERROR] = blanked(reworded(rows.text(error), outcomes.error_name), ~failed)
        return {column: naming.capped(texts) for column, texts in labels.items() if (texts.codes >= 0).any()}


def _are_whole(numbers: Floats) -> bool:
    """NaN counts as whole."""
    return not (np.abs(numbers - np.rint(numbers)) >= _WHOLE_WITHIN).any()
