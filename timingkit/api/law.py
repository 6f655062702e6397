"""`tk.law.check`, and what it returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

from timingkit.analysis import closed_loop
from timingkit.analysis.settings import Settings
from timingkit.estimators.law import LawFigures
from timingkit.model.errors import non_negative, whole
from timingkit.model.frames import from_frame
from timingkit.rendering import summaries

if TYPE_CHECKING:
    import pandas as pd


class LawCheck(LawFigures):
    """A closed-loop test, judged over `window`: the stretch between ramp-up and ramp-down.

    `think_time` is per request. `unaccounted` is the share of the users' time spent neither requesting nor thinking.
    The variances are per unit of time and include autocorrelation.
    """

    def __str__(self) -> str:
        return "\n".join([summaries.of_law(self), *map(str, self.findings)])


def check(
    events: pd.DataFrame,
    *,
    users: int | None = None,
    think_mean: float | None = None,
    confidence_level: float = 0.95,
    assume_steady: bool = False,
) -> LawCheck:
    """Say whether a closed-loop test was sound, which metric to believe, and how long to run.

    `users` is how many there should have been. `think_mean` is the true mean of the planned think times, needed only
    where the table does not carry it. `assume_steady` is as for `tk.report`.
    """
    batch = from_frame(events)
    options = Settings.checked(confidence_level=confidence_level, assume_steady=assume_steady).options_for(batch.facts)
    users = None if users is None else whole(users, "users")
    think_mean = None if think_mean is None else non_negative(think_mean, "think_mean")
    return LawCheck(**vars(closed_loop.check(batch, users, think_mean, options)))
