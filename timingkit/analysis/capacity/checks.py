"""One requirement on one operation, followed through the steps of a test. The judge says whether a step meets it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from timingkit.analysis.capacity.steps import MeasuredStep
from timingkit.analysis.estimates.estimating import Estimates
from timingkit.analysis.estimates.trust import Figures
from timingkit.analysis.gate.judge import judge_operation, successes_to_judge
from timingkit.analysis.gate.judgement import Judgement, Outcome
from timingkit.analysis.operations.all_requests import as_one_run
from timingkit.estimators.queues import crossing
from timingkit.estimators.queues.crossing import Point
from timingkit.model.requirement import Requirement

# A probe is too brief for a queue to grow, so it counts only this far from the limit. The `capacity` study set these
# two logarithms of the figure over its limit, and how many events a probe is worth.
_PROBE_MET = -1.0
_PROBE_MISSED = 0.3
_MOST_EVENTS_IN_A_PROBE = 20


class Check:
    """A search asks about every step again after each new one, so the answers are kept."""

    def __init__(self, requirement: Requirement, operation: str, tail: float) -> None:
        self.requirement = requirement
        self.operation = operation
        self._tail = tail
        self._judgements: dict[tuple[MeasuredStep, ...], Judgement] = {}
        self._points: dict[MeasuredStep, Point | None] = {}

    def figures(self, step: MeasuredStep) -> Figures | None:
        """There are none if the operation had no event in the step."""
        return step.assessment.figures(self.operation)

    def judgement(self, *steps: MeasuredStep) -> Judgement | None:
        """Several steps are judged as one run of all their events."""
        if steps not in self._judgements:
            parts = [figures for step in steps if (figures := self.figures(step))]
            if not parts:
                return None
            self._judgements[steps] = judge_operation(
                parts[0] if len(parts) == 1 else _together(parts), self.requirement
            )
        return self._judgements[steps]

    def outcome(self, step: MeasuredStep) -> Outcome:
        """Say what the step shows of its load, if that were held for long."""
        point = self.point(step)
        if step.was_stopped:
            return "fail" if point else "not enough data"
        judgement = self.judgement(step)
        if not judgement:
            return "not enough data"
        if (
            step.is_probe
            and point
            and self.requirement.statistic.is_duration
            and _PROBE_MET < point.excess < _PROBE_MISSED
        ):
            return "not enough data"
        return judgement.outcome

    def is_obstructed(self, step: MeasuredStep) -> bool:
        """Whether a finding keeps the step from showing anything."""
        judgement = self.judgement(step)
        return bool(judgement and judgement.obstacles and judgement.outcome != "fail")

    def point(self, step: MeasuredStep) -> Point | None:
        """Say how far the step's figure lies from the limit, for the line through the steps."""
        if step not in self._points:
            self._points[step] = self._point(step)
        return self._points[step]

    def excess(self, step: MeasuredStep) -> float:
        point = self.point(step)
        return point.excess if point else -math.inf

    def _point(self, step: MeasuredStep) -> Point | None:
        is_duration = self.requirement.statistic.is_duration
        if step.was_stopped:
            is_the_cause = step.stop == ("latency" if is_duration else "errors")
            return Point.of_a_stopped_step(step.load) if is_the_cause else None
        figures = self.figures(step)
        if not figures:
            return None
        judged = [figures.estimates, successes_to_judge(figures.estimates, self.requirement)]
        points = [point for each in judged if each and (point := self._point_of(step.load, each))]
        if not points:
            return None
        point = max(points, key=lambda each: each.excess)
        if self.is_obstructed(step):
            return Point(step.load, point.excess, events=min(point.events, _MOST_EVENTS_IN_A_PROBE))
        if step.is_probe and is_duration:
            return Point(
                step.load,
                point.excess,
                low=point.low - _PROBE_MISSED,
                high=point.high - _PROBE_MET,
                events=min(point.events, _MOST_EVENTS_IN_A_PROBE),
            )
        return point

    def _point_of(self, load: float, estimates: Estimates) -> Point | None:
        statistic = self.requirement.statistic
        limit = self.requirement.limit
        if not statistic.is_duration:
            timings = estimates.timings
            is_known = timings.has_outcomes and len(timings.outcomes)
            return crossing.of_failures(load, timings.outcomes, limit, self._tail) if is_known else None
        timings = estimates.with_unfinished
        if not len(timings.durations):
            return None
        figure = crossing.Figure(timings.value(statistic), statistic.quantile, timings.rounding)
        return crossing.of_durations(load, timings.sample, figure, limit, self._tail)


def _together(parts: Sequence[Figures]) -> Figures:
    estimates = Estimates(as_one_run([each.estimates.timings for each in parts]), parts[0].estimates.options)
    return Figures(parts[0].name, estimates, [finding for each in parts for finding in each.findings])
