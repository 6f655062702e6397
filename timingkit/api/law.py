"""`tk.law.check`, and what it returns."""

from __future__ import annotations

from timingkit.analysis import closed_loop
from timingkit.analysis.grouping import held_or_streamed
from timingkit.analysis.settings import Settings
from timingkit.api.results import LawCheck
from timingkit.api.sources import Source, events_of
from timingkit.events.batch import Batch
from timingkit.events.table import timed
from timingkit.model.errors import non_negative, whole


def check(
    events: Source,
    *,
    users: int | None = None,
    think_mean: float | None = None,
    confidence_level: float = 0.95,
    assume_steady: bool = False,
) -> LawCheck:
    """Say whether a closed-loop test was sound, which metric to believe, and how long to run.

    `events` is a table, a collector or a path. `users` is how many there should have been.
    `think_mean` is the true mean of the planned think times, needed only where the table does not carry it.
    `assume_steady` is as for `tk.report`.
    """
    settings = Settings.checked(confidence_level=confidence_level, assume_steady=assume_steady)
    users = None if users is None else whole(users, "users")
    think_mean = None if think_mean is None else non_negative(think_mean, "think_mean")
    found = held_or_streamed(events_of(events), settings.selection)
    if isinstance(found, Batch):
        found = _timed(found)
        return LawCheck(**vars(closed_loop.check(found, users, think_mean, settings.options_for(found.facts))))
    return LawCheck(**vars(closed_loop.check_long(map(_timed, found), users, think_mean, settings.options)))


def _timed(batch: Batch) -> Batch:
    return Batch(timed(batch.table), batch.facts)
