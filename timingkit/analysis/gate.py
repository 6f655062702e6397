"""Judges requirements: pass, fail, or not enough data. docs/comparing.md states these rules for users."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

from scipy import special

from timingkit.analysis import advice, all_requests
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.requirements import Requirement, parse
from timingkit.analysis.results import OUTCOMES_WORST_FIRST, Change, Changes, Judgement, Obstacle, Outcome
from timingkit.analysis.summarising import Analysis
from timingkit.analysis.timings import LONG_CUT
from timingkit.estimators.series.rates import clopper_pearson
from timingkit.findings import catalogue
from timingkit.model import reasons
from timingkit.model.errors import InputError, flag
from timingkit.model.estimate import Estimate, rescaled
from timingkit.model.labels import matches
from timingkit.model.statistics import quantile_of
from timingkit.model.words import listing

# Set by the `gates` study.
# thin data decides if its interval is this many times clear of the limit, from this many events
_FAR = 4
_FAR_FROM = 100
_FEWEST_EVENTS = 5
_FEWEST_BEYOND = 3  # events expected beyond a percentile: with three, the slowest exceeds it in 95% of runs


_Pooling = Callable[[], all_requests.Pooled | None]
"""Gives the report's own, which is dear, and so asked for only if a requirement names it."""


def judge_requirements(analysis: Analysis, pool: _Pooling, texts: Sequence[str], strict: bool) -> list[Judgement]:
    if not texts:
        raise InputError('Give at least one requirement, such as "checkout p95 < 200ms".')
    return _excused([each for text in texts for each in _judge_requirement(analysis, pool, parse(text))], strict)


def judge_changes(changes: Changes, strict: bool) -> list[Judgement]:
    judgements = [_judge_change(change, changes) for change in changes.operations.values()]
    judgements += [
        _obstructed(Judgement("pass", name), obstacles)
        for name, obstacles in changes.obstacles.items()
        if obstacles and name not in changes.operations
    ]
    if not changes.operations and not (changes.pairing and (changes.added or judgements)):
        judgements.append(Judgement("not enough data", why=(reasons.NOTHING_SHARED(),), excusable=False))
    return _excused(judgements, strict)


def _excused(judgements: list[Judgement], strict: bool) -> list[Judgement]:
    flag(strict, "strict")
    return [
        each._replace(excused=not strict and each.outcome == "not enough data" and each.excusable)
        for each in judgements
    ]


def _judge_requirement(analysis: Analysis, pool: _Pooling, requirement: Requirement) -> list[Judgement]:
    effects = [(finding, catalogue.effect_of(finding)) for finding in analysis.summary.findings]
    obstacles = [Obstacle(finding, effect.level) for finding, effect in effects if effect.covers(requirement.statistic)]
    # An operation may have no events at all, and only a finding that says why.
    known = list(dict.fromkeys([*analysis.estimates, *filter(None, (each.finding.operation for each in obstacles))]))
    if not known:
        return [Judgement("not enough data", None, requirement, why=(reasons.NOTHING_RECORDED(),), excusable=False)]
    if requirement.name.strip("\"'") == all_requests.NAME not in known and (pooled := pool()):
        names = {None, *(each.timings.name for each in pooled.parts)}
        return [
            _obstructed(
                _judge_together(pooled, requirement), [each for each in obstacles if each.finding.operation in names]
            )
        ]
    judgements = []
    for name in _matching(requirement.name, known, bool(analysis.settings.selection.by)):
        if estimates := analysis.estimates.get(name):
            judgement = _judge_operation(estimates, requirement)
        else:
            judgement = Judgement("not enough data", name, requirement, excusable=False)
        judgements.append(
            _obstructed(judgement, [each for each in obstacles if each.finding.operation in (None, name)])
        )
    return judgements


def _judge_together(pooled: all_requests.Pooled, requirement: Requirement) -> Judgement:
    if requirement.statistic not in ("throughput", "error_rate"):
        judgement = _judge_operation(pooled.durations, requirement)
    else:
        scale = pooled.weight if requirement.statistic == "throughput" else 1.0
        judgement = _judge_operation(pooled.rates, requirement._replace(limit=requirement.limit / scale))
        measured = judgement.measured and rescaled(judgement.measured, scale)
        judgement = judgement._replace(requirement=requirement, measured=measured)
    unsure = [each for each in pooled.parts if each.is_open_ended or each.timings.cut_share > LONG_CUT]
    if judgement.outcome != "pass" or not unsure:
        return judgement
    why = reasons.A_PART_IS_UNSURE(name=unsure[0].timings.name)
    return judgement._replace(outcome="not enough data", why=(why,), excusable=not any(each.hung for each in unsure))


def _matching(pattern: str, known: list[str], is_split: bool) -> list[str]:
    pattern = pattern if pattern in known else pattern.strip("\"'")
    is_exact = pattern in known and not is_split
    names = [pattern] if is_exact else [name for name in known if matches(name, pattern, is_split)]
    if not names:
        raise InputError(f"No operation matches {pattern!r}. The names are {listing(known, 8)}.")
    return names


def _obstructed(judgement: Judgement, obstacles: Sequence[Obstacle]) -> Judgement:
    """What the findings make of it. They replace any advice to measure more, which would not help."""
    if not obstacles:
        return judgement
    levels = {obstacle.level for obstacle in obstacles}
    return judgement._replace(
        outcome="fail" if judgement.outcome == "fail" or "fail" in levels else "not enough data",
        why=tuple(dict.fromkeys(f"{finding.message} {finding.next_step}" for finding, _ in obstacles)),
        excusable=judgement.excusable and "bar" not in levels,
    )


def _worst(judgements: Iterable[Judgement]) -> Judgement:
    return min(judgements, key=lambda judgement: OUTCOMES_WORST_FIRST.index(judgement.outcome))


def _judge_operation(estimates: Estimates, requirement: Requirement) -> Judgement:
    """Failures can be quick and many, so a demand for speed must hold for the successes too."""
    judgement = _judge_estimate(estimates, requirement)
    demands_speed = requirement.statistic != "error_rate" and requirement.below != (
        requirement.statistic == "throughput"
    )
    if not demands_speed or not (successes := estimates.of_successes):
        return judgement
    if not len(successes.timings.duration):
        return judgement._replace(outcome="fail", why=(reasons.NO_SUCCESSES(),))
    return _worst([judgement, _judge_estimate(successes, requirement)._replace(of_successes=True)])


def _judge_estimate(estimates: Estimates, requirement: Requirement) -> Judgement:
    estimate = estimates[requirement.statistic]
    timings = estimates.timings
    if math.isnan(estimate.value):
        why: tuple[str, ...] = estimate.notes[:1]
        return Judgement("not enough data", timings.name, requirement, why=why, excusable=bool(len(timings.duration)))
    outcome = _outcome(estimates, requirement)
    judgement = Judgement(outcome, timings.name, requirement, estimate)
    if outcome == "not enough data":
        cause = reasons.INCLUDES_LIMIT() if estimate.reliable else estimate.notes[0]
        step = advice.to_decide(estimate, timings, requirement.limit, bool(quantile_of(requirement.statistic)))
        return judgement._replace(why=(cause, step), excusable=not estimates.hung)
    uncut = _missed_with_the_warmup(estimates, requirement) if outcome == "pass" else None
    if uncut and timings.cut_share > LONG_CUT:
        return judgement._replace(outcome="not enough data", why=(reasons.LONG_CUT(share=timings.cut_share),))
    if outcome == "pass":
        why = (reasons.WITH_THE_WARMUP(share=timings.cut_share, value=uncut),) if uncut else ()
        return judgement._replace(why=why + (reasons.FAR_INSIDE(),) * (not estimate.reliable))
    is_inside = estimate.low <= requirement.limit <= estimate.high
    return judgement._replace(why=(reasons.MISSED_IN_THIS_RUN(),)) if is_inside else judgement


def _missed_with_the_warmup(estimates: Estimates, requirement: Requirement) -> float | None:
    """The figure with a warm-up that was found put back, if that misses the limit."""
    timings = estimates.timings
    statistic = requirement.statistic
    if not requirement.below or statistic in ("throughput", "error_rate") or not timings.cut_share:
        return None
    return value if (value := timings.uncut_value(statistic)) > requirement.limit else None


def _outcome(estimates: Estimates, requirement: Requirement) -> Outcome:
    statistic = requirement.statistic
    limit = requirement.limit
    least, most = _sure_range(estimates, statistic)
    wide = estimates.cautious(statistic)  # thin data mostly hides slow events, so it shows a failure sooner than a pass
    if requirement.below:
        fails = max(least, wide.low, _floor(estimates, statistic)) > limit
        return "fail" if fails else "pass" if most <= limit else "not enough data"
    return "fail" if min(most, wide.high) < limit else "pass" if least >= limit else "not enough data"


def _sure_range(estimates: Estimates, statistic: str) -> tuple[float, float]:
    """The interval if it is reliable, and otherwise one that is far wider."""
    estimate = estimates[statistic]
    q = quantile_of(statistic)
    timings = estimates.timings
    low = estimate.low
    high = estimate.high
    n = len(timings.duration)
    if estimate.reliable:
        return low, high
    if estimate.n < _FEWEST_EVENTS:
        return 0.0, math.inf
    if (q or statistic == "mean") and n:
        low = max(low, timings.ordered[0] - timings.tick)
        if q and round(n * (1 - q), 9) < _FEWEST_BEYOND:
            high = math.inf
        elif q and math.isinf(high) and not estimates.is_open_ended:
            high = timings.ordered[min(math.ceil(special.bdtrik(0.95, n, q)), n - 1)] + timings.tick
        if timings.drift:  # go by the later level, where that is the higher
            high *= max(1.0, timings.drift[1].after / timings.duration.mean())
    # A rate of errors has exact limits at any count.
    far = _FAR * (1 if statistic == "error_rate" else math.sqrt(max(1, _FAR_FROM / estimate.n)))
    return low / far, high * far


def _floor(estimates: Estimates, statistic: str) -> float:
    """What this run has shown beyond doubt, however little it says of a longer one."""
    estimate: Estimate = estimates[statistic]
    if statistic == "error_rate":  # an outage is one burst, which leaves the interval wide
        return clopper_pearson(estimate.value * estimate.n, estimate.n, estimates.options.tail)[0]
    return estimate.value if estimates.hung and statistic != "throughput" else 0.0


def _judge_change(change: Change, changes: Changes) -> Judgement:
    ratio = change.ratio
    margin = change.margin
    ruled_out = ratio.low >= 1 - margin if changes.statistic == "throughput" else ratio.high <= 1 + margin
    outcome: Outcome = "fail" if change.verdict == "slower" else "pass" if ruled_out else "not enough data"
    why = [
        f"{finding.message} {finding.next_step}"
        for finding in changes.findings
        if outcome == "not enough data"
        and (finding.operation, finding.code) == (change.name, catalogue.INCONCLUSIVE.code)
    ]
    return _obstructed(Judgement(outcome, change.name, None, ratio, tuple(why)), changes.obstacles[change.name])
