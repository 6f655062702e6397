"""The tree of who called whom, and each operation's part in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from timingkit.analysis.selection import Part
from timingkit.analysis.spending import Spending
from timingkit.events.facts import Facts
from timingkit.model.names import path_of

_DEEPEST = 100  # by judgement: far within Python's limit on recursion. Deeper calls are drawn at this depth.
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
    def __init__(
        self, spending: Spending, parts: Mapping[str, Part], facts: Facts, longest: Mapping[str, float]
    ) -> None:
        self._root = _Node()
        rows = []
        for (key, callers), (count, total, self_time) in sorted(spending.sums.items()):
            name = parts[key].name if key in parts else key
            path = path_of(callers)
            is_recursive = path[-1:] == (name,)
            node = self._root
            for step in (*path[: min(len(path) - is_recursive, _DEEPEST)], name):
                node = node.children.setdefault(step, _Node())
            top = self._root.children[(*path, name)[0]]
            top.measure |= _measure(key, facts)
            # To twelve digits, so that the order in which they were added up does not show.
            total, self_time = (float(f"{each:.12g}") for each in (total, self_time))
            spent = Spent(
                0.0 if is_recursive else float(total), float(self_time), 0.0, 0 if is_recursive else int(count)
            )
            node.keys.add(key)
            node.count = node.count + int(count)
            node.outermost = node.outermost + spent.outermost
            node.total = node.total + spent.total
            node.self_time = node.self_time + spent.self_time
            rows.append((key, node, spent))
        self._all: defaultdict[frozenset[str], float] = defaultdict(float)
        for top in self._root.children.values():
            self._all[top.measure] += top.add_up(top.measure)
        self.spent: defaultdict[str, Spent] = defaultdict(Spent)
        for key, node, spent in rows:
            own = self._share(node) * spent.total / node.total if spent.total else 0.0
            self.spent[key] = Spent._make(map(sum, zip(self.spent[key], spent._replace(share=own), strict=True)))
        for key, whole in {key: self._all[node.measure] for key, node, _ in rows}.items():
            spent = self.spent[key]
            # A split may set a recursive call apart from the outermost one, whose total has it.
            total = max(spent.total, spent.self_time, longest.get(key, 0.0) * (1 - 1e-11))
            share = spent.share if total == spent.total or not whole else max(spent.share, total / whole)
            self.spent[key] = spent._replace(total=total, share=min(share, 1.0))

    def _share(self, node: _Node) -> float:
        return min(node.work / self._all[node.measure], 1.0) if self._all[node.measure] else 0.0

    def branches(
        self, is_wanted: Callable[[str], bool], interval: Callable[[str, float, int], Interval | None]
    ) -> tuple[Branch, ...]:
        """The dearest first. `interval` gives that of a total, from an operation's key, the total and its count."""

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


def _measure(key: str, facts: Facts) -> frozenset[str]:
    """CPU time and time passed are not shares of one whole."""
    return frozenset(facts.measures(key) - {"wall"} or {"custom"} & set(facts.clocks.get(key, ())))
