"""Puts a comparison before the judge: is a slowdown beyond the margin ruled out?"""

from __future__ import annotations

from timingkit.analysis.compare.change import Change, Changes
from timingkit.analysis.gate.judge import outcome_of
from timingkit.analysis.gate.judgement import Judgement, obstructed, with_leniency
from timingkit.findings import catalogue
from timingkit.model import reasons
from timingkit.model.formatting import percent
from timingkit.model.requirement import Requirement
from timingkit.model.statistics import Statistic


def judge_changes(changes: Changes, strict: bool) -> list[Judgement]:
    judgements = [_judge_change(change, changes) for change in changes.operations.values()]
    judgements = _with_the_advice(judgements, changes)
    in_general = not_slower(changes.statistic, changes.margin)
    for name in changes.uncompared:
        judgements.append(obstructed(Judgement("pass", name, in_general), changes.obstacles[name]))
    # A run of benchmarks that are all new has nothing to compare yet, and that is no fault.
    is_explained = changes.pairing and (changes.added or judgements)
    if not changes.operations and not is_explained:
        why = (reasons.NOTHING_SHARED(),)
        judgements.append(Judgement("not enough data", None, in_general, why=why, excusable=False))
    return with_leniency(judgements, strict)


def _with_the_advice(judgements: list[Judgement], changes: Changes) -> list[Judgement]:
    """It goes to one of those that wait on more data."""
    waiting = [each for each in judgements if each.outcome == "not enough data" and each.why and not each.obstacles]
    advice = changes.advice({each.operation for each in waiting})
    if advice is None:
        return judgements
    return [each._replace(why=(*each.why, advice)) if each is waiting[0] else each for each in judgements]


def not_slower(statistic: Statistic, margin: float) -> Requirement:
    """The limit is on the ratio of after to before."""
    text = f"{statistic.name} not slower by more than {percent(margin)}"
    return Requirement(
        text=text,
        pattern="*",
        condition=text,
        statistic=statistic,
        is_upper_limit=not statistic.higher_is_better,
        limit=1 - margin if statistic.higher_is_better else 1 + margin,
    )


def _judge_change(change: Change, changes: Changes) -> Judgement:
    requirement = not_slower(changes.statistic, change.margin)
    outcome = outcome_of(change.ratio.low, change.ratio.high, requirement)
    if outcome == "fail" and change.verdict != "slower":  # The earlier side was only failing fast.
        outcome = "not enough data"
    judgement = Judgement(outcome, change.name, requirement, change.ratio)
    if outcome == "not enough data":
        own = [each for each in changes.findings if each.operation == change.name]
        judgement = judgement._replace(why=tuple(each for each in own if each.code == catalogue.INCONCLUSIVE.code))
    return obstructed(judgement, changes.obstacles[change.name])
