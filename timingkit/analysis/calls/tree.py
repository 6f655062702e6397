"""The tree of who called whom, and each operation's part in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from timingkit.analysis.operations.grouping import Grouped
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
    recorder_cost: float = 0.0


class Spent(NamedTuple):
    """`outermost` counts the calls that make up the total, which a recursive one is already inside of."""

    total: float = 0.0
    self_time: float = 0.0
    share: float = 0.0
    outermost: int = 0
    cost: float = 0.0
    """This much of the total is the recorder's own."""
    self_cost: float = 0.0
    """This much of the self time is."""

    @classmethod
    def sum(cls, parts: Iterable[Spent]) -> Spent:
        return cls._make(map(sum, zip(cls(), *parts, strict=True)))


@dataclass
class _Node:
    """`work` is the self time of it and all below it if that exceeds its total, as it does if calls ran at once."""

    children: dict[str, _Node] = field(default_factory=dict)
    keys: set[str] = field(default_factory=set)
    measure: frozenset[str] = frozenset()
    count: int = 0
    outermost: int = 0
    total: float = 0.0
    self_time: float = 0.0
    work: float = 0.0
    cost: float = 0.0
    self_cost: float = 0.0
    cost_to_the_caller: float = 0.0

    def add_up(self, measure: frozenset[str]) -> tuple[float, float]:
        """Give the sums of self time and of its cost. Totals cannot be added, since recursion makes them overlap."""
        self.measure = measure
        self.self_cost += sum(child.cost_to_the_caller for child in self.children.values())
        self.self_cost = min(self.self_cost, self.self_time) if self.count else 0.0
        below = [child.add_up(measure) for child in self.children.values()]
        self_times = self.self_time + sum(seconds for seconds, _ in below)
        self.work = max(self.total, self_times)
        if not self.count:
            self.work = max(self.work, sum(child.work for child in self.children.values()))
        self.cost = self.self_cost + sum(cost for _, cost in below)
        return self_times, self.cost


class CallTree:
    """`spent` has each operation's part in it. `longest` has each operation's longest duration."""

    def __init__(self, grouped: Grouped, longest: Mapping[str, float]) -> None:
        self._root = _Node()
        self._grouped = grouped
        # A recursive call goes back to its name's first place, whatever its labels, so such a name is not split.
        self._recursive = {self._name_of(key) for key, callers in grouped.totals.sums if self._recurses(key, callers)}
        placed = [
            (key, *self._place(key, callers, sums)) for (key, callers), sums in sorted(grouped.totals.sums.items())
        ]
        for path, seconds in grouped.facts.delays.items() if grouped.facts.costs else ():
            self._add_a_delay(path_of(path), seconds)
        self._all: defaultdict[frozenset[str], float] = defaultdict(float)
        for top in self._root.children.values():
            top.add_up(top.measure)
            self._all[top.measure] += top.work

        self.spent: defaultdict[str, Spent] = defaultdict(Spent)
        for key, node, spent in placed:
            share = self._share(node) * spent.total / node.total if spent.total else 0.0
            cost = node.cost * spent.total / node.total if spent.total else 0.0
            self_cost = node.self_cost * spent.self_time / node.self_time if spent.self_time else 0.0
            self.spent[key] = Spent.sum([self.spent[key], spent._replace(share=share, cost=cost, self_cost=self_cost)])
        for key, whole in {key: self._all[node.measure] for key, node, _ in placed}.items():
            self.spent[key] = _at_least(self.spent[key], longest.get(key, 0.0), whole)

    def _add_a_delay(self, path: tuple[str, ...], seconds: float) -> None:
        node = self._root
        for step in path:
            node = node.children.get(step, _Node())
        node.self_cost += seconds

    def _name_of(self, key: str) -> str:
        return self._grouped.parts[key].name if key in self._grouped.parts else key

    def _as_shown(self, key: str) -> str:
        name = self._name_of(key)
        return key if self._grouped.has_split_callers and name not in self._recursive else name

    def _recurses(self, key: str, callers: str) -> bool:
        return [self._name_of(each) for each in path_of(callers)[-1:]] == [self._name_of(key)]

    def _place(self, key: str, callers_text: str, sums: Floats) -> tuple[_Node, Spent]:
        """Add the calls of one operation from one chain of callers to their node."""
        facts = self._grouped.facts
        count, total, self_time = map(_rounded, sums)
        callers = path_of(callers_text)
        is_recursive = self._recurses(key, callers_text)
        *callers_above, last = callers if is_recursive else (*callers, key)
        path = [*callers_above[:_DEEPEST], last]
        path = list(map(self._as_shown, path))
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
        inside, whole = facts.costs.get(key, (0.0, 0.0))
        node.self_cost += count * (whole if is_recursive else inside)
        node.cost_to_the_caller += 0.0 if is_recursive else count * (whole - inside)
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
                    share = self._share(node)
                    found.append(Branch(name, node.count, total, node.self_time, share, limits, children, node.cost))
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
