"""From paired timings to a comparison's content."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from timingkit.analysis.origin import Origin
from timingkit.analysis.results import Change, Changes, Obstacle, Pairing
from timingkit.analysis.shapes import Sample
from timingkit.estimators.checks import Options
from timingkit.estimators.ratios import paired, unpaired
from timingkit.estimators.series import intervals
from timingkit.estimators.series.wander import Wander
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding, by_importance
from timingkit.model import reasons
from timingkit.model.estimate import Estimate, rescaled, unknown

# By judgement.
_CALLS_TO_STOP_AS_SAME = 10 * paired.RARE
_NOTABLE_OVERHEAD = 0.2  # of a side's time
_NOTABLE_STALLS = 0.005  # of the ratio
_SPARE = 1.5
_MOST_GROWTH = 30


class Trial(NamedTuple):
    """One candidate against its baseline. `calls` is the fewest that a side made, in `seconds` for both."""

    name: str
    baseline: str
    margin: float
    measured: paired.Paired
    calls: int
    seconds: float
    empty_calls: tuple[float, float]
    """What a function that does nothing read on each side."""


def is_settled(measured: paired.Paired, margin: float, calls: int) -> bool:
    verdict = unpaired.verdict(measured.ratio, margin, higher_is_better=False)
    return verdict in ("slower", "faster") or (verdict == "same" and calls >= _CALLS_TO_STOP_AS_SAME)


def changes(
    trials: Sequence[Trial], level: float, pairing: Pairing, origin: Origin, findings: Sequence[Finding] = ()
) -> Changes:
    """`findings` may concern benchmarks that have no trial: new ones, and those that failed."""
    compared = {trial.name: _change(trial, level) for trial in trials}
    found = [*findings, *(finding for _, each in compared.values() for finding in each)]
    obstacles: dict[str, tuple[Obstacle, ...]] = dict.fromkeys(compared, ())
    for finding in found:
        if finding.operation and (effect := catalogue.effect_of(finding)).statistics:
            obstacles[finding.operation] = (*obstacles.get(finding.operation, ()), Obstacle(finding, effect.level))
    added = tuple(str(each.operation) for each in found if each.code == catalogue.NEW_BENCHMARK.code)
    operations = {name: change for name, (change, _) in compared.items()}
    margin = max((trial.margin for trial in trials), default=0.0)
    samples = {trial.name: (_sample(trial, 0), _sample(trial, 1)) for trial in trials}
    return Changes(
        operations,
        by_importance(found),
        level,
        "mean",
        margin,
        added,
        (),
        (origin, origin),
        obstacles,
        pairing,
        samples,
    )


def _sample(trial: Trial, side: int) -> Sample:
    return Sample.of(np.sort(trial.measured.times[:, side]))


def _change(trial: Trial, level: float) -> tuple[Change, list[Finding]]:
    name = trial.name
    measured = trial.measured
    ratio = dataclasses.replace(measured.ratio, confidence_level=level)
    before = _mean(measured, 0, level)
    after = _mean(measured, 1, level)
    if after.value > 0 and ratio.value > 0:  # so that the three figures agree
        after = rescaled(after, ratio.value * before.value / after.value)
    verdict = unpaired.verdict(ratio, trial.margin, higher_is_better=False)
    cost, time = max(zip(trial.empty_calls, (before.value, after.value), strict=True), key=lambda x: x[0] / (x[1] or 1))
    found = list(loop_overhead(name, cost, time))
    if abs(measured.whole / ratio.value - 1) > _NOTABLE_STALLS:
        found.append(catalogue.STALLS(name, count=measured.stalls, change=measured.whole - 1))
    if trial.calls < paired.FEWEST_CALLS and verdict != "slower":
        entry = catalogue.FEW_CALLS_YET_FASTER if verdict == "faster" else catalogue.FEW_CALLS
        seconds = _SPARE * trial.seconds * paired.FEWEST_CALLS / max(trial.calls, 1)
        found.append(entry(name, calls=trial.calls, rare=paired.RARE, seconds=seconds))
        verdict = "faster" if verdict == "faster" else "inconclusive"
    elif verdict == "inconclusive":
        found.append(catalogue.ACROSS_THE_MARGIN(name, margin=trial.margin, advice=_to_settle(trial)))
    no_errors = unknown(math.nan, 0, level, reasons.NO_ERRORS_IN_A_BENCHMARK())
    return Change(name, before, after, ratio, verdict, no_errors, no_errors, False, trial.margin, trial.baseline), found


def _mean(measured: paired.Paired, side: int, level: float) -> Estimate:
    values = measured.times[:, side].copy()
    return Wander(values).allow(intervals.mean(values, Options(level)))


def _to_settle(trial: Trial) -> str:
    ratio = trial.measured.ratio
    room = min(abs(ratio.value - 1 - trial.margin), abs(ratio.value - 1 + trial.margin))
    reach = (ratio.high - ratio.low) / 2
    if trial.margin <= paired.LAYOUT and ratio.low <= 1 <= ratio.high:
        return reasons.NEVER_THE_SAME(least=paired.LAYOUT)
    growth = (reach**2 - paired.LAYOUT**2) / (room**2 - paired.LAYOUT**2) if room > paired.LAYOUT else math.inf
    if growth > _MOST_GROWTH and reach <= trial.margin:
        return reasons.ON_THE_MARGIN()
    return reasons.MAX_TIME_TO_SETTLE(seconds=_SPARE * trial.seconds * min(max(growth, 1), _MOST_GROWTH))


def loop_overhead(name: str, empty_call: float, time: float) -> Iterator[Finding]:
    if empty_call > _NOTABLE_OVERHEAD * time > 0:
        yield catalogue.LOOP_OVERHEAD(name, cost=empty_call, share=min(empty_call / time, 1))
