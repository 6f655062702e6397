"""`tk.load.capacity`."""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, TypedDict, Unpack

from timingkit.analysis import limits
from timingkit.analysis.capacity import Aim, conclude
from timingkit.analysis.grouping import group
from timingkit.analysis.origin import Origin
from timingkit.analysis.selection import Selection
from timingkit.analysis.steps import Held
from timingkit.api.capacity import Capacity, of_recorded_test
from timingkit.api.collector import recorder_of
from timingkit.api.sources import Source, is_source
from timingkit.driving.capacity.search import Plan, Search, briefest_step
from timingkit.driving.load import loops
from timingkit.driving.load.actions import Actions, GivenActions
from timingkit.driving.load.event_loop import LoopResources, run_on_new_loop
from timingkit.driving.load.own_events import collector_for_test, events_since
from timingkit.driving.load.session import Progress, Session
from timingkit.driving.load.user_state import checked_setup
from timingkit.driving.load.workers import MOST_CONCURRENT_CALLS, Workers, running_workers
from timingkit.estimators.checks import Options
from timingkit.events.sources import Sources
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding
from timingkit.model.distributions import Distribution, sampler
from timingkit.model.errors import InputError, fraction, one_of, positive, whole
from timingkit.model.units import length_of_time
from timingkit.model.words import listing
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.machine import describe_machine

# By judgement.
_MOST_USERS = 1000
_MOST_RATE = 10_000.0
_MOST_IN_FLIGHT = 1000
_OVERTIME = 0.5  # seconds beyond max_time for which a last backlog may drain


class _Options(TypedDict, total=False):
    think: float | Distribution
    vary: str
    max_users: int | None
    max_rate: float | None
    max_time: float | str
    precision: float
    setup: Callable[[], object] | None
    name: str | None
    progress: Callable[[Progress], object] | None


def capacity(
    action: GivenActions | Source,
    *,
    require: str | Sequence[str],
    confidence_level: float = 0.95,
    **options: Unpack[_Options],
) -> Capacity:
    """Find the most users that meet `require`, such as "p95 < 100ms". Ctrl-C gives the result so far.

    With `vary="rate"` or a `max_rate`, it finds the highest rate. The load never exceeds `max_users` (1,000) or
    `max_rate` (10,000 a second). It stops once the answer is known to ±`precision` (10%), or by `max_time` (5 min).
    `action`, `think`, `setup`, `name` and `progress` are as for `tk.load.run`.

    In place of an action, it takes a stepped test that has been run: a path, a collector or an event table.
    """
    if not is_source(action):
        return CapacityTest(action, require, confidence_level, **options).run(contextlib.nullcontext())
    if options:
        raise InputError(f"A test that has been run leaves nothing to choose. Leave out {listing(list(options))}.")
    return of_recorded_test(action, require, confidence_level)


async def acapacity(
    action: GivenActions, *, require: str | Sequence[str], confidence_level: float = 0.95, **options: Unpack[_Options]
) -> Capacity:
    """`capacity` on the current event loop, for an action that uses a client made on that loop."""
    test = CapacityTest(action, require, confidence_level, **options)
    await test.drive()
    return test.result()


def _mean_of(think: Any) -> float | None:
    draw, mean = sampler(think)
    return draw() if isinstance(think, int | float) else mean


class CapacityTest:
    def __init__(
        self,
        action: Any,
        require: str | Sequence[str],
        confidence_level: float,
        *,
        think: Any = 0.0,
        vary: str | None = None,
        max_users: int | None = None,
        max_rate: float | None = None,
        max_time: float | str = 300.0,
        precision: float = 0.1,
        setup: Callable[[], object] | None = None,
        name: str | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        self._setup = checked_setup(setup)
        self._actions = Actions(action, name, takes_state=setup is not None)
        is_rate = max_rate is not None if vary is None else one_of(vary, "vary", ("users", "rate")) == "rate"
        if (max_users is not None or think != 0) if is_rate else max_rate is not None:
            raise InputError("Search either by users, with max_users and a think time, or by rate, with max_rate.")
        if is_rate:
            ceiling = positive(_MOST_RATE if max_rate is None else max_rate, "max_rate")
        elif (ceiling := whole(_MOST_USERS if max_users is None else max_users, "max_users")) > MOST_CONCURRENT_CALLS:
            raise InputError(f"One process cannot hold over {MOST_CONCURRENT_CALLS:,} users. Use Locust for more.")
        self._think = think
        self._progress = progress
        self._max_time = length_of_time(max_time, "max_time")
        aim = Aim(
            limits.parsed(require),
            Options(confidence_level),
            is_rate,
            ceiling,
            fraction(precision, "precision", "0.1 for ±10%"),
        )
        self.search = Search(aim, _mean_of(think), briefest_step(self._max_time))
        self._findings: list[Finding] = []
        self.plan: Plan | None = None
        """Of the step that is running."""

    async def drive(self) -> None:
        self._began = now()
        deadline = self._began + self._max_time
        async with running_workers(self._actions, self._setup) as workers:
            while (plan := self.search.next(deadline - now())) and not self._findings:
                # For a rate, about as many as will be under way at once.
                needed = (
                    math.ceil(2 * plan.load * self.search.response()) + 1 if self.search.aim.is_rate else int(plan.load)
                )
                if not await workers.prepare(
                    min(needed, _MOST_IN_FLIGHT) if self.search.aim.is_rate else needed,
                    deadline - plan.settling - plan.seconds / 2,
                ):
                    break
                self.plan = plan._replace(seconds=min(plan.seconds, deadline - now() - plan.settling))
                await self._hold(self.plan, workers, deadline)

    async def _hold(self, plan: Plan, workers: Workers, deadline: float) -> None:
        collector = collector_for_test()
        session = Session(
            self._actions, workers, recorder_of(collector), plan.settling + plan.seconds, guard=self.search.guard()
        )
        session.must_be_reachable = not any(step.count > step.requests.failed.sum() for step in self.search.steps)
        if self.search.aim.is_rate:
            load = loops.open_loop(session, plan.load, True, _MOST_IN_FLIGHT)
        else:
            load = loops.closed_loop(session, int(plan.load), self._think)
        await session.run(load, self._show, deadline + _OVERTIME)
        began = session.began + EPOCH_OFFSET
        ended = session.ended + EPOCH_OFFSET
        if session.abandoned and now() < deadline:
            self._findings.append(catalogue.NOT_DRAINED(count=session.abandoned, age=now() - session.ended))
        if session.stop or not session.abandoned:  # or it lacks its slowest requests
            grouped = group(Sources([events_since(began, collector, self._actions.names)]), Selection())
            since = began if session.stop else began + plan.settling
            self.search.add(Held.within(grouped, plan.load, since, ended, session.stop, self.search.aim.is_rate), plan)
        while workers.is_busy and not session.abandoned and now() < deadline:
            await asyncio.sleep(0.002)

    def _show(self, progress: Progress) -> None:
        if self._progress:
            earlier = (
                sum(step.count for step in self.search.steps),
                sum(int(step.requests.failed.sum()) for step in self.search.steps),
            )
            self._progress(
                Progress(now() - self._began, earlier[0] + progress.requests, earlier[1] + progress.failed, None)
            )

    def run(self, resources: LoopResources) -> Capacity:
        if not run_on_new_loop(self.drive, resources, "acapacity"):
            self._findings.append(catalogue.INTERRUPTED())
        return self.result()

    def result(self) -> Capacity:
        origin = Origin.here("timingkit", describe_machine())
        return Capacity(conclude(self.search.aim, list[Held](self.search.steps), origin, self._findings))
