"""A gate's judgements in words."""

from __future__ import annotations

import math
from collections import Counter

from timingkit.analysis.results import OUTCOMES_WORST_FIRST, Changes, Judgement, Summary
from timingkit.model.words import listing, percent
from timingkit.rendering import cells

_MOST_PASSES = 5


def label(judgement: Judgement) -> str:
    return judgement.outcome.upper() + " (let through)" * judgement.excused


def reason(judgement: Judgement, result: Summary | Changes) -> str:
    return " ".join([*_measurement(judgement, result), *judgement.why])


def requirement(judgement: Judgement, result: Summary | Changes) -> str:
    if judgement.requirement or not isinstance(result, Changes):
        return judgement.requirement.text if judgement.requirement else ""
    return f"{result.statistic} not slower by more than {percent(_margin(judgement, result))}"


def _margin(judgement: Judgement, changes: Changes) -> float:
    change = changes.operations.get(judgement.operation or "")
    return change.margin if change else changes.margin


def _excess(judgement: Judgement) -> float:
    """For a failure, by what factor it missed."""
    rule = judgement.requirement
    value = judgement.measured.value if judgement.measured else 0.0
    if judgement.outcome != "fail" or not (value > 0 and (rule is None or rule.limit > 0)):
        return 0.0
    return abs(math.log(value / (rule.limit if rule else 1)))


def tally(result: Summary | Changes) -> str:
    counts = Counter(each.outcome for each in result.judgements)
    words = zip(OUTCOMES_WORST_FIRST, ("failed", "undecided", "passed"), strict=True)
    return (
        f"Of {counts.total():,} checks, {listing([f'{counts[key]:,} {word}' for key, word in words if counts[key]])}."
    )


def lines(result: Summary | Changes) -> list[tuple[str, str]]:
    """A label and a reason for each, the worst first. A long list of passes is cut short."""
    ordered = sorted(
        result.judgements, key=lambda each: (each.passed, OUTCOMES_WORST_FIRST.index(each.outcome), -_excess(each))
    )
    passes = sum(each.outcome == "pass" for each in ordered)
    hidden = passes - _MOST_PASSES + 1 if passes > _MOST_PASSES else 0
    shown = [(label(each), reason(each, result)) for each in ordered[: len(ordered) - hidden]]
    return shown + [("PASS", f"{hidden:,} more.")] * bool(hidden)


def _measurement(judgement: Judgement, result: Summary | Changes) -> list[str]:
    name = judgement.operation
    rule = judgement.requirement
    measured = judgement.measured
    if name is None:
        return []
    if isinstance(result, Changes):
        if not measured:
            return [f"{name} cannot be compared."]
        cell = cells.of_ratio(measured)
        margin = percent(_margin(judgement, result))
        return [f"{name} {result.statistic} changed by {cell.value} ({cell.interval}); the margin is {margin}."]
    assert rule
    if not measured:
        return [f"{name} {rule.condition}."]
    cell = cells.of_statistic(
        measured, rule.statistic, result.operations[name].tick if name in result.operations else 0
    )
    verb = "The successes alone measured" if judgement.of_successes else "Measured"
    interval = f"{percent(measured.confidence_level, 6)} interval {cell.interval}"
    return [f"{name} {rule.condition}. {verb} {cell.value} ({interval})."]
