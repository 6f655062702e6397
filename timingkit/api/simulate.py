"""The functions of `tk.simulate`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from timingkit.estimators.checks import Seed, generator
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.frames import to_frame
from timingkit.model.errors import positive, whole
from timingkit.rendering.documents import explanations
from timingkit.simulation.models import ClosedModel, Time, open_line
from timingkit.simulation.study import StudyFigures

if TYPE_CHECKING:
    import pandas as pd


class Study(StudyFigures):
    """`table` has a row for each run length, with each metric's relative standard error and relative bias.

    Bias is measured against theory where `exact` is true, and otherwise against all the longest runs together.
    After t seconds, the relative errors are about `c_r` / sqrt(t) and `c_x` / sqrt(t).
    """

    def __str__(self) -> str:
        return explanations.of_study(self)


def closed_loop(
    *,
    users: int,
    service: Time,
    think: Time,
    duration: float,
    policy: str = "ps",
    warmup: float | None = None,
    runs: int = 1,
    rng: Seed = None,
) -> pd.DataFrame:
    """The event table of users who share one server.

    `policy` is "ps" (processor sharing), "fcfs", "lcfs" (preemptive), "las" (least attained service) or "srpt".
    `warmup` is simulated first and left out; by default it is 10 × users × (mean think + mean service).
    """
    model = ClosedModel(users, service, think, policy, warmup, rng)
    return _published(model.events(whole(runs, "runs"), positive(duration, "duration")))


def open_loop(*, interarrival: Time, service: Time | Sequence[Time], jobs: int, rng: Seed = None) -> pd.DataFrame:
    """The event table of a first-come-first-served station that starts empty. A list of services makes a tandem."""
    return _published(open_line(interarrival, service, whole(jobs, "jobs"), generator(rng)))


def study(
    *,
    users: int,
    service: Time,
    think: Time,
    duration: float,
    policy: str = "ps",
    warmup: float | None = None,
    runs: int = 1000,
    rng: Seed = None,
    progress: Callable[[float], object] | None = None,
) -> Study:
    """Repeat `closed_loop`, and measure each metric's error at run lengths up to `duration`.

    `progress` is called from time to time with the share that is done.
    """
    model = ClosedModel(users, service, think, policy, warmup, rng)
    return Study(**vars(model.study(whole(runs, "runs", 2), positive(duration, "duration"), progress)))


def _published(table: pd.DataFrame) -> pd.DataFrame:
    return to_frame(Batch(table, Facts(is_steady=True)))
