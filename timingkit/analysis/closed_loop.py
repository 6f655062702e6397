"""From events to the response time law: the run is audited once, and its steady part estimated once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.estimators import accounting, law
from timingkit.estimators.accounting import Account, Activity
from timingkit.estimators.checks import Floats, Options
from timingkit.model.batch import Batch
from timingkit.model.errors import InputError
from timingkit.model.facts import Facts

# By judgement.
_FEWEST_REQUESTS_PER_USER = 5  # with fewer, the user column is more likely a session or a request's own id
_FEWEST_STAMPS_PER_CYCLE = 2
_ROUNDING_SECONDS, _ROUNDING_TICKS = 1e-6, 1.5  # how far two times may be off: a float's last digit, and the clocks


class ClosedLoop(NamedTuple):
    """A run's users. `stretch` and `account` may cover only its steady part."""

    whole: Activity
    stretch: Activity
    account: Account

    def since(self, time: float) -> ClosedLoop:
        """Soundness stays as judged on the whole run, since a user's death can look like the end of a warm-up."""
        if not self.account.holds or time <= self.account.window[0]:
            return self
        part = self.whole.since(time)
        if not len(part.start) or not np.ptp(part.start):
            return self
        account = accounting.narrowed(self.account, part)
        usable = law.can_estimate(part, account) and accounting.balanced(account).holds
        return ClosedLoop(self.whole, part, account) if usable else self

    def estimate(self, options: Options) -> law.LawFigures:
        return law.estimate(self.stretch, self.account, None, options)


def find(batch: Batch) -> ClosedLoop | None:
    """The last run, if its users repeat their requests and its timestamps can show that."""
    table, facts = batch
    if not table["user"].notna().any() or table["start"].isna().all():
        return None
    if "run" in table:
        run, labels = pd.factorize(table["run"], use_na_sentinel=False)
        last = run[np.nanargmax(table["start"].to_numpy())]
        table, facts = table[run == last], facts.of_run(str(labels[last]), set(map(str, labels)))
    requests = table.loc[table["kind"] == "request", "user"].value_counts()
    usual = float(np.median(requests[requests > 0])) if requests.any() else 0.0
    if usual < _FEWEST_REQUESTS_PER_USER:
        return None
    rows = _users_rows(table)
    cycle = float(np.ptp(table["start"].to_numpy()[rows])) / usual
    if not cycle > 0 or _FEWEST_STAMPS_PER_CYCLE * _stamp_tick(table) > cycle:
        return None
    activity = _activity(table, rows, facts)
    account = accounting.audit(activity, None)
    return ClosedLoop(activity, activity, account) if law.can_estimate(activity, account) else None


def check(batch: Batch, users: int | None, think_mean: float | None, options: Options) -> law.LawFigures:
    """For `tk.law.check`: whatever stands in the way is an error."""
    table, facts = batch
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
    activity = _activity(table, _users_rows(table), facts)
    if np.ptp(activity.start) == 0:
        raise InputError("All the requests start at the same time, so there is no run to check. Record for longer.")
    account = accounting.audit(activity, users)
    if not law.can_estimate(activity, account):
        raise InputError("The law needs users who each make several requests, and these made too few. Run for longer.")
    return law.estimate(activity, account, think_mean, options)


def _users_rows(table: pd.DataFrame) -> NDArray[np.intp]:
    return np.flatnonzero(table["user"].notna().to_numpy() & (table["kind"] != "call").to_numpy())


def _stamp_tick(table: pd.DataFrame) -> float:
    ticks = [table[column].to_numpy() for column in ("start_tick", "end_tick") if column in table]
    return max((float(np.fmax.reduce(each, initial=0.0)) for each in ticks), default=0.0)


def _activity(table: pd.DataFrame, rows: NDArray[np.intp], facts: Facts) -> Activity:
    user, found = pd.factorize(table["user"].iloc[rows])
    labels = list(found)
    if "process" in table:  # which may number their users alike
        process = pd.factorize(table["process"].iloc[rows], use_na_sentinel=False)[0]
        user, pairs = pd.factorize(process * len(labels) + user)
        labels = [labels[pair % len(labels)] for pair in pairs]
    # A user who hung or died in a first request has no row.
    numbers = {label: number for number, label in enumerate(labels)}
    in_flight = [request for request in facts.in_flight if request.user >= 0]
    for label in [request.user for request in in_flight] + [death.user for death in facts.died]:
        if label not in numbers:
            numbers[label] = len(labels)
            labels.append(label)

    start, duration = table["start"].to_numpy()[rows], table["duration"].to_numpy()[rows]
    # By midpoint, so that an event of no length sorts before the one that starts at the same instant.
    order = np.argsort(start + duration / 2, kind="stable")
    order = order[np.argsort(user.astype(np.min_scalar_type(len(labels)))[order], kind="stable")]
    rows = rows[order]

    def optional(column: str) -> Floats:
        return table[column].to_numpy()[rows] if column in table else np.broadcast_to(np.nan, len(rows))

    return Activity(
        user[order],
        start[order],
        duration[order],
        (table["kind"] == "think").to_numpy()[rows],
        optional("planned_think"),
        optional("think_mean"),
        [str(label) for label in labels],
        [request._replace(user=numbers[request.user]) for request in in_flight],
        [death._replace(user=numbers[death.user]) for death in facts.died],
        _ROUNDING_SECONDS + _ROUNDING_TICKS * (float(np.nan_to_num(optional("tick")).max()) + _stamp_tick(table)),
    )
