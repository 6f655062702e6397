"""A gate's judgements in words."""

from __future__ import annotations

from timingkit.analysis.gate import Judgement
from timingkit.analysis.results import Changes, Summary
from timingkit.model.words import percent
from timingkit.rendering import cells
from timingkit.rendering.escaping import printable


def line(judgement: Judgement, result: Summary | Changes) -> str:
    return printable(f"{judgement.outcome.upper()}: {' '.join([*_measurement(judgement, result), *judgement.why])}")


def _measurement(judgement: Judgement, result: Summary | Changes) -> list[str]:
    name, requirement, measured = judgement.operation, judgement.requirement, judgement.measured
    if isinstance(result, Changes) and measured:
        cell, margin = cells.of_ratio(measured), percent(result.margin)
        return [f"{name} {result.statistic} changed by {cell.value} ({cell.interval}); the margin is {margin}."]
    if not (isinstance(result, Summary) and name and requirement):
        return []
    if not measured:
        return [f"{name} {requirement.condition}."]
    cell = cells.of_statistic(measured, requirement.statistic, result.operations[name].tick)
    level = percent(measured.confidence_level, 6)
    return [f"{name} {requirement.condition}. Measured {cell.value} ({level} interval {cell.interval})."]
