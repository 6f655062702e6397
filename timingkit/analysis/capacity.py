"""From a test's steps to its capacity."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from timingkit.analysis import limits
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.limits import Appraisal, Limit
from timingkit.analysis.origin import Origin
from timingkit.analysis.requirements import Requirement
from timingkit.analysis.results import Outcome
from timingkit.analysis.steps import Held, Step, StepOutcome
from timingkit.analysis.timings import Timings
from timingkit.estimators.checks import Options
from timingkit.estimators.queues.crossing import Crossing
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding, by_importance
from timingkit.model import reasons
from timingkit.model.estimate import Estimate, unknown

# Set by the `capacity` study.
_OPEN_REACH = 0.05  # of the rate: an open queue's rare, long backlogs are what a step of any length shows least
# By judgement.
_QUEUEING = 1.5  # times the lightest load's mean, at which the highest throughput seen is taken as near the most
_FEWEST_FOR_THE_LAW = 10, 50  # requests: for the time with no queue, and for a throughput
_FEWEST_FAILURES = 3
_SATURATED = 0.9  # of the highest throughput: a lightest step that reaches this had a queue already


class Aim(NamedTuple):
    """What was asked. A test that someone else ran has no `ceiling` or `precision`."""

    rules: Sequence[Requirement]
    options: Options
    is_rate: bool = False
    ceiling: float = math.inf
    precision: float = math.inf


class Bounds(NamedTuple):
    """The law's: throughput is at most m / (`response` + `think`), and at most `throughput`. They meet at `knee`."""

    response: float
    think: float
    throughput: float | None
    knee: float | None


@dataclass(frozen=True)
class CapacityFigures:
    aim: Aim
    load: Estimate
    throughput: Estimate
    steps: tuple[Step, ...]
    binding: Limit | None
    bounds: Bounds | None
    server_share: float | None
    """Of the response time near the answer, if the server says how long it took."""
    findings: tuple[Finding, ...]
    origin: Origin
    has_several_operations: bool

    @property
    def outcome(self) -> Outcome:
        if self.load.high == 0 or catalogue.THROUGHPUT_MISSED.code in {each.code for each in self.findings}:
            return "fail"
        return "pass" if self.load.reliable else "not enough data"


def appraised(aim: Aim, steps: Sequence[Held]) -> Appraisal:
    found = limits.appraise(aim.rules, steps, aim.options.tail)
    value, low, high, slope = found.crossing
    if not (aim.is_rate and 0 < value < math.inf and low > 0):
        return found
    low = value - math.hypot(value - low, _OPEN_REACH * value)
    high = value + math.hypot(high - value, _OPEN_REACH * value)
    # No rate can be kept up that is above what was served while a backlog grew.
    swamped = [each for each in found.steps if each.stop == "latency" and each.count >= _FEWEST_FOR_THE_LAW[1]]
    if (
        low
        < (most := max((each.served * (1 + 3 / math.sqrt(each.count)) for each in swamped), default=math.inf))
        < high
    ):
        value = value if value < most else (low + most) / 2
        high = most
    return found._replace(crossing=Crossing(value, low, high, slope))


def is_precise(crossing: Crossing, aim: Aim) -> bool:
    _, low, high = _in_whole_users(crossing, aim)
    return low > 0 and (
        low == high or (high < math.inf and crossing.high - crossing.low <= 2 * aim.precision * crossing.value)
    )


def _in_whole_users(crossing: Crossing, aim: Aim) -> tuple[float, float, float]:
    """The most that meet the limit, which a load that missed it does not."""
    value, low, high, _ = crossing
    if not aim.is_rate:
        low = math.floor(low)
        high = math.ceil(high) - 1 if high < math.inf else high
        value = math.floor(value) if value < math.inf else value
    return max(min(value, high), low), low, high


def conclude(aim: Aim, held: Sequence[Held], origin: Origin, findings: Sequence[Finding] = ()) -> CapacityFigures:
    limits.refuse_unmatched(aim.rules, held)
    found = appraised(aim, held)
    load, own = _load(found, aim, held)
    steps = tuple(_step(each, found, aim) for each in held)
    counted = [step for step, each in zip(steps, held, strict=True) if each in found.steps and not each.was_stopped]
    throughput = _throughput(load, counted, aim)
    own += [*_floors(aim, found, load, throughput), *_always_failing(held if load.value > 0 else ())]
    if catalogue.NOT_DRAINED.code in {each.code for each in findings}:  # more time would not have helped
        own = [each for each in own if each.code != catalogue.OUT_OF_TIME.code]
    if blocking := [
        each for each in (*own, *findings) if each.severity == "problem" and each.code != catalogue.MISSED_AT_ONCE.code
    ]:
        load, throughput = (
            dataclasses.replace(each, reliable=False, notes=(blocking[0].message,)) for each in (load, throughput)
        )
    bounds = _bounds(found.steps, aim)
    share = _server_share(found.steps, load.value)
    return CapacityFigures(
        aim,
        load,
        throughput,
        steps,
        found.binding,
        bounds,
        share,
        by_importance([*own, *findings]),
        origin,
        len({trace.name for step in held for trace in step.traces}) > 1,
    )


def _load(found: Appraisal, aim: Aim, held: Sequence[Held]) -> tuple[Estimate, list[Finding]]:
    crossing = found.crossing
    level = aim.options.confidence_level
    findings = (
        [strained[0].strain] if (strained := [each for each in held if each.strain]) and strained[0].strain else []
    )
    if not (found.binding and any(each.count or each.was_stopped for each in found.steps)):
        return unknown(math.nan, 0, level, reasons.NO_VALUES()), findings or [catalogue.NO_STEP()]
    value, low, high = _in_whole_users(crossing, aim)
    loads = [each.load for each in found.steps]
    unit = "a second" if aim.is_rate else "user" if min(loads) == 1 else "users"
    why: str | None = None
    if math.isinf(value):
        value = low or max(loads)
        why = None if low >= max(loads) else reasons.FEW_STEPS()
        if not strained and (max(loads) >= aim.ceiling or math.isinf(aim.ceiling)):
            entry = catalogue.NEVER_REACHED_BY_RATE if aim.is_rate else catalogue.NEVER_REACHED
            findings.append(entry(load=max(loads), unit="a second" if aim.is_rate else "users"))
        elif not strained:
            findings.append(catalogue.OUT_OF_TIME_RISING())
            why = findings[-1].message
    elif crossing.high <= min(loads) and (min(loads) <= 1 or aim.is_rate):
        value = 0
        low = 0
        high = crossing.high if aim.is_rate else 0
        findings.append(catalogue.MISSED_AT_ONCE(rule=found.binding.rule.condition, load=min(loads), unit=unit))
    else:
        findings = (
            findings if math.isinf(high) or min((each.load for each in strained), default=math.inf) <= high else []
        )
        if not is_precise(crossing, aim):
            entry = catalogue.STEPS_TOO_FAR_APART if math.isinf(aim.precision) else catalogue.OUT_OF_TIME
            findings.append(entry(tolerance=aim.precision))
            why = None if low > 0 and high < math.inf else reasons.FEW_STEPS()
    if found.earlier:
        before = [_in_whole_users(each, aim) for each in found.earlier]
        low = min([low, *(each[1] for each in before if each[0] < value)])
        high = max([high, *(each[0] if each[0] < math.inf else each[1] for each in before)])
        findings.append(
            catalogue.SYSTEM_CHANGED(load=found.steps[0].load, seconds=found.steps[0].began - held[0].began)
        )
    method = "a line through the nearest steps" if crossing.slope > 0 else "the steps that met and missed the limit"
    n = sum(each.count for each in found.steps)
    return Estimate(value, low, high, level, method, n, len(found.steps), not why, (why,) if why else ()), findings


def _step(held: Held, found: Appraisal, aim: Aim) -> Step:
    readings = [
        each.reading(held, aim.options.tail)
        for each in limits.limits_of(aim.rules, [held])
        if each.rule in aim.rules or each == found.binding
    ]
    known = [each for each in readings if each]
    outcome: StepOutcome = "pass" if known and all(each.high < 0 for each in known) else "not enough data"
    outcome = (
        "generator"
        if held.strain
        else "stopped"
        if held.was_stopped
        else "fail"
        if any(each.low > 0 for each in known)
        else outcome
    )
    trace = found.binding and found.binding.events(held)
    measured = (
        Estimates(Timings([trace]), aim.options)[found.binding.rule.statistic] if trace and found.binding else None
    )
    return dataclasses.replace(held.step(aim.options), measured=measured, outcome=outcome)


def _throughput(load: Estimate, steps: Sequence[Step], aim: Aim) -> Estimate:
    """Between the steps, over all the loads in the interval, with the error of the steps nearby."""
    steps = [each for each in steps if 0 < each.throughput.value < math.inf]
    if aim.is_rate:
        return load
    if not (steps and load.value > 0):
        return unknown(0.0 if load.value == 0 else math.nan, 0, load.confidence_level, reasons.NO_VALUES())
    loads, place = np.unique([0, *(each.load for each in steps)], return_inverse=True)
    seconds = np.bincount(place, [1, *(each.seconds for each in steps)])
    rates = np.bincount(place, [0, *(each.throughput.value * each.seconds for each in steps)]) / seconds
    at = np.interp(
        [load.value, load.low, min(load.high, loads[-1]), *loads[(loads > load.low) & (loads < load.high)]],
        loads,
        rates,
    )
    nearest = sorted(steps, key=lambda each: abs(math.log(each.load / load.value)) + 1 / each.count**0.5)[0].throughput
    down = max(nearest.low / nearest.value, 0.0)
    up = nearest.high / nearest.value
    value = float(at[0])
    low = float(at.min())
    high = float(at.max())
    low = value - math.hypot(value - low, value * (1 - down))
    high = value + math.hypot(high - value, value * (up - 1))
    return dataclasses.replace(
        load,
        value=value,
        low=max(low, 0.0),
        high=high if load.high < math.inf else math.inf,
        method="between the steps",
    )


def _floors(aim: Aim, found: Appraisal, load: Estimate, throughput: Estimate) -> Iterator[Finding]:
    """A demand for throughput is no bound on the load, so it is checked at the answer."""
    counts: dict[str, int] = {}
    for trace in (trace for step in found.steps for trace in step.traces):
        counts[trace.name] = counts.get(trace.name, 0) + len(trace.start)
    requests = sum(len(step.requests.start) for step in found.steps) or 1
    for rule in (rule for rule in aim.rules if not rule.below and load.value > 0):
        for name in limits.matching(rule, list(counts)):
            low, value, high = (
                each * counts[name] / requests for each in (throughput.low, throughput.value, throughput.high)
            )
            if low < rule.limit:
                entry = catalogue.THROUGHPUT_MISSED if high < rule.limit else catalogue.THROUGHPUT_UNPROVEN
                yield entry(name, rule=rule.condition, rate=value)


def _always_failing(steps: Sequence[Held]) -> Iterator[Finding]:
    """A rare operation may stay within the limit on errors, though it never works."""
    traces = [trace for step in steps for trace in step.traces]
    for name in dict.fromkeys(trace.name for trace in traces):
        failed = np.concatenate([trace.failed for trace in traces if trace.name == name])
        if len(failed) >= _FEWEST_FAILURES and failed.all():
            yield catalogue.ALL_FAILED(name, when="", count=len(failed), causes="")


def _bounds(steps: Sequence[Held], aim: Aim) -> Bounds | None:
    steps = sorted((each for each in steps if each.count and not each.was_stopped), key=lambda each: each.load)
    if not steps:
        return None
    if 1 < steps[0].users < steps[-1].users and steps[0].throughput > _SATURATED * max(
        each.throughput for each in steps
    ):
        return None
    light = steps[: int(np.searchsorted(np.cumsum([each.count for each in steps]), _FEWEST_FOR_THE_LAW[0])) + 1]
    response = sum(each.mean * each.count for each in light) / sum(each.count for each in light)
    think = 0.0 if aim.is_rate else think_time(steps)
    queued = [
        each.throughput for each in steps if each.count >= _FEWEST_FOR_THE_LAW[1] and each.mean >= _QUEUEING * response
    ]
    most = max(queued) if queued and not aim.is_rate else None
    return Bounds(response, think, most, most and most * (response + think))


def think_time(steps: Sequence[Held]) -> float:
    """By the law, from steps that ran their course."""
    served = [(each, each.throughput * each.seconds) for each in steps if each.count and not each.was_stopped]
    idle = sum(each.load * each.seconds - each.mean * count for each, count in served)
    return max(idle / (sum(count for _, count in served) or math.inf), 0.0)


def _server_share(steps: Sequence[Held], load: float) -> float | None:
    if not (timed := [each for each in steps if "server_time" in each.requests.details]):
        return None
    requests = min(timed, key=lambda each: abs(each.load - load)).requests
    inside = requests.details["server_time"]
    return float(np.nansum(inside) / (requests.duration[~np.isnan(inside)].sum() or math.nan))
