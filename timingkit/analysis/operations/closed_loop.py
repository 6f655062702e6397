"""From events to the response time law: the run is audited once, and its steady part estimated once."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit.estimators.checks import Floats, Options
from timingkit.estimators.queues import accounting, law
from timingkit.estimators.queues.accounting import Account
from timingkit.estimators.queues.activity import Activity, UserHistory, in_order
from timingkit.estimators.queues.ledger import Ledger
from timingkit.events import hangs
from timingkit.events.batch import Batch, merged_facts
from timingkit.events.facts import Death, Facts, Unfinished
from timingkit.events.table import run_label, runs_of, timed
from timingkit.model import thresholds
from timingkit.model.errors import InputError

_MOST_USERS = 200_000  # A run that is too long to hold can be followed for this many.
# Two times may be off by a float's last digit, and by the steps of their clocks.
_ROUNDING_SECONDS = 1e-6
_ROUNDING_TICKS = 1.5


class ClosedLoop(NamedTuple):
    """These are a run's users. `stretch` and `account` may cover only its steady part."""

    whole: UserHistory
    stretch: UserHistory
    account: Account

    def since(self, time: float) -> ClosedLoop:
        """Soundness stays as judged on the whole run, since a user's death can look like the end of a warm-up."""
        if not self.account.holds or not self.account.window[0] < time < self.account.window[1]:
            return self
        part = self.whole.since(time)
        if not part.presence.starts[0] < part.presence.starts[1]:
            return self
        account = accounting.narrowed(self.account, part)
        usable = law.can_estimate(part, account) and accounting.balanced(account).holds
        return ClosedLoop(self.whole, part, account) if usable else self

    def estimate(self, options: Options) -> law.LawFigures:
        return law.estimate(self.stretch, self.account, None, options)


def find(batch: Batch) -> ClosedLoop | None:
    """Find the last run's users, if they repeat their requests and the timestamps can show that."""
    table, facts = batch
    if not table["user"].notna().any():
        return None
    table = timed(table)
    if table["start"].isna().all():
        return None
    if "run" in table:
        run, labels = runs_of(table["run"])
        last = run[np.nanargmax(table["start"].to_numpy())]
        table = table[run == last]
        facts = facts.of_run(labels[last], set(labels))
    requests = table.loc[table["kind"] == "request", "user"].value_counts()
    if (
        not requests.any() or np.median(requests[requests > 0]) < thresholds.FEWEST_REQUESTS_PER_USER
    ):  # This saves the sorting.
        return None
    return _audited(_activity(table, facts), _stamp_tick(table))


def _audited(activity: UserHistory, stamp_tick: float) -> ClosedLoop | None:
    requests = activity.presence.requests
    began, ended = activity.presence.starts
    usual = float(np.median(requests[requests > 0])) if requests.any() else 0.0
    if (
        usual < thresholds.FEWEST_REQUESTS_PER_USER
        or not ended > began
        or thresholds.FEWEST_STAMPS_PER_CYCLE * stamp_tick * usual > ended - began
    ):
        return None
    account = accounting.audit(activity, None)
    return ClosedLoop(activity, activity, account) if law.can_estimate(activity, account) else None


class Follower:
    """It does as `find` does, for events that come a batch at a time."""

    def __init__(self, think_mean: float | None = None) -> None:
        self._runs: dict[str | None, tuple[Ledger, _Users]] = {}
        self._latest: dict[str | None, float] = {}
        self._stamp_tick = 0.0
        self._think_mean = think_mean

    def following(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Pass on each batch, after taking note of its users."""
        for batch in batches:
            if batch.table["user"].notna().any():
                self._add(timed(batch.table))
            yield batch

    def _add(self, table: pd.DataFrame) -> None:
        self._stamp_tick = max(self._stamp_tick, _stamp_tick(table))
        for run, rows in table.groupby("run", observed=True, dropna=False) if "run" in table else [(None, table)]:
            label = run_label(run)
            ledger, users = self._runs.setdefault(label, (Ledger(self._think_mean), _Users()))
            self._latest[label] = float(
                np.fmax.reduce(rows["start"].to_numpy(), initial=self._latest.get(label, -np.inf))
            )
            if ledger.is_usable and len((piece := users.activity(rows)).user):
                ledger.is_usable = len(users.labels) <= _MOST_USERS and not np.isnan(piece.start).any()
                if ledger.is_usable:
                    ledger.add(piece)

    @property
    def runs(self) -> int:
        return len(self._runs)

    def last_run(self, facts: Facts) -> Ledger | None:
        if not self._runs:
            return None
        ledger, users = self._runs[run := max(self._latest, key=self._latest.__getitem__)]
        if not (ledger.is_usable and users.labels):
            return None
        unrecorded = users.unrecorded(facts.of_run(run, self._runs))
        ledger.close(users.labels, *unrecorded)
        return ledger

    def found(self, facts: Facts) -> ClosedLoop | None:
        return _audited(ledger, self._stamp_tick) if (ledger := self.last_run(facts)) else None


def check(batch: Batch, users: int | None, think_mean: float | None, options: Options) -> law.LawFigures:
    """This is for `tk.law.check`, so whatever stands in the way is an error."""
    table = timed(batch.table)
    facts = hangs.marked_in(batch)
    if "run" in table and table["run"].nunique() > 1:
        raise InputError('The table holds several runs. Check one at a time: events[events["run"] == name].')
    is_request = (table["kind"] == "request").to_numpy()
    if not is_request.any():
        raise InputError('There are no requests to check. Record them with user.request(), or set kind to "request".')
    if table["start"][table["kind"] != "call"].isna().any():
        raise InputError("The law needs timestamps, and some of these events have no start.")
    if not table["user"][is_request].notna().any():
        if users is None or think_mean is None:
            raise InputError("The requests name no user. Fill the user column, or pass both users and think_mean.")
        start, duration = (table[column].to_numpy()[is_request] for column in ("start", "duration"))
        return law.estimate_without_users(start, duration, users, think_mean, options)
    return _checked(_activity(table, facts), users, think_mean, options)


def check_long(
    batches: Iterable[Batch], users: int | None, think_mean: float | None, options: Options
) -> law.LawFigures:
    follower = Follower(think_mean)
    seen: list[Facts] = []
    longest: dict[str, float] = {}
    began = math.inf
    ended = -math.inf
    for table, facts in follower.following(batches):
        seen = [merged_facts([*seen, facts])]
        for name, seconds in table.groupby("name", observed=True)["duration"].max().dropna().items():
            longest[str(name)] = max(longest.get(str(name), 0.0), seconds)
        began = float(np.fmin.reduce(table["start"].to_numpy(), initial=began))
        ended = float(np.fmax.reduce(table["start"].to_numpy(), initial=ended))
    finished = {name: hangs.Finished(seconds, ended - began) for name, seconds in longest.items()}
    facts = hangs.marked(seen[0], lambda request: finished.get(request.name))
    if follower.runs > 1:
        raise InputError("These events are of several runs. Check one at a time, or see the last in tk.report.")
    if not (ledger := follower.last_run(facts)):
        raise InputError(f"So many events can be checked only in time order, and with from 1 to {_MOST_USERS:,} users.")
    return _checked(ledger, users, think_mean, options)


def _checked(activity: UserHistory, users: int | None, think_mean: float | None, options: Options) -> law.LawFigures:
    if activity.presence.starts[0] == activity.presence.starts[1]:
        raise InputError("All the requests start at the same time, so there is no run to check. Record for longer.")
    account = accounting.audit(activity, users)
    if not law.can_estimate(activity, account):
        raise InputError("The law needs users who each make several requests, and these made too few. Run for longer.")
    return law.estimate(activity, account, think_mean, options)


def _stamp_tick(table: pd.DataFrame) -> float:
    ticks = [table[column].to_numpy() for column in ("start_tick", "end_tick") if column in table]
    return max((float(np.fmax.reduce(each, initial=0.0)) for each in ticks), default=0.0)


def _activity(table: pd.DataFrame, facts: Facts) -> Activity:
    users = _Users()
    activity = users.activity(table)
    in_flight, died = users.unrecorded(facts)
    return dataclasses.replace(activity.only(in_order(activity)), labels=users.labels, in_flight=in_flight, died=died)


class _Users:
    """This numbers users from 0, as they come. Processes may number their own alike."""

    def __init__(self) -> None:
        self.labels: list[str] = []
        self._numbers: dict[tuple[Any, Any], int] = {}
        self._by_label: dict[Any, int] = {}

    def _number(self, process: Any, label: Any) -> int:
        if (process, label) not in self._numbers:
            self._numbers[process, label] = self._by_label[label] = len(self.labels)
            self.labels.append(str(label))
        return self._numbers[process, label]

    def activity(self, table: pd.DataFrame) -> Activity:
        """The events stay in the order of the rows."""
        rows = np.flatnonzero(table["user"].notna().to_numpy() & (table["kind"] != "call").to_numpy())
        user, labels = pd.factorize(table["user"].iloc[rows])
        pairs: Any = [(None, label) for label in labels]
        if "process" in table:
            process, ids = pd.factorize(table["process"].iloc[rows], use_na_sentinel=False)
            user, found = pd.factorize(process * len(labels) + user)
            pairs = [(str(ids[each // len(labels)]), labels[each % len(labels)]) for each in found]

        def column(name: str) -> Floats:
            return table[name].to_numpy()[rows] if name in table else np.broadcast_to(np.nan, len(rows))

        tick = float(np.fmax.reduce(column("tick"), initial=0.0)) + _stamp_tick(table)
        return Activity(
            user=np.array([self._number(*pair) for pair in pairs], np.intp)[user],
            start=column("start"),
            duration=column("duration"),
            is_think=(table["kind"] == "think").to_numpy()[rows],
            planned=column("planned_think"),
            think_mean=column("think_mean"),
            labels=self.labels[:],
            in_flight=(),
            died=(),
            resolution=_ROUNDING_SECONDS + _ROUNDING_TICKS * tick,
        )

    def unrecorded(self, facts: Facts) -> tuple[list[Unfinished], list[Death]]:
        """A user who hung or died in a first request has no row."""

        def number(label: int) -> int:
            return self._by_label[label] if label in self._by_label else self._number(None, label)

        in_flight = [each._replace(user=number(each.user)) for each in facts.in_flight if each.user >= 0]
        return in_flight, [death._replace(user=number(death.user)) for death in facts.died]
