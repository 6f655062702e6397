"""The response time law, as a check on a closed-loop load test."""

from __future__ import annotations

import numpy as np
import pandas as pd

from timingkit import _errors
from timingkit.estimators import law as _law
from timingkit.estimators.accounting import Activity as _Activity
from timingkit.estimators.checks import Options as _Options
from timingkit.estimators.law import LawCheck
from timingkit.events.provenance import Provenance as _Provenance
from timingkit.events.table import checked as _checked

__all__ = ["LawCheck", "check"]


def check(
    events: pd.DataFrame,
    *,
    users: int | None = None,
    think_mean: float | None = None,
    confidence_level: float = 0.95,
) -> LawCheck:
    """Say whether a closed-loop test was sound, which metric to believe, and how long to run.

    `users` is how many there should have been. `think_mean` is the true mean of the planned think times, needed only
    where the table does not carry it.
    """
    table, options = _checked(events), _Options(confidence_level)
    users = None if users is None else _errors.whole(users, "users")
    think_mean = None if think_mean is None else _errors.non_negative(think_mean, "think_mean")
    if "run" in table and table["run"].nunique() > 1:
        raise _errors.InputError('The table holds several runs. Check one at a time: events[events["run"] == name].')
    is_request, has_user = (table["kind"] == "request").to_numpy(), table["user"].notna().to_numpy()
    if not is_request.any():
        raise _errors.InputError(
            'There are no requests to check. Record them with user.request(), or set kind to "request".'
        )
    if (is_request & has_user).any():
        return _law.check(_activity(table, has_user & (table["kind"] != "call").to_numpy()), users, think_mean, options)
    if users is None or think_mean is None:
        raise _errors.InputError("The requests name no user. Fill the user column, or pass both users and think_mean.")
    start, duration = (table[column].to_numpy()[is_request] for column in ("start", "duration"))
    return _law.check_without_users(start, duration, users, think_mean, options)


def _activity(table: pd.DataFrame, chosen: np.typing.NDArray[np.bool_]) -> _Activity:
    provenance, rows = _Provenance.of(table), np.flatnonzero(chosen)
    user, found = pd.factorize(table["user"].iloc[rows])
    labels = list(found)
    if "process" in table and provenance.source != "timingkit":  # ours are already distinct across processes
        user, pairs = pd.factorize(
            pd.factorize(table["process"].iloc[rows], use_na_sentinel=False)[0] * len(labels) + user
        )
        labels = [labels[pair % len(labels)] for pair in pairs]
    # A user who hung or died in a first request has no row.
    numbers = {label: number for number, label in enumerate(labels)}
    in_flight = [entry for entry in provenance.in_flight if entry[1] >= 0]
    for label in [entry[1] for entry in in_flight] + [entry[0] for entry in provenance.died]:
        if label not in numbers:
            numbers[label] = len(labels)
            labels.append(label)

    start, duration = table["start"].to_numpy()[rows], table["duration"].to_numpy()[rows]
    # By midpoint, so that an event of no length sorts before the one that starts at the same instant.
    order = np.argsort(start + duration / 2, kind="stable")
    order = order[np.argsort(user.astype(np.min_scalar_type(len(labels)))[order], kind="stable")]
    rows = rows[order]

    def optional(column: str) -> np.typing.NDArray[np.float64]:
        return table[column].to_numpy()[rows] if column in table else np.broadcast_to(np.nan, len(rows))

    tick = float(np.nan_to_num(optional("tick")).max())
    return _Activity(
        user[order],
        start[order],
        duration[order],
        (table["kind"] == "think").to_numpy()[rows],
        optional("planned_think"),
        optional("think_mean"),
        [str(label) for label in labels],
        [(name, numbers[label], began, age) for name, label, began, age in in_flight],
        [(numbers[label], time, error) for label, time, error in provenance.died],
        1e-6 + 1.5 * (tick + provenance.start_tick),
    )
