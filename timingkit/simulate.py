"""Simulated systems, to try a test's design before running it.

Every time is seconds, or a distribution: `tk.exponential(...)` or one of SciPy's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from timingkit import _errors
from timingkit.estimators import checks as _checks
from timingkit.estimators.queueing import replay as _replay
from timingkit.events.table import make_table as _make_table
from timingkit.recording.distributions import Distribution as _Distribution
from timingkit.simulation import closed as _closed
from timingkit.simulation import study as _study
from timingkit.simulation.draws import Draws as _Draws
from timingkit.simulation.study import Study

__all__ = ["Study", "closed_loop", "open_loop", "study"]
_Time = float | _Distribution
_MOST_TABLE_EVENTS, _MOST_STUDY_EVENTS = 5e7, 2e10


class _Model:
    def __init__(
        self, users: int, service: _Time, think: _Time, policy: str, warmup: float | None, rng: _checks.Seed
    ) -> None:
        self.users, self.rng = _errors.whole(users, "users"), _checks.generator(rng)
        self.policy = _errors.one_of(policy.lower() if isinstance(policy, str) else policy, "policy", _closed.POLICIES)
        self.service, self.think = _Draws(service, "service", self.rng), _Draws(think, "think", self.rng)
        _errors.positive(self.service.mean, "The mean service time")
        default = 10 * self.users * (self.think.mean + self.service.mean)
        self.warmup = default if warmup is None else _errors.non_negative(warmup, "warmup")
        self.throughput = _study.exact_throughput(self.users, self.service.mean, self.think.mean)

    def system(self, runs: int, duration: float, most_events: float) -> _closed.ClosedSystem:
        if (events := 2 * runs * self.throughput * (self.warmup + duration)) > most_events:
            raise _errors.InputError(
                f"That would simulate about {events:.1g} events, above the limit of {most_events:.0g}. "
                "Lower the duration, the warm-up or the runs."
            )
        # Part of a think, so that users with constant times do not start in step.
        first_thinks = self.think(self.users * runs) * self.rng.random(self.users * runs)
        return _closed.ClosedSystem(self.policy, first_thinks.reshape(self.users, runs), self.service, self.think)


def closed_loop(
    *,
    users: int,
    service: _Time,
    think: _Time,
    duration: float,
    policy: str = "ps",
    warmup: float | None = None,
    runs: int = 1,
    rng: _checks.Seed = None,
) -> pd.DataFrame:
    """The event table of users who share one server.

    `policy` is "ps" (processor sharing), "fcfs", "lcfs" (preemptive), "las" (least attained service) or "srpt".
    `warmup` is simulated first and left out; by default it is 10 × users × (mean think + mean service).
    """
    model, runs = _Model(users, service, think, policy, warmup, rng), _errors.whole(runs, "runs")
    duration = _errors.positive(duration, "duration")
    batches = list(model.system(runs, duration, _MOST_TABLE_EVENTS).until(model.warmup + duration))
    user, run, start, end, is_request = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    rows = np.flatnonzero(start >= model.warmup)
    is_request, length = is_request[rows], (end - start)[rows]
    kind = pd.Categorical.from_codes((~is_request).astype(np.int8), pd.Index(["request", "think"]))
    if model.think.is_constant:  # exactly, not to within rounding
        length[~is_request] = model.think.mean
    return _make_table(
        kind,
        start[rows] - model.warmup,
        length,
        user=user[rows],
        kind=kind,
        planned_think=np.where(is_request, np.nan, length),
        think_mean=np.where(is_request, np.nan, model.think.mean),
        run=run[rows] if runs > 1 else None,
    )


def open_loop(
    *, interarrival: _Time, service: _Time | Sequence[_Time], jobs: int, rng: _checks.Seed = None
) -> pd.DataFrame:
    """The event table of a first-come-first-served station that starts empty. A list of services makes a tandem."""
    generator, jobs = _checks.generator(rng), _errors.whole(jobs, "jobs")
    services = list(service) if isinstance(service, list | tuple) else [service]
    if not services or jobs * len(services) > _MOST_TABLE_EVENTS:
        raise _errors.InputError(f"Give at least one service time, and at most {_MOST_TABLE_EVENTS:,.0f} jobs in all.")
    gaps = _Draws(interarrival, "interarrival", generator)(jobs)
    works = [_Draws(each, "service", generator)(jobs) for each in services]
    entered = arrived = np.cumsum(gaps)
    parts = []
    for number, (work, response) in enumerate(zip(works, _replay(gaps, works), strict=True), 1):
        name = f"station {number}" if len(works) > 1 else "station"
        parts.append(_make_table(name, arrived, response, service=work))
        arrived = arrived + response
    if len(works) > 1:
        parts.append(_make_table("end to end", entered, arrived - entered))
    return pd.concat(parts, ignore_index=True)


def study(
    *,
    users: int,
    service: _Time,
    think: _Time,
    duration: float,
    policy: str = "ps",
    warmup: float | None = None,
    runs: int = 1000,
    rng: _checks.Seed = None,
    progress: Callable[[float], object] | None = None,
) -> Study:
    """Repeat `closed_loop`, and measure each metric's error at run lengths up to `duration`.

    `progress` is called from time to time with the share that is done.
    """
    model, runs = _Model(users, service, think, policy, warmup, rng), _errors.whole(runs, "runs", 2)
    duration = _errors.positive(duration, "duration")
    lengths = duration * np.array([1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1])
    lengths = lengths[(lengths * model.throughput >= 3) | (lengths == duration)]
    is_exact = model.policy in ("ps", "lcfs") or (model.service.is_exponential and model.policy != "srpt")
    truth = (model.throughput, model.users / model.throughput - model.think.mean) if is_exact else None
    return _study.measure(model.system(runs, duration, _MOST_STUDY_EVENTS), model.warmup, lengths, truth, progress)
