"""Runs a search for capacity through a Locust load shape, which is asked for a number of users every second."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from timingkit.analysis import limits
from timingkit.analysis.capacity import Aim, conclude
from timingkit.analysis.grouping import group
from timingkit.analysis.origin import Origin
from timingkit.analysis.results import Outcome
from timingkit.analysis.selection import Selection
from timingkit.analysis.steps import Held, Stop
from timingkit.api.capacity import Capacity, figures_of
from timingkit.driving.capacity.search import Plan, Search
from timingkit.driving.load.guard import Guard
from timingkit.estimators.checks import Options
from timingkit.events.batch import Batch
from timingkit.events.sources import Sources
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding
from timingkit.integrations._gathering import Gatherer
from timingkit.model.errors import fraction, positive, whole
from timingkit.model.units import length_of_time
from timingkit.recording.clocks import epoch_now
from timingkit.recording.machine import describe_machine

# By judgement, in seconds.
_BRIEFEST = 2.0
_IN_TRANSIT = 0.7
_LONGEST_DRAIN = 30.0
_SPAWNING = 10.0


class ShapedSearch:
    def __init__(self, shape: Any) -> None:
        ceiling = whole(shape.max_users, "max_users")
        precision = fraction(shape.precision, "precision", "0.1 for ±10%")
        self._search = Search(Aim(limits.parsed(shape.require), Options(), False, ceiling, precision), None, _BRIEFEST)
        self._max_time = length_of_time(shape.max_time, "max_time")
        self._spawn_rate = positive(shape.spawn_rate, "spawn_rate")
        self._plan: Plan | None = None
        self._deadline = self._asked = 0.0
        self._reached: float | None = None
        self._findings: list[Finding] = [catalogue.INTERRUPTED()]

    def users(self, gatherer: Gatherer | None, running: int) -> int | None:
        """None ends the test."""
        time = epoch_now()
        plan = self._plan
        if not gatherer:  # the test begins only once there are users to start
            return 1
        self._deadline = self._deadline or time + self._max_time
        if plan and self._reached is None and running == plan.load:
            self._reached = time
        if plan and not self._has_ended(plan, gatherer, time):
            if (
                self._reached is None
                and time
                > self._asked
                + _SPAWNING
                + 2 * abs(plan.load - running) / self._spawn_rate
                + plan.load / self._spawn_rate
            ):
                self._findings = [catalogue.MISSING_USERS(expected=int(plan.load), seen=running)]
                return None
            self._findings = self._findings if time < self._deadline else []
            return int(plan.load) if time < self._deadline else None
        last = self._search.steps[-1] if self._search.steps else None
        # Users who wait on a request from before a whole step are not putting on the load that it is taken for.
        if last and (hung := [age for age in self._ages(gatherer) if age > time - self._asked]):
            self._search.steps.pop()
            self._findings = [catalogue.NOT_DRAINED(count=len(hung), age=time - self._asked)]
            return None
        if not (plan := self._search.next(self._deadline - time - _BRIEFEST)):
            self._findings = []
            return None
        # Users who are stopped leave their requests in the target's queue.
        drain = (
            min(2 * float(last.requests.duration.max(initial=0)), _LONGEST_DRAIN)
            if last and plan.load < last.load
            else 0
        )
        self._plan = plan._replace(settling=plan.settling + drain)
        self._asked = time
        self._reached = None
        gatherer.begin_recent()
        return int(plan.load)

    def _has_ended(self, plan: Plan, gatherer: Gatherer, time: float) -> bool:
        stop = self._reason_to_stop(gatherer) if self._is_past_the_last_backlog(plan, time) else None
        began = self._asked if stop or self._reached is None else self._reached + plan.settling
        ended = time - _IN_TRANSIT
        if not stop and (self._reached is None or ended < began + plan.seconds):
            return False
        # By their ends, since the slowest of those that began in the step may not have ended yet.
        table, facts = next(gatherer.recent().batches(began, ended))
        facts = dataclasses.replace(facts, in_flight=(), died=())
        grouped = group(Sources([Batch(table, facts)]), Selection())
        held = Held.within(grouped, plan.load, -np.inf, np.inf, stop)
        self._search.add(dataclasses.replace(held, began=began, seconds=max(ended - began, 1e-3), done=None), plan)
        return True

    def _is_past_the_last_backlog(self, plan: Plan, time: float) -> bool:
        steps = self._search.steps
        is_rising = not steps or plan.load > steps[-1].load
        return time > self._asked + 2 * _IN_TRANSIT + (0 if is_rising else plan.settling)

    def _reason_to_stop(self, gatherer: Gatherer) -> Stop:
        table = gatherer.recent(2).table
        ages = self._ages(gatherer)
        latest = table[table["kind"] == "request"].tail(Guard.RECENT)
        return self._search.guard().reason_to_stop(latest["duration"].tolist(), (~latest["ok"]).tolist(), ages)

    @staticmethod
    def _ages(gatherer: Gatherer) -> list[float]:
        """Of the requests that are under way."""
        going = gatherer.recent(2).facts.in_flight
        return [each.age for each in going if each.start + each.age > epoch_now() - 2 * _IN_TRANSIT]

    def outcome(self) -> Outcome:
        """As the search ends, when the workers have yet to send their last."""
        return figures_of(self.result(None)).outcome

    def result(self, gatherer: Gatherer | None) -> Capacity:
        findings = [*self._findings, *(gatherer.losses() if gatherer else ())]
        return Capacity(
            conclude(self._search.aim, self._search.steps, Origin.here("timingkit", describe_machine()), findings)
        )
