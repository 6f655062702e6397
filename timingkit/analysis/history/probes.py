"""Which pairs of commits a benchmark needs launched next, and how badly."""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from timingkit.analysis.history.course import LOOKS, Course
from timingkit.analysis.history.line import Commit, Span

# The `history` study sets these. The counts are of launches.
_FIRST_LAUNCHES = 5
_TO_FOLLOW_A_LEAD = 2
_MOST_TO_SCAN = 6
_MOST_TO_EXPLAIN = 12
_MOST_TO_SHARPEN = 32
_FIRST_LOOK, _SECOND_LOOK, _THIRD_LOOK, _LAST_LOOK = LOOKS
_MARGINS_TO_SCAN_FOR = 2
_LEAST_TO_SCAN_FOR = 0.03
_SHARE_TO_EXPLAIN = 0.6
_MOST_TRIED_IN_VAIN = 5  # commits


class Urgency(enum.IntEnum):
    """If the time runs out, the largest changes should be known, so the most urgent comes first."""

    FIND_THE_ENDS = enum.auto()
    COMPARE_THE_ENDS = enum.auto()
    FOLLOW_A_LEAD = enum.auto()
    SCAN = enum.auto()
    """Once these are done, every part of the line has been seen, and the rest only narrow the limits."""
    RULE_OUT = enum.auto()
    DECIDE = enum.auto()
    EXPLAIN = enum.auto()
    SHARPEN = enum.auto()
    """These only use time that is to spare."""


class Probe(NamedTuple):
    """`size` is the change that it may show. One that `is_long` should make calls enough to meet a rare slow one."""

    urgency: Urgency
    size: float
    span: Span
    confirms: bool = False
    is_long: bool = False

    @property
    def rank(self) -> tuple[Urgency, float, Span]:
        return self.urgency, -self.size, self.span


def probes_of(course: Course, has_a_gate: bool) -> list[Probe]:
    """These are for the line that was asked about."""
    if first := next(_to_find_the_ends(course), None):
        return [first]
    if not course.whole:
        return []
    found = [*_of_the_whole(course, course.whole, has_a_gate), *_of_steps(course, scans=True)]
    for stretch in course.stretches:
        found += _to_confirm(course, stretch, Urgency.EXPLAIN, _FIRST_LOOK)
    if has_a_gate:
        for change, confirmation in course.changes.items():
            if confirmation.verdict == "slower":
                found += _to_confirm(course, course.since(change), Urgency.DECIDE, _THIRD_LOOK)
    return _with_lengths(course, found)


def probes_of_a_branch(course: Course) -> list[Probe]:
    """Inside a merge, only the change that the merge brought is followed."""
    found = list(itertools.islice(_to_find_the_ends(course), 1))
    if course.whole and not found:
        if _launches(course, course.whole) < _FIRST_LAUNCHES:
            found.append(Probe(Urgency.COMPARE_THE_ENDS, 0.0, course.whole))
        found += _of_steps(course, scans=False)
    needed = sorted((each for each in found if each.urgency < Urgency.SHARPEN), key=lambda each: each.rank)
    return _with_lengths(course, [each._replace(urgency=Urgency.EXPLAIN) for each in needed[:1]])


def _to_find_the_ends(course: Course) -> Iterator[Probe]:
    """Find the first and the last version that can run the benchmark."""
    line = course.line
    tried = sorted([*course.measured, *course.unusable])
    if not tried:
        if line.whole.before != line.whole.after:
            yield Probe(Urgency.FIND_THE_ENDS, 0.0, line.whole, confirms=True, is_long=True)
        return
    wanted = [end for end in line.whole if end not in tried]
    gaps = [gap for gap in itertools.starmap(Span, itertools.pairwise(tried)) if line.inside(gap)]
    if course.measured:
        first, last = course.measured[0], course.measured[-1]
        outside = [gap for gap in gaps if gap.after <= first or gap.before >= last]
        wanted += [line.middle(gap) for gap in outside if first in gap or last in gap or _may_hide_more(course, gap)]
    elif len(tried) < _MOST_TRIED_IN_VAIN and any(_is_an_error(course, each) for each in tried):
        wanted += map(line.middle, gaps)
    for version in wanted:
        yield Probe(Urgency.FIND_THE_ENDS, 0.0, _beside_a_measured_one(course, version))


def _may_hide_more(course: Course, gap: Span) -> bool:
    """Between two commits that lack what the benchmark uses, the rest lack it too. Errors come and go."""
    return course.line.is_too_wide(gap) and any(_is_an_error(course, end) for end in gap)


def _is_an_error(course: Course, version: Commit) -> bool:
    return course.track.unusable[version.hash].kind == "error"


def _beside_a_measured_one(course: Course, version: Commit) -> Span:
    nearest = min(course.measured, key=lambda each: abs(each.position - version.position), default=version)
    return Span(*sorted((version, nearest)))


def _of_the_whole(course: Course, whole: Span, has_a_gate: bool) -> Iterator[Probe]:
    if len(course.confirming(whole)) < _FIRST_LAUNCHES:
        yield Probe(Urgency.COMPARE_THE_ENDS, 0.0, whole, confirms=True)
    yield from _to_confirm(course, whole, Urgency.RULE_OUT, _FIRST_LOOK)
    if has_a_gate:
        yield from _to_confirm(course, whole, Urgency.DECIDE, _THIRD_LOOK)


def _to_confirm(course: Course, span: Span, urgency: Urgency, most_launches: int) -> Iterator[Probe]:
    launches = len(course.confirming(span))
    if launches >= _LAST_LOOK or course.is_decided(span):
        return
    if launches < most_launches:
        yield Probe(urgency, course.most_change(span), span, confirms=True)
    elif span.hashes in course.track.fresh:
        yield Probe(Urgency.SHARPEN, 2 * course.most_change(span), span, confirms=True)


def _of_steps(course: Course, scans: bool) -> Iterator[Probe]:
    for step in course.steps:
        if step in course.suspects:
            yield from _to_confirm(course, step, Urgency.FOLLOW_A_LEAD, _FIRST_LOOK)
            yield from _to_confirm(course, step, Urgency.DECIDE, _THIRD_LOOK)
        elif course.seems_changed(step):
            gap = max(_gaps(course, step), key=lambda each: len(course.line.inside(each)))
            half = Span(step.before, course.line.middle(gap))
            yield Probe(Urgency.FOLLOW_A_LEAD, course.most_change(step), half)
        else:
            yield from _of_a_quiet_step(course, step, scans)


def _of_a_quiet_step(course: Course, step: Span, scans: bool) -> Iterator[Probe]:
    launches = _launches(course, step)
    size = course.most_change(step)
    margin = course.track.margin
    left_over = max((abs(value) for span, value in course.unexplained.items() if span.holds(step)), default=0.0)
    may_explain_it = left_over and size > max(margin, _SHARE_TO_EXPLAIN * math.expm1(left_over))
    wide_gap = next(filter(course.line.is_too_wide, _gaps(course, step)), None) if scans else None
    if may_explain_it and launches < _TO_FOLLOW_A_LEAD:
        yield Probe(Urgency.FOLLOW_A_LEAD, min(size, math.expm1(left_over)), step)
    elif wide_gap:
        yield Probe(Urgency.SCAN, math.inf, Span(step.before, course.line.first_stop(wide_gap)))
    elif scans and launches < _MOST_TO_SCAN and size > max(_MARGINS_TO_SCAN_FOR * margin, _LEAST_TO_SCAN_FOR):
        yield Probe(Urgency.SCAN if launches < _TO_FOLLOW_A_LEAD else Urgency.RULE_OUT, size, step)
    elif may_explain_it and launches < _MOST_TO_EXPLAIN:
        yield Probe(Urgency.DECIDE, size, step)
    elif size > margin and launches < _MOST_TO_SHARPEN and step.hashes in course.track.fresh:
        yield Probe(Urgency.SHARPEN, size, step)


def _gaps(course: Course, step: Span) -> list[Span]:
    """Cut a step at the versions that cannot be measured."""
    broken = [each for each in course.unusable if step.before < each < step.after]
    return list(itertools.starmap(Span, itertools.pairwise([step.before, *broken, step.after])))


def _launches(course: Course, span: Span) -> int:
    return course.ratios[span].launches if span in course.ratios else 0


def _with_lengths(course: Course, probes: list[Probe]) -> list[Probe]:
    """If the ends differ by a rare slow call, short launches would lose its trail."""
    whole = course.whole
    has_a_rare_call = bool(whole and course.seems_changed(whole) and not course.is_even(whole))
    return [
        each._replace(is_long=has_a_rare_call or (each.confirms and not course.is_even(each.span))) for each in probes
    ]
