"""Finds, from the steps so far, the highest load that meets every requirement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from timingkit.analysis.capacity.checks import Check
from timingkit.analysis.capacity.goal import Goal
from timingkit.analysis.capacity.steps import MeasuredStep
from timingkit.analysis.gate.matching import named_by, refuse_if_unmatched
from timingkit.estimators.queues import crossing
from timingkit.estimators.queues.crossing import Crossing, Point
from timingkit.model import thresholds
from timingkit.model.requirement import Requirement

# The `capacity` study set this share of the rate. An open queue's rare, long backlogs are what any step shows least.
_OPEN_REACH = 0.05
FEWEST_FOR_A_THROUGHPUT = 50  # A rate from fewer requests is off by over a quarter too often.
_STANDARD_ERRORS = 3


class Appraisal(NamedTuple):
    """`steps` are those that count: the generator kept up, and the system has not changed since."""

    crossing: Crossing
    binding: Check | None
    """This is the check that the least load would miss."""
    steps: Sequence[MeasuredStep]
    earlier: Sequence[Crossing] = ()
    """This is what the steps before each change had shown."""

    @property
    def misses(self) -> list[MeasuredStep]:
        """These are the steps whose figure was over the limit."""
        return [each for each in self.steps if self.binding and self.binding.excess(each) > 0]

    @property
    def may_rest_on_a_stall(self) -> bool:
        """Whether the misses all came in a row and then ended, so that a passing stall would explain them too."""
        places = [self.steps.index(each) for each in self.misses]
        are_in_a_row = bool(places) and places[-1] - places[0] == len(places) - 1
        return are_in_a_row and places[-1] < len(self.steps) - 1 and not self.crossing.slope > 0


class Appraiser:
    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self._checks: dict[tuple[Requirement, str], Check] = {}

    def checks(self, requirements: Sequence[Requirement], steps: Sequence[MeasuredStep]) -> list[Check]:
        known = names_in(steps)
        keys = [(requirement, name) for requirement in requirements for name in named_by(requirement, known)]
        return [self._checks.setdefault(key, Check(*key, self.goal.tail)) for key in keys]

    def refuse_unmatched(self, steps: Sequence[MeasuredStep]) -> None:
        for requirement in self.goal.requirements:
            refuse_if_unmatched(requirement, names_in(steps))

    def appraise(self, steps: Sequence[MeasuredStep]) -> Appraisal:
        usable = [each for each in steps if not each.saturation]
        checks = self.checks([*self.goal.upper_limits, *self.goal.implied], usable)
        points = [self._with_shared_noise(check, usable) for check in checks]
        first = 0
        earlier = []
        for number in range(len(usable)):
            if any(_contradict(row[each], row[number]) for row in points for each in range(first, number)):
                earlier.append(self._lowest(checks, usable[first:number]).crossing)
                first = number
        found = self._lowest(checks, usable[first:])._replace(earlier=earlier)
        return _allowing_for_an_open_queue(found) if self.goal.is_rate else found

    def _with_shared_noise(self, check: Check, steps: Sequence[MeasuredStep]) -> list[Point | None]:
        points = [check.point(step) for step in steps]
        widened = iter(crossing.with_shared_noise([each for each in points if each], self.goal.tail))
        return [each and next(widened) for each in points]

    def _lowest(self, checks: Sequence[Check], steps: Sequence[MeasuredStep]) -> Appraisal:
        found = {check: each for check in checks if (each := self._crossing(check, steps))}
        if not found:
            return Appraisal(Crossing(math.inf, 0.0, math.inf), None, steps)

        def how_soon_missed(check: Check) -> tuple[float, bool, float]:
            closest = max((check.excess(step) for step in steps if not step.was_stopped), default=-math.inf)
            is_moot = math.isinf(found[check].value) and check.requirement in self.goal.implied
            return found[check].value, is_moot, -closest

        binding = min(found, key=how_soon_missed)
        # A check that no step has shown anything of is met at no load yet.
        asked = [check for check in checks if check.requirement not in self.goal.implied or check is binding]
        low = min(found[check].low if check in found else 0.0 for check in asked)
        high = min(each.high for each in found.values())
        together = found[binding]._replace(value=min(found[binding].value, high), low=low, high=high)
        return Appraisal(together, binding, steps)

    def _crossing(self, check: Check, steps: Sequence[MeasuredStep]) -> Crossing | None:
        points = [point for step in steps if (point := check.point(step))]
        if not points:
            return None
        missed = min((step.load for step in steps if check.outcome(step) == "fail"), default=math.inf)
        below = [step for step in steps if step.load < missed and not step.was_stopped]
        # A limit that nobody asked for need not be shown to be met, unless it is missed somewhere.
        is_moot = (
            math.isinf(missed) and check.requirement in self.goal.implied and max(each.excess for each in points) < 0
        )
        met = 0.0 if is_moot else _highest_met(check, below)
        return crossing.find(points, met, missed, self.goal.tail)


def names_in(steps: Sequence[MeasuredStep]) -> list[str]:
    return list(dict.fromkeys(name for step in steps for name in step.assessment.operations))


def _highest_met(check: Check, steps: Sequence[MeasuredStep]) -> float:
    """Steps that are each too brief may show together that the lightest of them meets the limit."""
    undecided: list[MeasuredStep] = []
    for step in sorted(steps, key=lambda each: -each.load):
        if check.outcome(step) == "pass":
            return step.load
        if check.excess(step) < 0 and check.point(step) and not check.is_obstructed(step):
            undecided.append(step)
            together = check.judgement(*undecided) if len(undecided) > 1 else None
            if together and together.outcome == "pass":
                return step.load
    return 0.0


def _contradict(before: Point | None, after: Point | None) -> bool:
    if not (before and after):
        return False
    are_both_far_inside = max(before.excess, after.excess) < -thresholds.BESIDE_THE_POINT
    are_both_far_outside = min(before.excess, after.excess) >= thresholds.BESIDE_THE_POINT
    return not (are_both_far_inside or are_both_far_outside) and crossing.contradict(before, after)


def _allowing_for_an_open_queue(found: Appraisal) -> Appraisal:
    value, low, high, slope = found.crossing
    if not (0 < value < math.inf and low > 0):
        return found
    low = value - math.hypot(value - low, _OPEN_REACH * value)
    high = value + math.hypot(high - value, _OPEN_REACH * value)
    # No rate can be kept up that is above what was served while a backlog grew.
    swamped = [each for each in found.steps if each.stop == "latency" and each.count >= FEWEST_FOR_A_THROUGHPUT]
    most_served = [each.rate_until_drained * (1 + _STANDARD_ERRORS / math.sqrt(each.count)) for each in swamped]
    most = min(max(most_served, default=math.inf), high)
    if low < most < high:
        high = most
        value = value if value < most else (low + most) / 2
    return found._replace(crossing=Crossing(value, low, high, slope))
