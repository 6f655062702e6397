"""Who called whom. A call nests in the innermost open one of its family: the same collector, and the same kind of time.

Each chain of callers has a channel of its own, so that a record needs no room for it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

INNER, LEAF, ROOT = range(3)
"""A call's role. Nothing nests in a leaf, and a root nests in nothing."""


class Place:
    """Where in the call tree a call is.

    A recursive call goes back to its name's first place in `path`. `folded` has the open calls that this cuts off.
    """

    __slots__ = ("folded", "path")

    def __init__(self, path: tuple[str, ...], folded: frozenset[str]) -> None:
        self.path = path
        self.folded = folded

    @classmethod
    def of(cls, name: str, callers: tuple[str, ...], folded: frozenset[str]) -> Place:
        is_recursive = callers[-1:] == (name,)
        path = callers if is_recursive else (*callers, name)
        return cls(path, folded)

    def of_callee(self, name: str) -> tuple[tuple[str, ...], frozenset[str]]:
        """Give the `callers` and `folded` of a call made from here. A recursive call's callers end in its own name."""
        if name in self.path:
            depth = self.path.index(name) + 1
            return self.path[:depth], self.folded.union(self.path[depth:])
        if name in self.folded:
            return (*self.path, name), self.folded - {name}
        return self.path, self.folded


class Nesting(NamedTuple):
    """What a probe needs in order to nest its calls. `family` and `place` compare by identity."""

    family: object
    place: Place
    placed: dict[Place, Any]
    """The probes of the channel's variants, by their caller's place."""
