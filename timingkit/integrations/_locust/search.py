"""Runs a search for capacity through a Locust load shape, which is asked for a number of users every second."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from timingkit.analysis.capacity import steps
from timingkit.analysis.capacity.goal import Goal, checked_requirements
from timingkit.analysis.capacity.steps import MeasuredStep, Span, Stop
from timingkit.analysis.gate.judgement import Outcome
from timingkit.analysis.operations.grouping import group
from timingkit.analysis.operations.origin import Origin
from timingkit.analysis.operations.settings import Settings
from timingkit.api.capacity import Capacity
from timingkit.api.result import outcome_of
from timingkit.driving.capacity.search import Search, StepPlan
from timingkit.driving.load.guard import Guard
from timingkit.events.batch import Batch
from timingkit.events.sources import Sources
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.integrations._gathering import Gatherer
from timingkit.model.errors import fraction, positive, whole
from timingkit.model.units import length_of_time
from timingkit.recording.clocks import epoch_now
from timingkit.recording.machine import describe_machine

# These are all in seconds.
_BRIEFEST_STEP = 2.0  # Locust asks for the number of users only once a second.
_IN_TRANSIT = 0.7  # A worker's events may take this long to reach the master.
_LONGEST_DRAIN = 30.0
_SPARE_FOR_SPAWNING = 10.0
_RECENT_BATCHES = 2


class ShapedSearch:
    def __init__(self, shape: Any) -> None:
        goal = Goal(
            ceiling=whole(shape.max_users, "max_users"),
            precision=fraction(shape.precision, "precision", "0.1 for ±10%"),
            requirements=checked_requirements(shape.require),
            settings=Settings.checked(),
        )
        self._search = Search(goal, think=None, briefest=_BRIEFEST_STEP)
        self._max_time = length_of_time(shape.max_time, "max_time")
        self._spawn_rate = positive(shape.spawn_rate, "spawn_rate")
        self._plan: StepPlan | None = None
        self._deadline = 0.0
        self._asked = 0.0
        """This is when Locust was asked for the planned users."""
        self._reached: float | None = None
        self._findings: list[CodedFinding] = [catalogue.INTERRUPTED()]
        """Until the search ends by itself, any result is that of an interrupted one."""

    def users(self, gatherer: Gatherer | None, running: int) -> int | None:
        """Say how many users to run. None ends the test."""
        if not gatherer:  # The test begins only once there are users to start.
            return 1
        time = epoch_now()
        self._deadline = self._deadline or time + self._max_time
        if plan := self._plan:
            if self._reached is None and running == plan.load:
                self._reached = time
            step = self._ended_step(plan, gatherer, time)
            if not step:
                return self._carry_on(plan, running, time)
            # Users who wait on a request from before a whole step are not putting on the load that it is taken for.
            if waiting := [age for age in _ages(gatherer) if age > time - self._asked]:
                self._findings = [catalogue.NOT_DRAINED(count=len(waiting), age=time - self._asked)]
                return None
            self._search.add(step, plan)
        return self._begin_the_next_step(gatherer, time)

    def _carry_on(self, plan: StepPlan, running: int, time: float) -> int | None:
        spawning = (plan.load + 2 * abs(plan.load - running)) / self._spawn_rate
        if self._reached is None and time > self._asked + spawning + _SPARE_FOR_SPAWNING:
            self._findings = [catalogue.MISSING_USERS(expected=int(plan.load), seen=running)]
            return None
        if time >= self._deadline:
            self._findings = []
            return None
        return int(plan.load)

    def _begin_the_next_step(self, gatherer: Gatherer, time: float) -> int | None:
        plan = self._search.next(self._deadline - time - _BRIEFEST_STEP)
        if not plan:
            self._findings = []
            return None
        # Users who are stopped leave their requests in the target's queue.
        last = self._search.steps[-1] if self._search.steps else None
        if last and last.has_durations and plan.load < last.load:
            plan = plan._replace(settling=plan.settling + min(2 * last.requests.longest, _LONGEST_DRAIN))
        self._plan = plan
        self._asked = time
        self._reached = None
        gatherer.begin_recent()
        return int(plan.load)

    def _ended_step(self, plan: StepPlan, gatherer: Gatherer, time: float) -> MeasuredStep | None:
        stop = self._reason_to_stop(gatherer) if self._is_past_the_last_backlog(plan, time) else None
        began = self._asked if stop or self._reached is None else self._reached + plan.settling
        ended = time - _IN_TRANSIT
        if not stop and (self._reached is None or ended < began + plan.seconds):
            return None
        # The events are chosen by their ends, since the slowest of those that began in the step may not have ended.
        table, facts = next(gatherer.recent().batches(began, ended))
        settings = self._search.goal.settings
        grouped = group(Sources([Batch(table, dataclasses.replace(facts, in_flight=(), died=()))]), settings.selection)
        (step,) = steps.measured(grouped, settings, [Span(plan.load, -math.inf, math.inf, stop=stop)])
        return dataclasses.replace(step, began=began, seconds=max(ended - began, 1e-3))

    def _is_past_the_last_backlog(self, plan: StepPlan, time: float) -> bool:
        earlier = self._search.steps
        is_rising = not earlier or plan.load > earlier[-1].load
        return time > self._asked + 2 * _IN_TRANSIT + (0 if is_rising else plan.settling)

    def _reason_to_stop(self, gatherer: Gatherer) -> Stop:
        table = gatherer.recent(_RECENT_BATCHES).table
        latest = table[table["kind"] == "request"].tail(Guard.RECENT)
        return self._search.guard().reason_to_stop(
            latest["duration"].tolist(), (~latest["ok"]).tolist(), _ages(gatherer)
        )

    def outcome(self) -> Outcome:
        """This is for when the search ends, and the workers have yet to send their last."""
        return outcome_of(self.result(None))

    def result(self, gatherer: Gatherer | None) -> Capacity:
        findings = [*self._findings, *(gatherer.losses() if gatherer else ())]
        return Capacity(self._search.conclude(Origin.here("timingkit", describe_machine()), findings))


def _ages(gatherer: Gatherer) -> list[float]:
    """These are the ages of the requests that are under way."""
    going = gatherer.recent(_RECENT_BATCHES).facts.in_flight
    return [each.age for each in going if each.start + each.age > epoch_now() - 2 * _IN_TRANSIT]
