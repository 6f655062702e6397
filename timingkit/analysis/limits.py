"""Sets the steps of a test against requirements, and finds the highest load that meets them all."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from timingkit.analysis import requirements
from timingkit.analysis.requirements import Requirement
from timingkit.analysis.steps import Held
from timingkit.analysis.traces import Trace, joined
from timingkit.estimators.queues import crossing
from timingkit.estimators.queues.crossing import Crossing, Reading
from timingkit.model.errors import InputError
from timingkit.model.labels import matches
from timingkit.model.statistics import quantile_of
from timingkit.model.words import listing

_BESIDE_THE_POINT = 0.5  # by judgement: a change that stays this far from the limit has no bearing on the answer
USUAL_ERRORS = requirements.parse("error_rate < 5%")
"""Added where none is given, since a server that sheds load answers quickly."""
NO_RUNAWAY = requirements.parse("p50 < 1min")
"""Added where no duration is limited, so that a step that was stopped for its backlog counts as a miss."""


def parsed(texts: str | Sequence[str]) -> list[Requirement]:
    if not isinstance(texts, Sequence):
        raise InputError(f'require must be a rule such as "p95 < 100ms", or a list of them, but is {texts!r}.')
    rules = [requirements.parse(text) for text in ([texts] if isinstance(texts, str) else texts)]
    for rule in rules:
        if rule.below == (rule.statistic == "throughput") or not rule.limit > 0:
            raise InputError(
                f"{rule.text!r} cannot bound a load. Give an upper limit above zero on a duration or on errors."
            )
    if not any(rule.below for rule in rules):
        raise InputError('Give a limit that more load would break, such as "p95 < 100ms" or "error_rate < 1%".')
    return rules


class Limit(NamedTuple):
    """One requirement on one operation, or with no name on all the requests together."""

    rule: Requirement
    operation: str | None
    of_successes: bool = False

    def events(self, step: Held) -> Trace | None:
        own = [each for each in step.traces if each.name == self.operation] if self.operation else [step.requests]
        trace = own and (joined(own).successes() if self.of_successes else joined(own))
        return trace if trace and len(trace.start) else None

    def reading(self, step: Held, tail: float) -> Reading | None:
        if self not in step.readings:
            trace = self.events(step)
            step.readings[self] = self.of(step.load, [trace], tail) if trace else None
            if step.is_unsettled and (reading := step.readings[self]) and self.rule.statistic != "error_rate":
                step.readings[self] = reading._replace(
                    low=reading.low - 0.3, high=reading.high + 1, error=math.nan, events=min(reading.events, 20)
                )
            if step.was_stopped:
                is_the_cause = step.stop == "errors" if self.rule.statistic == "error_rate" else step.stop == "latency"
                step.readings[self] = Reading.stopped(step.load) if is_the_cause else None
        return step.readings[self]

    def of(self, load: float, traces: Sequence[Trace], tail: float) -> Reading:
        if self.rule.statistic == "error_rate":
            return crossing.of_failures(load, np.concatenate([each.failed for each in traces]), self.rule.limit, tail)
        durations = np.concatenate([each.duration for each in traces])
        q = quantile_of(self.rule.statistic)
        return crossing.of_durations(load, durations, q, self.rule.limit, tail, max(each.tick for each in traces))


def limits_of(rules: Sequence[Requirement], steps: Sequence[Held]) -> list[Limit]:
    names = list(dict.fromkeys(trace.name for step in steps for trace in step.traces))
    failing = {trace.name for step in steps for trace in step.traces if trace.failed.any()}
    limits = [Limit(rule, name) for rule in rules if rule.below for name in matching(rule, names)]
    limits += [
        each._replace(of_successes=True)
        for each in limits
        if each.operation in failing and each.rule.statistic != "error_rate"
    ]
    if not any(rule.statistic not in ("error_rate", "throughput") for rule in rules):
        limits.append(Limit(NO_RUNAWAY, None))
    return limits + ([] if any(rule.statistic == "error_rate" for rule in rules) else [Limit(USUAL_ERRORS, None)])


def matching(rule: Requirement, names: Sequence[str]) -> list[str]:
    return (
        [rule.name] if rule.name in names else [each for each in names if matches(each, rule.name.strip("\"'"), False)]
    )


def refuse_unmatched(rules: Sequence[Requirement], steps: Sequence[Held]) -> None:
    names = list(dict.fromkeys(trace.name for step in steps for trace in step.traces))
    for rule in rules:
        if names and not matching(rule, names):
            raise InputError(f"No operation matches {rule.name!r}. The names are {listing(names, 8)}.")


class Appraisal(NamedTuple):
    """`steps` are those that count: the generator kept up, and the system has not changed since."""

    crossing: Crossing
    binding: Limit | None
    steps: Sequence[Held]
    earlier: Sequence[Crossing] = ()
    """What the steps before each change had shown."""


def appraise(rules: Sequence[Requirement], steps: Sequence[Held], tail: float) -> Appraisal:
    usable = [each for each in steps if not each.strain]
    limits = limits_of(rules, usable)
    first = 0
    earlier = []
    table = [_pooled(limit, usable, tail) for limit in limits]
    for number in range(len(usable)):
        if any(_contradict(row[each], row[number]) for row in table for each in range(first, number)):
            earlier.append(_lowest(limits, usable[first:number], tail).crossing)
            first = number
    return _lowest(limits, usable[first:], tail)._replace(earlier=earlier)


def _pooled(limit: Limit, steps: Sequence[Held], tail: float) -> list[Reading | None]:
    readings = [limit.reading(step, tail) for step in steps]
    pooled = iter(crossing.pooled(list(filter(None, readings)), tail))
    return [each and next(pooled) for each in readings]


def _contradict(before: Reading | None, after: Reading | None) -> bool:
    if not (before and after) or max(before.excess, after.excess) < -_BESIDE_THE_POINT:
        return False
    return min(before.excess, after.excess) < _BESIDE_THE_POINT and crossing.contradict(before, after)


def _lowest(limits: Sequence[Limit], steps: Sequence[Held], tail: float) -> Appraisal:
    found = {limit: each for limit in limits if (each := _crossing(limit, steps, tail))}
    if not found:
        return Appraisal(Crossing(math.inf, 0.0, math.inf), None, steps)

    def order(limit: Limit) -> tuple[float, float]:
        readings = [limit.reading(each, tail) for each in steps if not each.was_stopped]
        return found[limit].value, -max((each.excess for each in readings if each), default=-math.inf)

    binding = min(found, key=order)
    # The limits that nobody asked for matter only once they are missed.
    proven = [each.low for limit, each in found.items() if limit.operation or limit == binding]
    together = found[binding]._replace(low=min(proven), high=min(each.high for each in found.values()))
    return Appraisal(together._replace(value=min(together.value, together.high)), binding, steps)


def _crossing(limit: Limit, steps: Sequence[Held], tail: float) -> Crossing | None:
    if not (readings := [each for step in steps if (each := limit.reading(step, tail))]):
        return None
    found = crossing.find(readings, tail)
    pool = []
    # Steps that are each too thin may show together that the lowest of them meets the limit.
    for step in sorted(steps, key=lambda each: -each.load):
        reading = limit.reading(step, tail)
        if (
            reading
            and reading.is_thin
            and found.low < step.load < min(found.value, found.high)
            and (trace := limit.events(step))
        ):
            pool.append(trace)
            if len(pool) > 1 and limit.of(step.load, pool, tail).high < 0:
                return found._replace(low=step.load)
    return found
