"""The systems that can be simulated, from a user's arguments to events or a study."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from timingkit.estimators.checks import Seed, generator
from timingkit.estimators.queues.queueing import replay
from timingkit.events.table import make_table
from timingkit.model.distributions import Distribution
from timingkit.model.errors import InputError, non_negative, one_of, positive, whole
from timingkit.simulation.closed import POLICIES, ClosedSystem, FinishedEvents
from timingkit.simulation.draws import Draws
from timingkit.simulation.study import StudyFigures, exact_throughput, measure

Time = float | Distribution
# A table must fit in memory.
_MOST_TABLE_EVENTS = 5e7
# A study keeps no events, so only its time limits it.
_MOST_STUDY_EVENTS = 2e10
# This is as in the study that docs/methods.md describes.
_WARMUP_CYCLES_PER_USER = 10
# These are shares of the duration.
_STUDY_LENGTHS = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1)
# A length is studied only if this many are expected in it.
_FEWEST_REQUESTS = 3


class ClosedModel:
    """The checked arguments of a closed loop, which can be simulated for its events or for a study."""

    def __init__(self, users: int, service: Time, think: Time, policy: str, warmup: float | None, rng: Seed) -> None:
        self.users = whole(users, "users")
        self.rng = generator(rng)
        self.policy = one_of(policy.lower() if isinstance(policy, str) else policy, "policy", POLICIES)
        self.service = Draws(service, "service", self.rng)
        self.think = Draws(think, "think", self.rng)
        positive(self.service.mean, "The mean service time")
        default_warmup = _WARMUP_CYCLES_PER_USER * self.users * (self.think.mean + self.service.mean)
        self.warmup = default_warmup if warmup is None else non_negative(warmup, "warmup")
        self.throughput = exact_throughput(self.users, self.service.mean, self.think.mean)

    def events(self, runs: int, duration: float) -> pd.DataFrame:
        system = self._system(runs, duration, _MOST_TABLE_EVENTS)
        batches = list(system.until(self.warmup + duration))
        finished = FinishedEvents._make(np.concatenate(parts) for parts in zip(*batches, strict=True))
        rows = np.flatnonzero(finished.start >= self.warmup)
        is_request = finished.is_request[rows]
        length = (finished.end - finished.start)[rows]
        kind = pd.Categorical.from_codes((~is_request).astype(np.int8), pd.Index(["request", "think"]))
        if self.think.is_constant:
            # The thinks are then exact, and not merely equal to within rounding.
            length[~is_request] = self.think.mean
        return make_table(
            kind,
            finished.start[rows] - self.warmup,
            length,
            user=finished.user[rows],
            kind=kind,
            planned_think=np.where(is_request, np.nan, length),
            think_mean=np.where(is_request, np.nan, self.think.mean),
            run=finished.run[rows] if runs > 1 else None,
        )

    def study(self, runs: int, duration: float, progress: Callable[[float], object] | None) -> StudyFigures:
        lengths = duration * np.array(_STUDY_LENGTHS)
        lengths = lengths[(lengths * self.throughput >= _FEWEST_REQUESTS) | (lengths == duration)]
        system = self._system(runs, duration, _MOST_STUDY_EVENTS)
        return measure(system, warmup=self.warmup, lengths=lengths, truth=self._truth(), progress=progress)

    def _truth(self) -> tuple[float, float] | None:
        """Give the exact throughput and mean response time, where theory knows them."""
        is_insensitive = self.policy in ("ps", "lcfs")
        is_memoryless = self.service.is_exponential and self.policy != "srpt"
        if not (is_insensitive or is_memoryless):
            return None
        response_time = self.users / self.throughput - self.think.mean
        return self.throughput, response_time

    def _system(self, runs: int, duration: float, most_events: float) -> ClosedSystem:
        # Each cycle has a request and a think.
        events = 2 * runs * self.throughput * (self.warmup + duration)
        if events > most_events:
            raise InputError(
                f"That would simulate about {events:.1g} events, above the limit of {most_events:.0g}. "
                "Lower the duration, the warm-up or the runs."
            )
        # Each begins with part of a think, so that users with constant times do not start in step.
        first_thinks = self.think(self.users * runs) * self.rng.random(self.users * runs)
        return ClosedSystem(self.policy, first_thinks.reshape(self.users, runs), self.service, self.think)


def open_line(interarrival: Time, service: Time | Sequence[Time], jobs: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate jobs that arrive by themselves, and pass through a station for each service time in turn."""
    services = list(service) if isinstance(service, list | tuple) else [service]
    if not services or jobs * len(services) > _MOST_TABLE_EVENTS:
        raise InputError(f"Give at least one service time, and at most {_MOST_TABLE_EVENTS:,.0f} jobs in all.")
    gaps = Draws(interarrival, "interarrival", rng)(jobs)
    works = [Draws(each, "service", rng)(jobs) for each in services]
    responses = replay(gaps, works)
    entered = np.cumsum(gaps)
    arrived = entered
    parts = []
    for number, (work, response) in enumerate(zip(works, responses, strict=True), 1):
        name = f"station {number}" if len(works) > 1 else "station"
        parts.append(make_table(name, arrived, response, service=work))
        arrived = arrived + response
    if len(works) > 1:
        parts.append(make_table("end to end", entered, arrived - entered))
    return pd.concat(parts, ignore_index=True)
