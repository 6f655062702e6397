"""Chooses each step of a search for capacity. Whoever applies the load asks it what to do next."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from timingkit.analysis.capacity.appraisal import Appraisal, Appraiser
from timingkit.analysis.capacity.bounds import mean_of, think_time
from timingkit.analysis.capacity.conclusion import CapacityFigures, conclude, is_lightest, is_precise
from timingkit.analysis.capacity.goal import Goal
from timingkit.analysis.capacity.steps import MeasuredStep
from timingkit.analysis.operations.origin import Origin
from timingkit.driving.load.guard import Guard
from timingkit.findings.entry import CodedFinding

# The `capacity` study set these. First, the load grows by a factor between these two.
_MOST_GROWTH = 2.0
_LEAST_GROWTH = 1.25
_MOST_SHRINKAGE = 8
# A step aims for this many events: in a probe, at the least, beyond a percentile, and for a mean.
_PROBE_EVENTS = 20
_FEWEST_EVENTS = 5
_EVENTS_BEYOND = 8
_EVENTS_FOR_A_MEAN = 150
# A step lasts this many cycles of a user's think and response. In an open loop, a cycle is as long as the limit.
_CYCLES = 4
_PROBE_CYCLES_OF_USERS = 1
_PROBE_CYCLES_OF_A_RATE = 4
_LONGEST_MEMORY = 10  # An open queue remembers for longer, up to this many times the limit.
_LENGTHENING = 0.4  # A step near the answer lasts this share of all such before it.
_SETTLING = 0.1  # This share of such a step's length is run first, and does not count.
# Steps near the answer aim this far from it in the figure, and at least this far in the load.
_OFFSET = 0.25
_LEAST_OFFSET = 0.03
_OFFSETS_IN_BALANCE = 2.5  # Steps within this many offsets of the answer are kept even on its two sides.
_CLOSE_ENOUGH = 0.3  # An earlier load serves as well if it is within this share of the offset.
# These are the least slopes of the figure against the load that are planned for.
_LEAST_SLOPE_OF_USERS = 1.2
_LEAST_SLOPE_OF_A_RATE = 2.5
_CLIFF = 0.6  # If the steps on both sides are this far from the limit, the gap between them is halved.
_FEWEST_NEAR = 4
_LIGHT_SHARE = 0.35  # This share of the answer is light enough to be surely met.

_USUAL_RESPONSE = 0.2  # These seconds stand in for the limit when only errors are limited.
_LIGHTEST_STEPS = 3  # These show the response time with no queue.
_EVENTS_TO_SEE_EVERY_NAME = 300
_BELOW_THE_GENERATOR = 0.75  # The search stays under this share of a load that the generator could not keep up.
_STEPS_IN_A_SEARCH = 30


class StepPlan(NamedTuple):
    """Hold `load` for `settling` seconds that do not count, and then for `seconds`."""

    load: float
    settling: float
    seconds: float
    is_probe: bool = False
    is_near_the_answer: bool = False


def briefest_step(max_time: float) -> float:
    """On a real machine, a step of much under a second says more of the moment than of the load."""
    return min(1.0, max_time / _STEPS_IN_A_SEARCH)


class Search:
    """`think` is the mean think time, if known. No step is planned to be briefer than `briefest` seconds."""

    def __init__(self, goal: Goal, think: float | None, briefest: float) -> None:
        self.goal = goal
        self.steps: list[MeasuredStep] = []
        self._appraiser = Appraiser(goal)
        self._think = think
        self._briefest = briefest
        self._limit = min((each.limit for each in goal.on_durations), default=_USUAL_RESPONSE)
        self._near: list[MeasuredStep] = []

    def add(self, step: MeasuredStep, plan: StepPlan) -> None:
        step = dataclasses.replace(step, is_probe=plan.is_probe)
        self.steps.append(step)
        if plan.is_near_the_answer:
            self._near.append(step)
        if sum(each.count for each in self.steps) >= _EVENTS_TO_SEE_EVERY_NAME * len(self.goal.requirements):
            self._appraiser.refuse_unmatched(self.steps)

    def next(self, seconds_left: float) -> StepPlan | None:
        """It is None once the search is done, or there is no time for a step that would say anything."""
        plan = self._wanted()
        if not plan:
            return None
        room = seconds_left - plan.settling - self.response()
        if self.steps and room < min(plan.seconds / 2, max(each.seconds for each in self.steps)):
            return None
        return plan._replace(seconds=min(plan.seconds, room if room > 0 else seconds_left))

    def conclude(self, origin: Origin, findings: Sequence[CodedFinding] = ()) -> CapacityFigures:
        return conclude(self._appraiser, self.steps, origin, findings)

    def guard(self) -> Guard:
        first_means = [each.mean for each in self.steps[:_LIGHTEST_STEPS] if each.has_durations]
        return Guard(self.goal.upper_limits, first_means)

    def response(self) -> float:
        """This is the response time to plan for."""
        return max(self._lightest_mean(), self._limit if len(self.steps) > 1 else 0.0)

    # ---- Which load ----

    def _wanted(self) -> StepPlan | None:
        if not self.steps:
            return self._first()
        last = self.steps[-1]
        if last.load == self.steps[0].load and self._said_too_little(last):
            return StepPlan(last.load, settling=0.0, seconds=3 * last.seconds)
        found = self._appraiser.appraise(self.steps)
        too_much = [self._whole(_BELOW_THE_GENERATOR * each.load) for each in self.steps if each.saturation]
        top = min([self.goal.ceiling, *too_much])
        if not found.steps:  # The generator cannot keep up even with the least.
            return self._probe(top) if top < last.load else None
        loads = [each.load for each in found.steps]
        if math.isinf(found.crossing.value):
            return self._while_all_are_met(found, top)
        if found.crossing.value < min(loads) or found.crossing.high == min(loads):
            return self._while_all_are_missed(found)
        return self._near_the_answer(found, min(top, _MOST_GROWTH * max(loads)))

    def _first(self) -> StepPlan:
        goal = self.goal
        if goal.is_rate:
            load = min(1 / self._limit, goal.ceiling)
            seconds = 2 * _FEWEST_EVENTS * self._limit
        else:
            load = min(self._light_load(), goal.ceiling)
            seconds = 1.5 * self._think_time() * max(_FEWEST_EVENTS / load, 0.5)
        return StepPlan(load, settling=0.0, seconds=max(self._briefest / 2, seconds))

    def _said_too_little(self, step: MeasuredStep) -> bool:
        is_idle = step.count > 1 and self._light_load() > step.load and step.mean < self._limit / 2
        return step.count < _FEWEST_EVENTS and not (step.was_stopped or step.saturation or is_idle)

    def _while_all_are_met(self, found: Appraisal, top: float) -> StepPlan | None:
        highest = max(each.load for each in found.steps)
        if highest < top:
            return self._probe(min(self._whole(self._higher(found)), top))
        return None if found.crossing.low >= top else self._measure(highest, found)

    def _while_all_are_missed(self, found: Appraisal) -> StepPlan | None:
        least = min(found.steps, key=lambda each: each.load)
        if not is_lightest(least, self.goal):
            guess = self._whole(max(self._by_the_law(least, found), least.load / _MOST_SHRINKAGE))
            return self._probe(min(guess, self._whole(least.load / _LEAST_GROWTH, math.floor)))
        was_repeated = sum(each.load == least.load for each in found.steps) > 1
        return None if found.crossing.high <= least.load and was_repeated else self._measure(least.load, found)

    def _near_the_answer(self, found: Appraisal, top: float) -> StepPlan | None:
        steps = found.steps
        crossing = found.crossing
        is_known = is_precise(crossing, self.goal) and sum(each in steps for each in self._near) >= _FEWEST_NEAR
        is_done = is_known or (math.isinf(crossing.high) and crossing.low >= top)
        is_one_miss = len(found.misses) == 1 and math.isnan(crossing.slope)
        if is_done and (is_one_miss or found.may_rest_on_a_stall):
            return self._measure(min(each.load for each in found.misses), found)
        if is_done and _has_revisited(steps):
            return None
        if light := self._load_for_a_lower_bound(found):
            return self._measure(light, found)._replace(is_near_the_answer=False)
        aimed = min(self._aimed_load(found), top)
        # An earlier load that is close enough serves as well, and would show a change.
        earlier = [
            each.load
            for each in steps[:-1]
            if each.load <= min(top, crossing.high) and not each.was_stopped and each.load != steps[-1].load
        ]
        nearest = min(earlier, key=lambda load: _distance(load, aimed), default=None)
        if nearest and (is_done or _distance(nearest, aimed) <= _CLOSE_ENOUGH * _distance(aimed, crossing.value)):
            aimed = nearest
        return self._measure(aimed, found)

    def _load_for_a_lower_bound(self, found: Appraisal) -> float | None:
        """If neither the line nor any step has shown a load to be met, one light load is held for long enough."""
        if found.crossing.low > 0 or len(self._near) < _FEWEST_NEAR:
            return None
        light = self._whole(_LIGHT_SHARE * found.crossing.value)
        was_tried = any(not each.is_probe and each.load <= _LEAST_GROWTH * light for each in found.steps[1:])
        return None if was_tried else light

    def _aimed_load(self, found: Appraisal) -> float:
        """It goes to either side of the answer in turn, far enough to show the slope."""
        if across_a_cliff := self._across_a_cliff(found):
            return across_a_cliff
        value, low, high, _ = found.crossing
        offset = max(_OFFSET / self._slope(found), _LEAST_OFFSET)
        lower = self._whole(value / math.exp(offset), math.floor)
        reach = max(_OFFSETS_IN_BALANCE * offset, 1.01 * math.log(value / lower))  # Whole users may be further apart.
        near = [each for each in self._near if each in found.steps and _distance(each.load, value) < reach]
        surplus_above = sum(each.count if each.load >= value else -each.count for each in near)
        if surplus_above >= 0 and low < value:
            return lower
        stopped = min((each.load for each in found.steps if each.was_stopped and each.load > value), default=math.inf)
        return self._whole(min(value * math.exp(offset), high, math.sqrt(value * stopped)), math.ceil)

    def _across_a_cliff(self, found: Appraisal) -> float | None:
        """Where the figure jumps between two loads, no line can be fitted, so the gap between them is split."""
        crossing = found.crossing
        below = max(
            (each for each in found.steps if each.load <= crossing.value), key=lambda each: (each.load, each.count)
        )
        above = min(
            (each for each in found.steps if each.load > crossing.value), key=lambda each: each.load, default=None
        )
        if not (above and math.isnan(crossing.slope) and crossing.high <= above.load):
            return None
        if min(_excess(above, found), -_excess(below, found)) <= _CLIFF:
            return None
        gap = math.log(above.load / below.load)
        guess = math.log(self._by_the_law(above, found) / below.load) / gap
        share_of_the_gap = min(max(guess, 0.25), 0.75) if 0 < guess < 1 else 0.5
        aimed = self._whole(below.load * math.exp(gap * share_of_the_gap))
        return aimed if aimed < above.load else below.load

    def _slope(self, found: Appraisal) -> float:
        least = _LEAST_SLOPE_OF_A_RATE if self.goal.is_rate else _LEAST_SLOPE_OF_USERS
        if found.crossing.slope > 0:
            return max(found.crossing.slope, least)
        # The steps may be too far apart for a line, if it is steep.
        sides = [each for each in self._near[-2:] if each in found.steps and not each.was_stopped]
        if len(sides) == 2:
            rise = abs(_excess(sides[0], found) - _excess(sides[1], found))
            run = _distance(sides[0].load, sides[1].load)
            if 0 < rise < math.inf and run > 2 * _LEAST_OFFSET:
                return max(rise / run, 2 * least)
        return 2 * least

    def _higher(self, found: Appraisal) -> float:
        """It doubles, unless a queue has begun to show, from which the law says about where the limit lies."""
        step = max(found.steps, key=lambda each: (each.load, each.count))
        if not step.mean > 2 * self._lightest_mean():
            return max(_MOST_GROWTH * step.load, self._light_load())
        guess = min(_LEAST_GROWTH * self._by_the_law(step, found), _MOST_GROWTH * step.load)
        one_more_user = 0 if self.goal.is_rate else step.load + 1
        return max(guess, _LEAST_GROWTH * step.load, one_more_user)

    def _light_load(self) -> float:
        """With so many users, a request is under way for at most a quarter of the time if the limit is met."""
        return 0.0 if self.goal.is_rate else max(math.floor(self._think_time() / self._limit / 4), 1)

    def _by_the_law(self, step: MeasuredStep, found: Appraisal) -> float:
        """Give the load at the limit if this step was at full throughput, by m = x (r + z), or for a rate by M/M/1."""
        excess = _excess(step, found)
        is_on_a_duration = found.binding and found.binding.requirement.statistic.is_duration
        if not (step.mean > 0 and is_on_a_duration and (step.was_stopped or math.isfinite(excess))):
            return step.load / 2
        response = self._limit / 2 if step.was_stopped else step.mean / math.exp(excess)
        if not self.goal.is_rate:
            return step.load * (response + self._think_time()) / (step.mean + self._think_time())
        service = min(self._lightest_mean(), step.mean / 2, response / 2)
        return step.rate_until_drained * (1 - service / response) / (1 - service / step.mean)

    def _whole(self, load: float, rounding: Callable[[float], int] = round) -> float:
        """Users come whole, and a rate has three digits."""
        return float(f"{load:.3g}") if self.goal.is_rate else max(rounding(load), 1)

    def _lightest_mean(self) -> float:
        timed = [each for each in self.steps if each.has_durations]
        return mean_of(sorted(timed, key=lambda each: each.load)[:_LIGHTEST_STEPS]) if timed else 0.0

    def _think_time(self) -> float:
        return think_time(self.steps) if self._think is None else self._think

    # ---- For how long ----

    def _pace(self, load: float) -> tuple[float, float]:
        """Give the throughput to expect, and the length of a cycle."""
        if self.goal.is_rate:
            return load, self.response()
        response = self._limit
        if timed := [each for each in self.steps if each.has_durations]:
            nearest = min(timed, key=lambda each: _distance(each.load, load))
            response = min(nearest.mean * max(load / nearest.load, 1), 2 * self.response())
        cycle = max(self._think_time() + response, 1e-6)
        return load / cycle, cycle

    def _probe(self, load: float) -> StepPlan:
        pace, cycle = self._pace(load)
        events = min(_PROBE_EVENTS, max(_FEWEST_EVENTS, 2 * pace * cycle))
        cycles = _PROBE_CYCLES_OF_A_RATE if self.goal.is_rate else _PROBE_CYCLES_OF_USERS
        seconds = max(self._briefest / 2, cycles * cycle, events / pace)
        return StepPlan(load, settling=cycle / 2, seconds=seconds, is_probe=True)

    def _measure(self, load: float, found: Appraisal) -> StepPlan:
        pace, cycle = self._pace(load)
        if self.goal.is_rate:
            cycle *= min(self._limit / (self._lightest_mean() or self._limit), _LONGEST_MEMORY)
        so_far = sum(each.seconds for each in self._near if each in found.steps)
        seconds = max(self._briefest, _CYCLES * cycle, _events_wanted(found) / pace, _LENGTHENING * so_far)
        cycles_to_settle = 1 if self.goal.is_rate else 2
        return StepPlan(load, max(cycles_to_settle * cycle, _SETTLING * seconds), seconds, is_near_the_answer=True)


def _excess(step: MeasuredStep, found: Appraisal) -> float:
    return found.binding.excess(step) if found.binding else -math.inf


def _distance(load: float, other: float) -> float:
    return abs(math.log(load / other))


def _has_revisited(steps: Sequence[MeasuredStep]) -> bool:
    """Whether one of the last two steps went back to an earlier load, which would have shown a change."""
    loads = [each.load for each in steps]
    return any(loads[n] in loads[: n - 1] for n in range(max(len(loads) - 2, 1), len(loads)))


def _events_wanted(found: Appraisal) -> float:
    if not found.binding:
        return _EVENTS_FOR_A_MEAN
    requirement = found.binding.requirement
    if not requirement.statistic.is_duration:
        share_beyond = requirement.limit
    else:
        share_beyond = 1 - (requirement.statistic.quantile or 0.0)
    return max(_EVENTS_BEYOND / share_beyond, _EVENTS_FOR_A_MEAN)
