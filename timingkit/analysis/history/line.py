"""A line of commits, and where to look in it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

# The `history` study sets these.
_USUAL_STEPS = 12
_MOST_STEPS = 32
_USUAL_WIDEST_STEP = 8  # commits
_SHORT_HASH = 7


class Commit(NamedTuple):
    """`position` counts from the start of its line, so commits sort in order. `date` is on the Unix epoch."""

    position: int
    hash: str
    subject: str = ""
    date: int = 0
    tags: tuple[str, ...] = ()
    parents: tuple[str, ...] = ()
    touches_code: bool = True

    @property
    def short(self) -> str:
        return self.hash[:_SHORT_HASH]


class Span(NamedTuple):
    before: Commit
    after: Commit

    @property
    def hashes(self) -> tuple[str, str]:
        return self.before.hash, self.after.hash

    @property
    def name(self) -> str:
        return f"{self.before.short}..{self.after.short}"

    @property
    def length(self) -> int:
        return self.after.position - self.before.position

    def holds(self, other: Span) -> bool:
        return self.before.position <= other.before.position and other.after.position <= self.after.position


class Line:
    """A change that lasts for `spacing` commits is sure to be met. With None, that goes by the line's length."""

    def __init__(self, commits: Sequence[Commit], spacing: int | None = None) -> None:
        self.commits = commits
        self.length = len(commits) - 1
        self.versions = [commits[0], *(each for each in commits[1:] if each.touches_code)]
        self.by_hash = {each.hash: each for each in self.versions}
        self.whole = Span(self.versions[0], self.versions[-1])
        self._numbers = {each.hash: number for number, each in enumerate(self.versions)}
        usual = min(math.ceil(self.length / _USUAL_STEPS), _USUAL_WIDEST_STEP)
        self._spacing = spacing or max(usual, math.ceil(self.length / _MOST_STEPS))
        self._stops = self._evenly_spaced()

    def inside(self, span: Span) -> list[Commit]:
        return self.versions[self._numbers[span.before.hash] + 1 : self._numbers[span.after.hash]]

    def longest_episode(self, span: Span) -> int:
        """Say for how many commits a change could last, if it both came and went within the span."""
        inside = self.inside(span)
        return span.after.position - inside[0].position if inside else 0

    def is_too_wide(self, span: Span) -> bool:
        return self.longest_episode(span) >= self._spacing

    def middle(self, span: Span) -> Commit:
        """Every benchmark splits a span at the same stops where it can, so that they share their launches."""
        inside = self.inside(span)
        centre = inside[len(inside) // 2]
        stops = [each for each in inside if each.hash in self._stops]
        return min(stops, key=lambda each: abs(each.position - centre.position), default=centre)

    def first_stop(self, span: Span) -> Commit:
        return next((each for each in self.inside(span) if each.hash in self._stops), None) or self.middle(span)

    def _evenly_spaced(self) -> set[str]:
        stops = [self.versions[0]]
        for version, following in zip(self.versions, self.versions[1:], strict=False):
            if self.is_too_wide(Span(stops[-1], following)):
                stops.append(version)
        return {each.hash for each in stops}
