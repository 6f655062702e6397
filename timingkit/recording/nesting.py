"""Who called whom. A call nests in the innermost open one of its family: the same collector, and the same kind of time.

Each chain of callers has a channel of its own, so that a record needs no room for it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

INNER, LEAF, ROOT = range(3)
"""A call's role. Nothing nests in a leaf, and a root nests in nothing."""


class Place:
    """Where in the tree a call is. Recursion folds back on itself, and `folded` has the open calls that that hides."""

    __slots__ = ("folded", "path")

    def __init__(self, path: tuple[str, ...], folded: frozenset[str]) -> None:
        self.path = path
        self.folded = folded

    @classmethod
    def of(cls, name: str, callers: tuple[str, ...], folded: frozenset[str]) -> Place:
        return cls(callers if callers[-1:] == (name,) else (*callers, name), folded)

    def of_callee(self, name: str) -> tuple[tuple[str, ...], frozenset[str]]:
        """Its callers, which end in itself if it is recursive, and what is folded away."""
        if name in self.path:
            depth = self.path.index(name) + 1
            return self.path[:depth], self.folded.union(self.path[depth:])
        return ((*self.path, name), self.folded - {name}) if name in self.folded else (self.path, self.folded)


class Nesting(NamedTuple):
    """For a probe. `family` and `place` compare by identity, and `placed` has its twins by their caller's place."""

    family: object
    place: Place
    placed: dict[Place, Any]
