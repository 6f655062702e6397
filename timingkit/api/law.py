"""`tk.law.check`, and what it returns."""

from __future__ import annotations

from timingkit.analysis.estimates.trust import doubted_law
from timingkit.analysis.operations import closed_loop
from timingkit.analysis.operations.grouping import held_or_streamed
from timingkit.analysis.operations.settings import Settings
from timingkit.api.results import LawCheck, law_check
from timingkit.api.sources import Source, events_of
from timingkit.events.batch import Batch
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
        figures = closed_loop.check(found, users, think_mean, settings.options_for(found.facts))
    else:
        figures = closed_loop.check_long(found, users, think_mean, settings.options)
    return law_check(doubted_law(figures, figures.findings))
