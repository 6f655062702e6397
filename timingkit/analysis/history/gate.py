"""Puts a history before the judge: is the last commit slower than the first, or than before a slowdown?"""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.analysis.compare.not_slower import not_slower
from timingkit.analysis.compare.pairing import obstacles_of
from timingkit.analysis.gate.judge import outcome_of
from timingkit.analysis.gate.judgement import Judgement, Outcome, obstructed, with_leniency
from timingkit.analysis.history.conclusion import BenchmarkHistory, History, Shift
from timingkit.model import reasons
from timingkit.model.note import Note
from timingkit.model.statistics import MEAN


def judge_history(history: History, strict: bool) -> list[Judgement]:
    judgements = []
    for name, obstacles in obstacles_of(history.operations, history.findings).items():
        found = history.operations.get(name)
        at_commits = list(_at_commits(found)) if found else []
        failed = [each for each in at_commits if each.outcome == "fail"]
        if found and found.whole:
            whole = _judged(found.whole, found.margin, reasons.OVER_THE_RANGE(range=found.whole.span.name))
        else:
            whole = Judgement("not enough data", name, not_slower(MEAN, history.margin))
        # A commit that is to blame says it all, and no doubt can excuse a slowdown that has been shown.
        judgements += failed or [whole if whole.outcome == "fail" else obstructed(whole, obstacles), *at_commits]
    if not judgements:
        has_nothing_to_compare = len(history.line.versions) == 1
        why = reasons.NO_CODE_CHANGED() if has_nothing_to_compare else reasons.NOTHING_COMPARED()
        is_explained = has_nothing_to_compare or not any(each.effect.kinds for each in history.findings)
        outcome: Outcome = "pass" if is_explained else "not enough data"
        judgements.append(Judgement(outcome, None, not_slower(MEAN, history.margin), why=(why,)))
    return with_leniency(judgements, strict)


def _at_commits(history: BenchmarkHistory) -> Iterator[Judgement]:
    for change in history.changes:
        if change.verdict != "slower":
            continue
        is_exact = len(change.candidates) == 1
        place = change.span.after.short if is_exact else change.span.name
        if change.since:
            yield _judged(change.since, history.margin, reasons.SINCE_A_SLOWDOWN(place=place))
        else:
            yield _judged(change, history.margin, reasons.AT_A_COMMIT(place=place))


def _judged(shift: Shift, margin: float, where: Note) -> Judgement:
    requirement = not_slower(MEAN, margin)
    outcome = outcome_of(shift.ratio.low, shift.ratio.high, requirement) if shift.ratio.reliable else "not enough data"
    why = (where, reasons.TO_DECIDE_A_HISTORY()) if outcome == "not enough data" else (where,)
    return Judgement(outcome, shift.benchmark, requirement, shift.ratio, why=why)
