"""Compares sides that took turns."""

from __future__ import annotations

import dataclasses
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from timingkit.analysis.compare.change import Change, Changes, Pairing
from timingkit.analysis.estimates.trust import doubted, obstacles_to_comparing
from timingkit.analysis.histograms import RankedSample
from timingkit.analysis.operations.origin import Origin
from timingkit.estimators.checks import Floats, Options
from timingkit.estimators.ratios import unpaired
from timingkit.estimators.ratios.paired import FEWEST_CALLS, LAYOUT, RARE, Paired, of_launches, of_launches_for_sameness
from timingkit.estimators.ratios.unpaired import Verdict
from timingkit.estimators.series import intervals
from timingkit.estimators.series.wander import Wander
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding, gravest_first
from timingkit.model import reasons, thresholds
from timingkit.model.estimate import Estimate, rescaled, unknown
from timingkit.model.note import Note
from timingkit.model.statistics import MEAN

CALLS_TO_STOP_AS_SAME = 10 * RARE  # A rare slow call has then come often enough to show in the total.
# Advice asks for half as much time again as seems needed, and for no more than this many times the time taken.
_SPARE = 1.5
_MOST_GROWTH = 30
_GROWTH_WITH_NO_INTERVAL = 8  # Two launches give none, and a verdict usually takes about sixteen.
_FEW_CALLS = {
    "max_time": catalogue.FEW_CALLS,
    "budget": catalogue.FEW_CALLS_IN_THE_BUDGET,
    "rounds": catalogue.FEW_CALLS_AS_TOLD,
}


Limit = Literal["max_time", "budget", "rounds"]


class Trial(NamedTuple):
    """This is one candidate against its baseline. `calls` is the fewest that a side made, in `seconds` for both."""

    name: str
    baseline: str
    margin: float
    measured: Paired
    calls: int
    seconds: float
    empty_calls: tuple[float, float]
    """A function that does nothing read this on each side."""
    limit: Limit = "max_time"
    """This is what would have to grow for it to be measured longer."""
    call_seconds: float | None = None
    """One more call on each side would take this long, where launches take much of the time."""


def is_settled(measured: Paired, margin: float, calls: int) -> bool:
    verdict = verdict_of(measured, margin)
    return verdict in ("slower", "faster") or (verdict == "same" and calls >= CALLS_TO_STOP_AS_SAME)


def in_a_suite(times: Floats, error: float, share: float, margin: float) -> Paired:
    """Estimate one benchmark's ratio over launches. `share` is its part of the suite's chance of a false alarm.

    Only a claim of a change needs that allowance. "None is slower" is wrong only if a slower one's own interval is.
    """
    for_sameness = of_launches_for_sameness(times, error)
    if verdict_of(for_sameness, margin) == "same":
        return for_sameness
    own = of_launches(times, error)
    return of_launches(times, share * error) if verdict_of(own, margin) in ("slower", "faster") else own


def verdict_of(measured: Paired, margin: float) -> Verdict:
    return unpaired.verdict(measured.ratio, margin, MEAN.higher_is_better)


def changes(
    trials: Sequence[Trial], level: float, pairing: Pairing, origin: Origin, findings: Sequence[CodedFinding] = ()
) -> Changes:
    """`findings` may concern benchmarks that have no trial: new ones, and those that failed."""
    found = list(findings)
    compared = {}
    more_budget = _budget_to_ask_for(trials)
    for trial in trials:
        compared[trial.name], own = _change(trial, level, more_budget)
        found += own
    obstacles = obstacles_of(compared, found)
    return Changes(
        operations={
            name: dataclasses.replace(change, ratio=doubted(change.ratio, obstacles[name]))
            for name, change in compared.items()
        },
        findings=gravest_first(found),
        confidence_level=level,
        statistic=MEAN,
        margin=max((trial.margin for trial in trials), default=0.0),
        origins=(origin, origin),
        obstacles=obstacles,
        added=tuple(str(each.operation) for each in found if each.code == catalogue.NEW_BENCHMARK.code),
        pairing=pairing,
        samples={trial.name: (_sample(trial, 0), _sample(trial, 1)) for trial in trials},
    )


def obstacles_of(compared: Iterable[str], findings: Sequence[CodedFinding]) -> dict[str, tuple[CodedFinding, ...]]:
    obstacles: dict[str, tuple[CodedFinding, ...]] = dict.fromkeys(compared, ())
    for finding in obstacles_to_comparing(findings, MEAN):
        if finding.operation:
            obstacles[finding.operation] = (*obstacles.get(finding.operation, ()), finding)
    return obstacles


def _sample(trial: Trial, side: int) -> RankedSample:
    return RankedSample.of(np.sort(trial.measured.times[:, side]))


def _change(trial: Trial, level: float, more_budget: Note) -> tuple[Change, list[CodedFinding]]:
    name = trial.name
    measured = trial.measured
    ratio = dataclasses.replace(measured.ratio, confidence_level=level)
    before = _mean(measured, 0, level)
    after = _mean(measured, 1, level)
    if after.value > 0 and ratio.value > 0:  # The three figures must agree.
        after = rescaled(after, ratio.value * before.value / after.value)
    verdict = verdict_of(measured, trial.margin)

    sides = zip(trial.empty_calls, (before.value, after.value), strict=True)
    empty_call, time = max(sides, key=lambda side: side[0] / (side[1] or 1))
    found = list(loop_overhead(name, empty_call, time))
    if abs(measured.whole / ratio.value - 1) > thresholds.NOTABLE_STALLS:
        found.append(catalogue.STALLS(name, count=measured.stalls, change=measured.whole - 1))
    if trial.calls < FEWEST_CALLS and verdict != "slower":
        entry = catalogue.FEW_CALLS_YET_FASTER if verdict == "faster" else _FEW_CALLS[trial.limit]
        if entry is catalogue.FEW_CALLS_IN_THE_BUDGET:
            found.append(entry(name, rare=RARE, advice=more_budget))
        else:
            found.append(entry(name, calls=trial.calls, rare=RARE, seconds=_seconds_needed(trial)))
        verdict = "faster" if verdict == "faster" else "inconclusive"
    elif verdict == "inconclusive":
        found.append(catalogue.ACROSS_THE_MARGIN(name, margin=trial.margin, advice=_to_settle(trial, more_budget)))

    no_errors = unknown(math.nan, 0, level, reasons.NO_ERRORS_IN_A_BENCHMARK())
    change = Change(
        name=name,
        before=before,
        after=after,
        ratio=ratio,
        verdict=verdict,
        error_rate_before=no_errors,
        error_rate_after=no_errors,
        more_errors=False,
        margin=trial.margin,
        baseline=trial.baseline,
    )
    return change, found


def _mean(measured: Paired, side: int, level: float) -> Estimate:
    values = measured.times[:, side].copy()
    return Wander(values).mean(intervals.mean(values, Options(level)))


def _to_settle(trial: Trial, more_budget: Note) -> Note:
    ratio = trial.measured.ratio
    if trial.margin <= LAYOUT and ratio.low <= 1 <= ratio.high:
        return reasons.NEVER_THE_SAME(least=LAYOUT)
    if _growth_to_settle(trial) > _MOST_GROWTH and (ratio.high - ratio.low) / 2 <= trial.margin:
        return reasons.ON_THE_MARGIN()
    return reasons.MAX_TIME_TO_SETTLE(seconds=_seconds_needed(trial)) if trial.limit == "max_time" else more_budget


def _growth_to_settle(trial: Trial) -> float:
    ratio = trial.measured.ratio
    room = min(abs(ratio.value - 1 - trial.margin), abs(ratio.value - 1 + trial.margin))
    half_width = (ratio.high - ratio.low) / 2
    return (half_width**2 - LAYOUT**2) / (room**2 - LAYOUT**2) if room > LAYOUT else math.inf


def _budget_to_ask_for(suite: Sequence[Trial]) -> Note:
    """It aims at half of the undecided ones, since the slowest few may need hours. Each gets that time, or its need."""
    needs = [_seconds_needed(each) for each in suite]
    undecided = [need for need, each in zip(needs, suite, strict=True) if need > each.seconds]
    typical = statistics.median_low(undecided or [0.0])
    seconds = sum(max(each.seconds, min(need, typical)) for need, each in zip(needs, suite, strict=True))
    return reasons.BUDGET_TO_SETTLE(seconds=max(seconds, _SPARE * sum(each.seconds for each in suite)))


def _seconds_needed(trial: Trial) -> float:
    verdict = verdict_of(trial.measured, trial.margin)
    needed = trial.seconds
    if trial.calls < FEWEST_CALLS and verdict != "slower":
        if trial.call_seconds is None:
            return _SPARE * trial.seconds * FEWEST_CALLS / max(trial.calls, 1)
        needed += _SPARE * FEWEST_CALLS * trial.call_seconds
    if verdict == "inconclusive":
        growth = _growth_to_settle(trial) if math.isfinite(trial.measured.ratio.high) else _GROWTH_WITH_NO_INTERVAL
        needed = max(needed, _SPARE * trial.seconds * min(max(growth, 1), _MOST_GROWTH))
    return needed


def loop_overhead(name: str, empty_call: float, time: float) -> Iterator[CodedFinding]:
    if empty_call > thresholds.NOTABLE_LOOP_OVERHEAD * time > 0:
        yield catalogue.LOOP_OVERHEAD(name, cost=empty_call, share=min(empty_call / time, 1))
