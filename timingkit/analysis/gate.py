"""Judges requirements on intervals: pass, fail, or not enough data."""

from __future__ import annotations

import fnmatch
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from timingkit.analysis import advice
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.requirements import Requirement, parse
from timingkit.analysis.results import Change, Changes
from timingkit.analysis.summarising import Analysis
from timingkit.estimators.ratios import cautious
from timingkit.model import catalogue, reasons
from timingkit.model.errors import InputError
from timingkit.model.estimate import Estimate
from timingkit.model.statistics import quantile_of
from timingkit.model.words import listing

Outcome = Literal["pass", "fail", "not enough data"]


class Judgement(NamedTuple):
    """`measured` is the estimate that was judged, or for a comparison the ratio. `why` explains any doubt."""

    outcome: Outcome
    operation: str | None = None
    requirement: Requirement | None = None
    measured: Estimate | None = None
    why: tuple[str, ...] = ()


def overall(judgements: Sequence[Judgement]) -> Outcome:
    outcomes = {judgement.outcome for judgement in judgements}
    return "fail" if "fail" in outcomes else "not enough data" if "not enough data" in outcomes else "pass"


def judge_requirements(analysis: Analysis, texts: Sequence[str]) -> list[Judgement]:
    if not texts:
        raise InputError('Give at least one requirement, such as "checkout p95 < 200ms".')
    judgements, known = [], analysis.estimates
    for requirement in map(parse, texts):
        pattern = requirement.name if requirement.name in known else requirement.name.strip("\"'")
        names = [pattern] if pattern in known else [name for name in known if fnmatch.fnmatchcase(name, pattern)]
        if not known:
            judgements.append(Judgement("not enough data", why=(reasons.NOTHING_RECORDED(),)))
        elif not names:
            raise InputError(f"No operation matches {pattern!r}. The names are {listing(list(known), 8)}.")
        judgements += [_judge(known[name], requirement) for name in names]
    return judgements


def _judge(estimates: Estimates, requirement: Requirement) -> Judgement:
    estimate, limit, name = estimates[requirement.statistic], requirement.limit, estimates.timings.name
    if math.isnan(estimate.value):
        return Judgement("not enough data", name, requirement, None, estimate.notes[:1])
    wide = cautious(estimate)
    if wide.low > limit if requirement.below else wide.high < limit:
        return Judgement("fail", name, requirement, estimate)
    # Thin data mostly hides slow events, so it can show a failure but never a pass.
    if estimate.reliable and (estimate.high <= limit if requirement.below else estimate.low >= limit):
        return Judgement("pass", name, requirement, estimate)
    cause = reasons.INCLUDES_LIMIT() if estimate.reliable else estimate.notes[0]
    step = advice.to_decide(estimate, estimates.timings, limit, bool(quantile_of(requirement.statistic)))
    return Judgement("not enough data", name, requirement, estimate, (cause, step))


def judge_changes(changes: Changes) -> list[Judgement]:
    if not changes.operations:
        return [Judgement("not enough data", why=(reasons.NOTHING_SHARED(),))]
    return [_judge_change(change, changes) for change in changes.operations.values()]


def _judge_change(change: Change, changes: Changes) -> Judgement:
    ratio, margin = change.ratio, changes.margin
    if change.verdict == "slower":
        return Judgement("fail", change.name, None, ratio)
    ruled_out = ratio.low >= 1 - margin if changes.statistic == "throughput" else ratio.high <= 1 + margin
    if ruled_out and not change.more_errors:
        return Judgement("pass", change.name, None, ratio)
    codes = (catalogue.INCONCLUSIVE.code, catalogue.MORE_ERRORS.code)
    why = [f"{f.message} {f.next_step}" for f in changes.findings if f.operation == change.name and f.code in codes]
    return Judgement("not enough data", change.name, None, ratio, tuple(why))
