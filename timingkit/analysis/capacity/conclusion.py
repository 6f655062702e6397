"""From a test's steps to its capacity."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from timingkit.analysis.capacity.appraisal import Appraisal, Appraiser, names_in
from timingkit.analysis.capacity.bounds import Bounds, bounds_of
from timingkit.analysis.capacity.goal import Goal
from timingkit.analysis.capacity.steps import MeasuredStep, Step, StepOutcome
from timingkit.analysis.estimates.trust import doubted
from timingkit.analysis.gate.judge import outcome_of
from timingkit.analysis.gate.judgement import Outcome, worst
from timingkit.analysis.operations.origin import Origin
from timingkit.estimators.queues.crossing import Crossing
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding, gravest_first, has_code
from timingkit.model import reasons, thresholds
from timingkit.model.estimate import Estimate, distrusted, unknown
from timingkit.model.requirement import Requirement

_IDLE = 0.1  # At a rate that is as light as one user, this many requests are under way on average.


class Binding(NamedTuple):
    """This is the requirement that the least load would miss, and the operation that would miss it."""

    requirement: Requirement
    operation: str


@dataclass(frozen=True, kw_only=True)
class CapacityFigures:
    goal: Goal
    load: Estimate
    throughput: Estimate
    """This is what is served at the value of `load`."""
    steps: tuple[Step, ...]
    binding: Binding | None
    bounds: Bounds | None
    server_share: float | None
    """This is the server's share of the response time near the answer, if the server says how long it took."""
    findings: tuple[CodedFinding, ...]
    origin: Origin
    has_several_operations: bool

    @property
    def outcome(self) -> Outcome:
        if has_code(self.findings, catalogue.MISSED_AT_ONCE) or has_code(self.findings, catalogue.THROUGHPUT_MISSED):
            return "fail"
        return "pass" if self.load.reliable else "not enough data"

    def at(self, place: str) -> CapacityFigures:
        return dataclasses.replace(self, origin=self.origin.at(place))


def is_precise(crossing: Crossing, goal: Goal) -> bool:
    whole = _in_whole_users(crossing, goal)
    is_narrow = crossing.high < math.inf and crossing.high - crossing.low <= 2 * goal.precision * crossing.value
    return whole.low > 0 and (whole.low == whole.high or is_narrow)


def is_lightest(step: MeasuredStep, goal: Goal) -> bool:
    """Whether no lighter load could do better."""
    if not goal.is_rate:
        return step.load <= 1
    if not step.has_durations:
        return False
    tightest = min((each.limit for each in goal.on_durations), default=0.0)
    return step.load * float(step.requests.durations.min()) <= _IDLE and step.load * tightest <= 1


def _in_whole_users(crossing: Crossing, goal: Goal) -> Crossing:
    """Give the most users that meet the limit, which a load that missed it does not."""
    value, low, high, _ = crossing
    if not goal.is_rate:
        low = math.floor(low)
        high = math.ceil(high) - 1 if high < math.inf else high
        value = math.floor(value) if value < math.inf else value
    return crossing._replace(value=max(min(value, high), low), low=low, high=high)


def conclude(
    appraiser: Appraiser, steps: Sequence[MeasuredStep], origin: Origin, findings: Sequence[CodedFinding] = ()
) -> CapacityFigures:
    """`findings` are those of the test itself, such as an interruption."""
    goal = appraiser.goal
    appraiser.refuse_unmatched(steps)
    found = appraiser.appraise(steps)
    load, own = _Answer(found, goal, steps).decide()
    figures = tuple(_figures(step, appraiser, found) for step in steps)
    counted = [each for each, step in zip(figures, steps, strict=True) if step in found.steps and not step.was_stopped]
    throughput = load if goal.is_rate else _throughput(load, counted)
    own += _in_the_way(appraiser, found, load)
    if load.value > 0:
        own += _missed_throughputs(appraiser, found, throughput)
    own += _always_failing(steps)
    if has_code(findings, catalogue.NOT_DRAINED):  # More time would not have helped.
        own = [each for each in own if each.code != catalogue.OUT_OF_TIME.code]
    all_findings = gravest_first([*own, *findings])
    problems = [
        each for each in all_findings if each.severity == "problem" and each.code != catalogue.MISSED_AT_ONCE.code
    ]
    return CapacityFigures(
        goal=goal,
        load=doubted(load, problems),
        throughput=doubted(throughput, problems),
        steps=figures,
        binding=Binding(found.binding.requirement, found.binding.operation) if found.binding else None,
        bounds=bounds_of(found.steps, goal.is_rate),
        server_share=_server_share(found.steps, load.value),
        findings=all_findings,
        origin=origin,
        has_several_operations=len(names_in(steps)) > 1,
    )


class _Answer:
    """It puts the crossing as an estimate of the load, with the findings that explain it."""

    def __init__(self, found: Appraisal, goal: Goal, steps: Sequence[MeasuredStep]) -> None:
        self._found = found
        self._goal = goal
        self._steps = steps
        self._crossing = _in_whole_users(found.crossing, goal)
        self._earlier = [_in_whole_users(each, goal) for each in found.earlier]
        self._findings: list[CodedFinding] = []

    def decide(self) -> tuple[Estimate, list[CodedFinding]]:
        found = self._found
        saturated = [step for step in self._steps if step.saturation and step.load <= self._crossing.high]
        self._findings += [step.saturation for step in saturated[:1] if step.saturation]
        if not (found.binding and any(step.count or step.was_stopped for step in found.steps)):
            level = self._goal.settings.options.confidence_level
            return unknown(math.nan, 0, level, reasons.NO_VALUES()), self._findings or [catalogue.NO_STEP()]
        if math.isinf(self._crossing.value):
            load = self._never_reached()
        elif found.crossing.value < min(step.load for step in found.steps):
            load = self._below_every_step(found.binding.requirement)
        else:
            load = self._between_steps()
        return self._covering_any_change(load), self._findings

    def _estimate(self, value: float, low: float, high: float) -> Estimate:
        has_a_line = self._found.crossing.slope > 0
        return Estimate(
            value=value,
            low=low,
            high=high,
            confidence_level=self._goal.settings.options.confidence_level,
            method="a line through the nearest steps" if has_a_line else "the steps that met and missed the limit",
            n=sum(step.count for step in self._found.steps),
            effective_n=len(self._found.steps),
            reliable=True,
        )

    def _never_reached(self) -> Estimate:
        goal = self._goal
        highest = max(step.load for step in self._found.steps)
        met = self._crossing.low
        load = self._estimate(met or highest, met, math.inf)
        if met < highest:
            load = distrusted(load, reasons.FEW_STEPS())
        if self._findings:  # The load generator is why it went no higher.
            return load
        if highest < goal.ceiling < math.inf:
            self._findings.append(catalogue.OUT_OF_TIME_RISING())
            return doubted(load, self._findings)
        if goal.is_rate:
            self._findings.append(catalogue.NEVER_REACHED_BY_RATE(load=highest, unit="a second"))
        else:
            self._findings.append(catalogue.NEVER_REACHED(load=highest, unit="users"))
        return load

    def _below_every_step(self, missed: Requirement) -> Estimate:
        """The capacity is 0 only if the lightest load was surely missed, and none was ever met."""
        least = min(self._found.steps, key=lambda step: step.load)
        was_met = [each.low or each.value for each in self._earlier if each.low or 0 < each.value < math.inf]
        is_surely_missed = self._found.crossing.high <= least.load
        if is_surely_missed and is_lightest(least, self._goal) and not was_met:
            unit = "a second" if self._goal.is_rate else "user"
            self._findings.append(catalogue.MISSED_AT_ONCE(rule=missed.condition, load=least.load, unit=unit))
            return self._estimate(0, 0, self._crossing.high)
        self._findings.append(self._imprecise())
        return distrusted(self._estimate(math.nan, 0, self._crossing.high), reasons.FEW_STEPS())

    def _between_steps(self) -> Estimate:
        value, low, high, _ = self._crossing
        # A search lowers the load after a miss, so a stall's end looks like the effect of that.
        if self._goal.is_searched and self._found.may_rest_on_a_stall:
            high = math.inf
        load = self._estimate(value, low, high)
        if not is_precise(self._found.crossing._replace(high=high), self._goal):
            self._findings.append(self._imprecise())
        return load if low > 0 and high < math.inf else distrusted(load, reasons.FEW_STEPS())

    def _imprecise(self) -> CodedFinding:
        if not self._goal.is_searched:
            return catalogue.STEPS_TOO_FAR_APART()
        return catalogue.OUT_OF_TIME(tolerance=self._goal.precision)

    def _covering_any_change(self, load: Estimate) -> Estimate:
        if not self._earlier:
            return load
        first = self._found.steps[0]
        self._findings.append(catalogue.SYSTEM_CHANGED(load=first.load, seconds=first.began - self._steps[0].began))
        lows = [each.low for each in self._earlier if each.value < load.value]
        highs = [each.value if each.value < math.inf else each.low for each in self._earlier]
        return dataclasses.replace(load, low=min([load.low, *lows]), high=max([load.high, *highs]))


def _figures(step: MeasuredStep, appraiser: Appraiser, found: Appraisal) -> Step:
    binding = found.binding
    figures = binding and binding.figures(step)
    measured = figures[binding.requirement.statistic] if binding and figures else None
    return dataclasses.replace(step.figures(), measured=measured, outcome=_outcome(step, appraiser, found))


def _outcome(step: MeasuredStep, appraiser: Appraiser, found: Appraisal) -> StepOutcome:
    """It is the gate's on the step's events."""
    if step.saturation:
        return "generator"
    if step.was_stopped:
        return "stopped"
    checks = appraiser.checks(appraiser.goal.upper_limits, [step])
    if found.binding and math.isfinite(found.crossing.value):
        checks.append(found.binding)
    outcomes = [judgement.outcome for check in checks if (judgement := check.judgement(step))]
    return worst(outcomes) if outcomes else "not enough data"


def _in_the_way(appraiser: Appraiser, found: Appraisal, load: Estimate) -> list[CodedFinding]:
    """These findings kept the next load up from showing whether it meets the limits."""
    if load.high < math.inf and is_precise(found.crossing, appraiser.goal):
        return []
    checks = appraiser.checks(appraiser.goal.upper_limits, found.steps)
    for step in sorted(found.steps, key=lambda each: each.load):
        if load.low < step.load <= load.high and not step.was_stopped:
            judgements = [check.judgement(step) for check in checks if check.is_obstructed(step)]
            if obstacles := [finding for each in judgements if each for finding in each.obstacles]:
                unit = "a second" if appraiser.goal.is_rate else "users"
                return [each.on_side(f"At {step.load:,g} {unit}") for each in obstacles]
    return []


def _throughput(load: Estimate, steps: Sequence[Step]) -> Estimate:
    """It is read between the steps, over all the loads in the interval, with the error of the nearest step."""
    steps = [each for each in steps if 0 < each.throughput.value < math.inf]
    if not (steps and load.value > 0):
        return unknown(0.0 if load.value == 0 else math.nan, 0, load.confidence_level, reasons.NO_VALUES())
    # No users make no requests, which anchors the line below the lightest step.
    loads, place = np.unique([0, *(each.load for each in steps)], return_inverse=True)
    seconds = np.bincount(place, [1, *(each.seconds for each in steps)])
    rates = np.bincount(place, [0, *(each.throughput.value * each.seconds for each in steps)]) / seconds
    value = float(np.interp(load.value, loads, rates))
    inside = loads[(loads > load.low) & (loads < load.high)]
    over_the_interval = np.interp([load.value, load.low, min(load.high, loads[-1]), *inside], loads, rates)
    nearest = min(steps, key=lambda each: abs(math.log(each.load / load.value)) + 1 / each.count**0.5).throughput
    down = math.hypot(value - over_the_interval.min(), value * (1 - max(nearest.low / nearest.value, 0.0)))
    up = math.hypot(over_the_interval.max() - value, value * (nearest.high / nearest.value - 1))
    high = value + up if load.high < math.inf else math.inf
    return dataclasses.replace(load, value=value, low=max(value - down, 0.0), high=high, method="between the steps")


def _missed_throughputs(appraiser: Appraiser, found: Appraisal, throughput: Estimate) -> Iterator[CodedFinding]:
    """A demand for throughput is no bound on the load, so it is judged at the answer."""
    demands = [each for each in appraiser.goal.requirements if not each.is_upper_limit]
    requests = sum(step.requests.kept for step in found.steps) or 1
    for check in appraiser.checks(demands, found.steps):
        timings = [figures.estimates.timings for step in found.steps if (figures := check.figures(step))]
        # As in any gate, a demand for speed must hold for the successes.
        share = sum(each.kept - each.steady_failures for each in timings) / requests
        outcome = outcome_of(share * throughput.low, share * throughput.high, check.requirement)
        if outcome != "pass":
            entry = catalogue.THROUGHPUT_MISSED if outcome == "fail" else catalogue.THROUGHPUT_UNPROVEN
            yield entry(check.operation, rule=check.requirement.condition, rate=share * throughput.value)


def _always_failing(steps: Sequence[MeasuredStep]) -> Iterator[CodedFinding]:
    """A rare operation may stay within the limit on errors, though it never works."""
    for name in names_in(steps):
        timings = [each for step in steps if (each := step.assessment.prepared.timings.get(name))]
        count = sum(each.count for each in timings)
        if sum(each.failures for each in timings) == count >= thresholds.FEWEST_FAILURES_TO_CALL_BROKEN:
            yield catalogue.ALL_FAILED(name, when="", count=count, causes="")


def _server_share(steps: Sequence[MeasuredStep], load: float) -> float | None:
    for step in sorted(steps, key=lambda each: abs(each.load - load)):
        inside = step.requests.detail("server_time")
        if inside is not None and (whole := step.requests.sample[~np.isnan(inside)].sum()):
            return float(np.nansum(inside) / whole)
    return None
