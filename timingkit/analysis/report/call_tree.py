"""The tree of who called whom, and each operation's part in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from timingkit.analysis.operations.selection import Part
from timingkit.analysis.operations.totals import Totals
from timingkit.estimators.checks import Floats
from timingkit.events.facts import Facts
from timingkit.model.names import path_of

_DEEPEST = 100  # This is far within Python's limit on recursion. Deeper calls are drawn at this depth.
Interval = tuple[float, float]


@dataclass(frozen=True)
class Branch:
    """The calls of one operation from one chain of callers. `count` is 0 for a caller that has no event of its own."""

    name: str
    count: int
    total: float
    self_time: float
    share: float
    total_interval: Interval | None
    children: tuple[Branch, ...]


class Spent(NamedTuple):
    """`outermost` counts the calls that make up the total, which a recursive one is already inside of."""

    total: float = 0.0
    self_time: float = 0.0
    share: float = 0.0
    outermost: int = 0

    @classmethod
    def sum(cls, parts: Iterable[Spent]) -> Spent:
        return cls._make(map(sum, zip(cls(), *parts, strict=True)))


@dataclass
class _Node:
    """`work` is the self time of all below it, which exceeds its total if some of that ran at once."""

    children: dict[str, _Node] = field(default_factory=dict)
    keys: set[str] = field(default_factory=set)
    measure: frozenset[str] = frozenset()
    count: int = 0
    outermost: int = 0
    total: float = 0.0
    self_time: float = 0.0
    work: float = 0.0

    def add_up(self, measure: frozenset[str]) -> float:
        self.measure = measure
        self.work = max(self.total, self.self_time + sum(child.add_up(measure) for child in self.children.values()))
        return self.work


class CallTree:
    """`spent` has each operation's part in it. `longest` has each operation's longest duration."""

    def __init__(self, totals: Totals, parts: Mapping[str, Part], facts: Facts, longest: Mapping[str, float]) -> None:
        self._root = _Node()
        placed = []
        for (key, callers), sums in sorted(totals.sums.items()):
            name = parts[key].name if key in parts else key
            placed.append((key, *self._place(key, name, path_of(callers), sums, facts)))
        self._all: defaultdict[frozenset[str], float] = defaultdict(float)
        for top in self._root.children.values():
            self._all[top.measure] += top.add_up(top.measure)

        self.spent: defaultdict[str, Spent] = defaultdict(Spent)
        for key, node, spent in placed:
            share = self._share(node) * spent.total / node.total if spent.total else 0.0
            self.spent[key] = Spent.sum([self.spent[key], spent._replace(share=share)])
        for key, whole in {key: self._all[node.measure] for key, node, _ in placed}.items():
            self.spent[key] = _at_least(self.spent[key], longest.get(key, 0.0), whole)

    def _place(self, key: str, name: str, callers: tuple[str, ...], sums: Floats, facts: Facts) -> tuple[_Node, Spent]:
        """Add the calls of one operation from one chain of callers to their node."""
        count, total, self_time = map(_rounded, sums)
        is_recursive = callers[-1:] == (name,)
        path = (*callers[: min(len(callers) - is_recursive, _DEEPEST)], name)
        node = self._root
        for step in path:
            node = node.children.setdefault(step, _Node())
        self._root.children[path[0]].measure |= _measure(key, facts)
        spent = Spent(self_time=self_time) if is_recursive else Spent(total, self_time, outermost=int(count))
        node.keys.add(key)
        node.count += int(count)
        node.outermost += spent.outermost
        node.total += spent.total
        node.self_time += spent.self_time
        return node, spent

    def _share(self, node: _Node) -> float:
        return min(node.work / self._all[node.measure], 1.0) if self._all[node.measure] else 0.0

    def branches(
        self, is_wanted: Callable[[str], bool], interval: Callable[[str, float, int], Interval | None]
    ) -> tuple[Branch, ...]:
        """Those that took the most time come first. `interval` takes an operation's key, a total and its count."""

        def below(parent: _Node) -> tuple[Branch, ...]:
            found = []
            for name, node in parent.children.items():
                keys = sorted(filter(is_wanted, node.keys))
                children = below(node)
                if keys or children:
                    total = max(node.total, node.self_time) if node.outermost else node.work
                    limits = interval(keys[0], total, node.outermost) if keys and node.outermost else None
                    found.append(Branch(name, node.count, total, node.self_time, self._share(node), limits, children))
            return tuple(sorted(found, key=lambda branch: (-branch.share, -branch.total)))

        return below(self._root)


def _rounded(number: float) -> float:
    """With twelve digits, the order in which a sum was added up does not show."""
    return float(f"{number:.12g}")


def _at_least(spent: Spent, longest: float, whole: float) -> Spent:
    """A split may set a recursive call apart from the outermost one, whose total has it."""
    total = max(spent.total, spent.self_time, longest * (1 - 1e-11))
    share = max(spent.share, total / whole) if total > spent.total and whole else spent.share
    return spent._replace(total=total, share=min(share, 1.0))


def _measure(key: str, facts: Facts) -> frozenset[str]:
    """CPU time and time passed are not shares of one whole."""
    return frozenset(facts.measures(key) - {"wall"} or {"custom"} & set(facts.clocks.get(key, ())))
