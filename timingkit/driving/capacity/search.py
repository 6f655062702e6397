"""Chooses each step of a search for capacity. Whoever applies the load asks it what to do next."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

from timingkit.analysis import limits
from timingkit.analysis.capacity import Aim, appraised, is_precise, think_time
from timingkit.analysis.limits import Appraisal
from timingkit.analysis.steps import Held
from timingkit.driving.load.guard import Guard
from timingkit.model.statistics import quantile_of

# Set by the `capacity` study.
_MOST_GROWTH = 2.0
_LEAST_GROWTH = 1.25
_PROBE_EVENTS = 20
_FEWEST_EVENTS = 5
# in a step near the answer
_EVENTS_BEYOND = 8
_EVENTS_FOR_A_MEAN = 150
# of a user's think and response; or in an open loop, of the limit
_CYCLES = 4
_PROBE_CYCLES = (1, 4)
_LONGEST_MEMORY = 10  # in an open loop a queue remembers for longer: up to this many times the limit
_LENGTHENING = 0.4  # a step near the answer lasts this share of all such before it
# from the answer: in the figure, and in the load
_OFFSET = 0.25
_LEAST_OFFSET = 0.03
_LEAST_SLOPES = 1.2, 2.5  # that are planned for, with users and with a rate
_CLIFF = 1.2
_FEWEST_NEAR = 4
# By judgement.
_USUAL_RESPONSE = 0.2  # seconds, when only errors are limited
_IDLE = 0.1  # requests under way, at a rate that is as light as one user
_EVENTS_TO_SEE_EVERY_NAME = 300
_BELOW_THE_GENERATOR = 0.75


class Plan(NamedTuple):
    """Hold `load` for `settling` seconds that do not count, and then for `seconds`."""

    load: float
    settling: float
    seconds: float
    is_probe: bool = False


def briefest_step(max_time: float) -> float:
    """On a real machine, a step of much under a second says more of the moment than of the load."""
    return min(1.0, max_time / 30)


class Search:
    """`think` is the mean think time, if known. No step is planned to be briefer than `briefest` seconds."""

    def __init__(self, aim: Aim, think: float | None, briefest: float) -> None:
        self.aim = aim
        self.steps = list[Held]()
        self._think = think
        self._briefest = briefest
        durations = [rule.limit for rule in aim.rules if rule.statistic not in ("error_rate", "throughput")]
        self._limit = min(durations, default=_USUAL_RESPONSE)
        self._near: list[Held] = []
        self._is_near = False

    def add(self, step: Held, plan: Plan) -> None:
        step = dataclasses.replace(step, is_unsettled=plan.is_probe)
        self.steps.append(step)
        self._near += [step] * self._is_near
        if sum(each.count for each in self.steps) >= _EVENTS_TO_SEE_EVERY_NAME * len(self.aim.rules):
            limits.refuse_unmatched(self.aim.rules, self.steps)

    def next(self, seconds_left: float) -> Plan | None:
        """None once it is done, or there is no time for a step that would say anything."""
        if not (plan := self._wanted()):
            return None
        room = seconds_left - plan.settling - self.response()
        if self.steps and room < min(plan.seconds / 2, max(each.seconds for each in self.steps)):
            return None
        return plan._replace(seconds=min(plan.seconds, room if room > 0 else seconds_left))

    def _wanted(self) -> Plan | None:
        aim = self.aim
        self._is_near = False
        if not self.steps:
            return Plan(
                min(1 / self._limit if aim.is_rate else self._light_load(), aim.ceiling),
                0.0,
                max(self._briefest / 2, self._first_seconds()),
            )
        found = appraised(aim, self.steps)
        last = self.steps[-1]
        is_idle = last.count > 1 and self._light_load() > last.load and last.mean < self._limit / 2
        is_thin = last.count < _FEWEST_EVENTS and not (last.was_stopped or last.strain or is_idle)
        if is_thin and last.load == self.steps[0].load:
            return Plan(last.load, 0.0, 3 * last.seconds)
        top = min([aim.ceiling, *(self._whole(_BELOW_THE_GENERATOR * each.load) for each in self.steps if each.strain)])
        if not found.steps:  # the generator cannot keep up even with the least
            return self._probe(top) if top < last.load else None
        loads = [each.load for each in found.steps]
        value, low, high, _ = found.crossing
        if math.isinf(value):
            if max(loads) < top:
                return self._probe(min(self._whole(self._higher(found)), top))
            return None if low >= top else self._measure(max(loads), found)
        if value < min(loads) or high == min(loads):
            if not self._is_lightest(least := min(found.steps, key=lambda each: each.load)):
                return self._probe(
                    min(
                        self._whole(max(self._by_the_law(least, found), least.load / 8)),
                        self._whole(least.load / _LEAST_GROWTH, math.floor),
                    )
                )
            return None if high <= least.load and loads.count(least.load) > 1 else self._measure(least.load, found)
        return self._near_the_answer(found, min(top, _MOST_GROWTH * max(loads)))

    def _near_the_answer(self, found: Appraisal, top: float) -> Plan | None:
        steps = found.steps
        crossing = found.crossing
        is_done = is_precise(crossing, self.aim) and sum(each in steps for each in self._near) >= _FEWEST_NEAR
        is_done = is_done or (math.isinf(crossing.high) and crossing.low >= top)
        failing = [each for each in steps if self._excess(each, found) > 0]
        if is_done and len(failing) == 1 and math.isnan(crossing.slope):  # which may have been a passing stall
            return self._measure(failing[0].load, found)
        has_revisited = any(
            each.load in [other.load for other in steps[:n]][:-1] for n, each in list(enumerate(steps))[-2:]
        )
        if is_done and has_revisited:
            return None
        aimed = min(self._aimed_load(found), top)
        # An earlier load that is close enough serves as well, and would show a change.
        earlier = [
            each
            for each in steps[:-1]
            if each.load <= min(top, crossing.high) and not each.was_stopped and each.load != steps[-1].load
        ]
        nearest = min(earlier, key=lambda each: abs(math.log(each.load / aimed)), default=None)
        if nearest and (is_done or abs(math.log(nearest.load / aimed)) <= 0.3 * abs(math.log(aimed / crossing.value))):
            aimed = nearest.load
        return self._measure(aimed, found)

    def _aimed_load(self, found: Appraisal) -> float:
        """To either side of the answer in turn, far enough to show the slope."""
        value, low, high, slope = found.crossing
        below = max((each for each in found.steps if each.load <= value), key=lambda each: (each.load, each.count))
        above = min((each for each in found.steps if each.load > value), key=lambda each: each.load, default=None)
        if (
            math.isnan(slope)
            and above
            and high <= above.load
            and self._excess(above, found) > _CLIFF / 2 < -self._excess(below, found)
        ):
            gap = math.log(above.load / below.load)
            guess = math.log(self._by_the_law(above, found) / below.load) / gap
            aimed = self._whole(below.load * math.exp(gap * (min(max(guess, 0.25), 0.75) if 0 < guess < 1 else 0.5)))
            return aimed if aimed < above.load else below.load
        least_slope = _LEAST_SLOPES[self.aim.is_rate]
        if not slope > 0:  # the steps may be too far apart for a line, if it is steep
            sides = [each for each in self._near[-2:] if each in found.steps and not each.was_stopped]
            rise = abs(self._excess(sides[0], found) - self._excess(sides[1], found)) if sides[1:] else 0.0
            run = abs(math.log(sides[0].load / sides[1].load)) if 0 < rise < math.inf else 0.0
            slope = max(rise / run if run > 2 * _LEAST_OFFSET else 0.0, 2 * least_slope)
        offset = max(_OFFSET / max(slope, least_slope), _LEAST_OFFSET)
        lower = self._whole(value / math.exp(offset), math.floor)
        reach = max(2.5 * offset, 1.01 * math.log(value / lower))  # whole users may be further apart
        distances = [(math.log(each.load / value), each.count) for each in self._near if each in found.steps]
        if sum(count * math.copysign(1, each) for each, count in distances if abs(each) < reach) >= 0 and low < value:
            return lower
        stopped = min((each.load for each in found.steps if each.was_stopped and each.load > value), default=math.inf)
        return self._whole(min(value * math.exp(offset), high, math.sqrt(value * stopped)), math.ceil)

    def _higher(self, found: Appraisal) -> float:
        """Double, unless a queue has begun to show, from which the law says about where the limit lies."""
        step = max(found.steps, key=lambda each: (each.load, each.count))
        if step.count and step.mean > 2 * self._lightest_mean():
            guess = _LEAST_GROWTH * self._by_the_law(step, found)
            return max(
                min(guess, _MOST_GROWTH * step.load), _LEAST_GROWTH * step.load, step.load + (not self.aim.is_rate)
            )
        return max(_MOST_GROWTH * step.load, self._light_load())

    def _light_load(self) -> float:
        """So many users that, if the limit is met, a request is under way for no more than a quarter of the time."""
        return 0.0 if self.aim.is_rate else max(math.floor(self._think_time() / self._limit / 4), 1)

    def _by_the_law(self, step: Held, found: Appraisal) -> float:
        """The load at the limit, if this step was at full throughput: m = x (r + z). For a rate, by M/M/1."""
        if not step.count or not found.binding or found.binding.rule.statistic == "error_rate":
            return step.load / 2
        response = self._limit / 2 if step.was_stopped else step.mean / math.exp(self._excess(step, found))
        if not self.aim.is_rate:
            return step.load * (response + self._think_time()) / (step.mean + self._think_time())
        idle = min(self._lightest_mean(), step.mean / 2, response / 2)
        return step.served * (1 - idle / response) / (1 - idle / step.mean)

    def _excess(self, step: Held, found: Appraisal) -> float:
        reading = found.binding and found.binding.reading(step, self.aim.options.tail)
        return reading.excess if reading else -math.inf

    def _is_lightest(self, step: Held) -> bool:
        if not self.aim.is_rate:
            return step.load <= 1
        return step.load * float(step.requests.duration.min(initial=math.inf)) <= _IDLE and step.load * self._limit <= 1

    def _whole(self, load: float, rounding: object = round) -> float:
        return float(f"{load:.3g}") if self.aim.is_rate else max(rounding(load), 1)  # type: ignore[operator]

    def _lightest_mean(self) -> float:
        first = [each for each in sorted(self.steps, key=lambda each: each.load) if each.count][:3]
        return sum(each.mean * each.count for each in first) / sum(each.count for each in first) if first else 0.0

    def _think_time(self) -> float:
        return think_time(self.steps) if self._think is None else self._think

    def guard(self) -> Guard:
        return Guard(self.aim.rules, [each.mean for each in self.steps[:3] if each.count])

    def response(self) -> float:
        return max(self._lightest_mean(), self._limit if len(self.steps) > 1 else 0.0)

    def _first_seconds(self) -> float:
        if self.aim.is_rate:
            return 2 * _FEWEST_EVENTS * self._limit
        return 1.5 * self._think_time() * max(_FEWEST_EVENTS / min(self._light_load(), self.aim.ceiling), 0.5)

    def _pace(self, load: float) -> tuple[float, float]:
        """The throughput to expect, and the length of a cycle."""
        if self.aim.is_rate:
            return load, self.response()
        nearest = min(
            (each for each in self.steps if each.count), key=lambda each: abs(math.log(each.load / load)), default=None
        )
        response = min(nearest.mean * max(load / nearest.load, 1), 2 * self.response()) if nearest else self._limit
        return load / (cycle := max(self._think_time() + response, 1e-6)), cycle

    def _probe(self, load: float) -> Plan:
        pace, cycle = self._pace(load)
        events = min(_PROBE_EVENTS, max(_FEWEST_EVENTS, 2 * pace * cycle))
        return Plan(
            load, cycle / 2, max(self._briefest / 2, _PROBE_CYCLES[self.aim.is_rate] * cycle, events / pace), True
        )

    def _measure(self, load: float, found: Appraisal) -> Plan:
        self._is_near, (pace, cycle) = True, self._pace(load)
        rule = found.binding and found.binding.rule
        q = rule and (1 - rule.limit if rule.statistic == "error_rate" else quantile_of(rule.statistic))
        events = max(_EVENTS_BEYOND / (1 - q) if q else 0, _EVENTS_FOR_A_MEAN)
        so_far = _LENGTHENING * sum(each.seconds for each in self._near if each in found.steps)
        cycle *= min(self._limit / (self._lightest_mean() or self._limit), _LONGEST_MEMORY) if self.aim.is_rate else 1
        seconds = max(self._briefest, _CYCLES * cycle, events / pace, so_far)
        return Plan(load, max((2 - self.aim.is_rate) * cycle, seconds / 10), seconds)
