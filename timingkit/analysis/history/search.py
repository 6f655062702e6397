"""Chooses each launch of a history. It knows nothing of processes, so a simulated machine can follow it too."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from timingkit.analysis.history.course import Course, Terms
from timingkit.analysis.history.line import Commit, Line, Span
from timingkit.analysis.history.probes import Probe, Urgency, probes_of, probes_of_a_branch
from timingkit.analysis.history.track import Track

# The `history` study sets these. A noisy machine needs more launches to show the same change.
OVERTIME = 1.7  # times the spare time
_MARGINS_WORTH_OVERTIME = 2


class Plan(NamedTuple):
    """One launch, with each benchmark that needs it."""

    span: Span
    probes: dict[Track, Probe]


class Search:
    """`branch_of` gives the line that a commit merged, if it is a merge."""

    def __init__(
        self,
        line: Line,
        tracks: Iterable[Track],
        branch_of: Callable[[Commit], Line | None],
        confidence_level: float,
        has_a_gate: bool,
    ) -> None:
        self.line = line
        self.tracks = {track.name: track for track in tracks}
        self.confidence_level = confidence_level
        self._branch_of = branch_of
        self._has_a_gate = has_a_gate
        self._probes: dict[Track, tuple[object, list[Probe]]] = {}

    def course_of(self, track: Track, line: Line | None = None) -> Course:
        return Course(track, line or self.line, Terms(self.confidence_level, len(self.tracks)))

    def branch_course(self, track: Track, change: Span) -> Course | None:
        branch = None if self.line.inside(change) else self._branch_of(change.after)
        return self.course_of(track, branch) if branch else None

    def next_launch(self, share_of_spare_time: float) -> Plan | None:
        """`share_of_spare_time` is how much of the time for sharpening has gone."""
        wanted = [
            (probe, track)
            for track in self.tracks.values()
            for probe in self._probes_of(track)
            if _is_worth_the_time(probe, track.margin, share_of_spare_time)
        ]
        wanted.sort(key=lambda each: each[0].rank)
        if not wanted:
            return None
        span = wanted[0][0].span
        probes: dict[Track, Probe] = {}
        for probe, track in wanted:
            if probe.span.hashes == span.hashes:
                probes.setdefault(track, probe)
        return Plan(span, probes)

    def drop_if_unmeasured(self, name: str) -> None:
        """A test stands for its benchmarks until it has run, and they may then turn out to have other names."""
        if name in self.tracks and not self.tracks[name].readings:
            del self.tracks[name]

    def is_finished(self, track: Track) -> bool:
        return all(each.urgency > Urgency.SCAN for each in self._probes_of(track))

    def _probes_of(self, track: Track) -> list[Probe]:
        state = (track.updates, len(self.tracks))  # The count of tracks sets each one's share of the error.
        if track not in self._probes or self._probes[track][0] != state:
            course = self.course_of(track)
            branches = filter(None, (self.branch_course(track, change) for change in course.changes))
            inside_merges = [probe for branch in branches for probe in probes_of_a_branch(branch)]
            self._probes[track] = state, probes_of(course, self._has_a_gate) + inside_merges
        return self._probes[track][1]


def _is_worth_the_time(probe: Probe, margin: float, share_of_spare_time: float) -> bool:
    may_hide_much = probe.size > _MARGINS_WORTH_OVERTIME * margin
    return probe.urgency < Urgency.SHARPEN or share_of_spare_time < (OVERTIME if may_hide_much else 1)
