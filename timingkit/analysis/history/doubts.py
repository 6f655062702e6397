"""The findings about one benchmark's history."""

from __future__ import annotations

import math
from collections.abc import Iterator

from timingkit.analysis.history.course import Course
from timingkit.analysis.history.line import Commit
from timingkit.estimators.ratios.paired import FEWEST_CALLS, RARE
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding


def findings_of(course: Course, is_finished: bool) -> list[CodedFinding]:
    found = [*_on_unusable_commits(course, is_finished), *_on_unconfirmed_changes(course)]
    whole = course.whole and course.confirmation(course.whole)
    if whole and whole.calls < FEWEST_CALLS and not whole.is_a_change and is_finished:
        found.append(catalogue.FEW_CALLS_IN_A_HISTORY(rare=RARE))
    if course.track.started_programs:
        found.append(catalogue.OTHER_PROGRAMS_IN_A_HISTORY())
    return [each.about(course.track.name) for each in found]


def _on_unusable_commits(course: Course, is_finished: bool) -> Iterator[CodedFinding]:
    if not course.unusable:
        return
    if not course.measured:
        if is_finished:
            yield _why_it_never_ran(course)
        return
    first, last = course.measured[0], course.measured[-1]
    earlier = [each for each in course.unusable if each < first]
    between = [each for each in course.unusable if first < each < last]
    later = [each for each in course.unusable if each > last]
    if earlier:
        is_new = course.track.unusable[earlier[-1].hash].kind != "error"
        entry = catalogue.NEW_IN_THE_RANGE if is_new else catalogue.START_NOT_MEASURED
        yield entry(first=first.short, why=_why(course, earlier[-1]))
    if between:
        why = course.track.unusable[between[0].hash].text
        yield catalogue.STEPPED_OVER(commits=[each.short for each in between], why=why)
    if later:
        yield catalogue.END_NOT_MEASURED(last=last.short, why=_why(course, later[0]))


def _why_it_never_ran(course: Course) -> CodedFinding:
    newest = course.unusable[-1]
    entries = {"error": catalogue.BROKEN_AT_EVERY_COMMIT, "skip": catalogue.SKIPPED_AT_EVERY_COMMIT}
    entry = entries.get(course.track.unusable[newest.hash].kind, catalogue.LACKED_BY_EVERY_COMMIT)
    return entry(why=_why(course, newest))


def _why(course: Course, commit: Commit) -> str:
    return f"at {commit.short}, {course.track.unusable[commit.hash].text}"


def _on_unconfirmed_changes(course: Course) -> Iterator[CodedFinding]:
    for step in filter(course.seems_changed, course.steps):
        confirmation = course.confirmation(step)
        if confirmation and confirmation.verdict != "inconclusive":
            continue
        change = math.expm1(course.ratios[step].value)
        entry = catalogue.UNCONFIRMED_SLOWDOWN if change > 0 else catalogue.UNCONFIRMED_SPEEDUP
        yield entry(change=change, range=step.name, margin=course.track.margin)
