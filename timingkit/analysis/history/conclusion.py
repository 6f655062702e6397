"""The content of a history, from a search that has ended or been stopped."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from timingkit.analysis.gate.judgement import Judgement
from timingkit.analysis.history.course import Confirmation, Course
from timingkit.analysis.history.doubts import findings_of
from timingkit.analysis.history.line import Commit, Line, Span
from timingkit.analysis.history.search import Search
from timingkit.analysis.operations.origin import Origin
from timingkit.estimators.ratios.unpaired import Verdict
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding, gravest_first
from timingkit.model.estimate import Estimate


class Shift(NamedTuple):
    """One benchmark's ratio over a span."""

    benchmark: str
    span: Span
    ratio: Estimate
    verdict: Verdict
    candidates: tuple[Commit, ...] = ()
    """If it is a change, one of these made it. There are several only if the others could not be measured."""
    inside: tuple[Shift, ...] = ()
    """If a merge made it, these are the changes in the branch that was merged."""
    since: Shift | None = None
    """If it is a slowdown that may have been undone, this runs from before it to the end, as far as that is known."""

    @property
    def size(self) -> float:
        return abs(math.log(self.ratio.value))


@dataclass(frozen=True, kw_only=True)
class BenchmarkHistory:
    name: str
    margin: float
    whole: Shift | None
    changes: tuple[Shift, ...]
    stretches: tuple[Shift, ...]
    """These changed, and no single commit in them was shown to."""
    points: Mapping[Commit, Estimate]
    most_unseen: float
    """Besides the `changes`, no step changed by more than this share."""
    longest_episode: int
    """A change that lasted for this many commits or fewer could have been missed."""
    is_finished: bool

    @property
    def size(self) -> float:
        shifts = [*self.changes, *self.stretches, *filter(None, [self.whole])]
        return max((each.size for each in shifts if each.verdict in ("slower", "faster")), default=0.0)


class Effort(NamedTuple):
    """`measured` counts commits, of which a store already had `stored`. The rest are of this run alone."""

    measured: int
    stored: int
    launches: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class History:
    range: str
    line: Line
    operations: Mapping[str, BenchmarkHistory]
    """The benchmark with the largest change comes first."""
    findings: tuple[CodedFinding, ...]
    confidence_level: float
    margin: float
    effort: Effort
    origin: Origin
    judgements: tuple[Judgement, ...] = ()

    @property
    def changes(self) -> list[Shift]:
        return _largest_first([change for each in self.operations.values() for change in each.changes])

    @property
    def stretches(self) -> list[Shift]:
        return _largest_first([stretch for each in self.operations.values() for stretch in each.stretches])

    def judged(self, judgements: Sequence[Judgement]) -> History:
        return dataclasses.replace(self, judgements=tuple(judgements))

    def at(self, place: str) -> History:
        return dataclasses.replace(self, origin=self.origin.at(place))


def measured_commits(search: Search) -> set[str]:
    """Those of merged branches are not counted, since they are not among the line's."""
    pairs = {hashes for track in search.tracks.values() for hashes in track.readings}
    return {commit for hashes in pairs if all(each in search.line.by_hash for each in hashes) for commit in hashes}


def conclude(search: Search) -> tuple[dict[str, BenchmarkHistory], tuple[CodedFinding, ...]]:
    histories = []
    findings: list[CodedFinding] = []
    for track in search.tracks.values():
        course = search.course_of(track)
        is_finished = search.is_finished(track)
        if course.whole:
            histories.append(_history_of(search, course, course.whole, is_finished))
        if not is_finished:
            findings.append((catalogue.UNFINISHED_SEARCH if course.whole else catalogue.NOT_MEASURED)(track.name))
        findings += findings_of(course, is_finished)
    histories.sort(key=lambda each: -each.size)
    return {each.name: each for each in histories}, gravest_first(findings)


def _history_of(search: Search, course: Course, whole: Span, is_finished: bool) -> BenchmarkHistory:
    stretches = [_shift(course, span) for span in course.stretches]
    others = [step for step in course.steps if step not in course.changes]
    return BenchmarkHistory(
        name=course.track.name,
        margin=course.track.margin,
        whole=_shift(course, whole),
        changes=tuple(_largest_first([_with_context(search, course, each) for each in _changes(course)])),
        stretches=tuple(each for each in stretches if each and each.verdict in ("slower", "faster")),
        points=course.levels(),
        most_unseen=max(map(course.most_change, others), default=0.0),
        longest_episode=max(map(course.line.longest_episode, course.steps)),
        is_finished=is_finished,
    )


def _changes(course: Course) -> Iterator[Shift]:
    for span, confirmation in course.changes.items():
        candidates = (*course.line.inside(span), span.after)
        yield _of_a_confirmation(course, span, confirmation)._replace(candidates=candidates)


def _with_context(search: Search, course: Course, change: Shift) -> Shift:
    if branch := search.branch_course(course.track, change.span):
        # A branch that merged the main line into itself took that line's changes, and did not make them.
        main_line = {each.hash for each in course.line.commits}
        own = [each for each in _changes(branch) if main_line.isdisjoint(each.span.after.parents[1:])]
        change = change._replace(inside=tuple(_largest_first(own)))
    since = course.since(change.span)
    if change.verdict == "slower" and since != change.span:
        change = change._replace(since=_shift(course, since))
    return change


def _shift(course: Course, span: Span) -> Shift | None:
    confirmation = course.confirmation(span)
    return confirmation and _of_a_confirmation(course, span, confirmation)


def _of_a_confirmation(course: Course, span: Span, confirmation: Confirmation) -> Shift:
    return Shift(course.track.name, span, confirmation.ratio, confirmation.verdict)


def _largest_first(shifts: Sequence[Shift]) -> list[Shift]:
    return sorted(shifts, key=lambda each: -each.size)
