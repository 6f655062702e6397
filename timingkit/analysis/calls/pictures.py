"""What a page draws of a tail: the mean tree of slow and of typical calls, and waterfalls of the very slowest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit.analysis.calls.critical_path import Families, families_of
from timingkit.analysis.calls.events import Calls
from timingkit.analysis.links import Rows
from timingkit.estimators.checks import Floats
from timingkit.model.labels import Labels

_WATERFALLS = 3
_DEEPEST = 12
_MOST_SIBLINGS = 8
_MOST_PATHS = 5000


class Stretch(NamedTuple):
    """One call, or several of one name. `seconds` is their sum. The times count from the outermost call's start."""

    depth: int
    name: str
    calls: int
    seconds: float
    start: float
    end: float


class Waterfall(NamedTuple):
    duration: float
    start: float
    labels: Labels
    stretches: tuple[Stretch, ...]


class Pictures:
    def __init__(self) -> None:
        self.sums: dict[tuple[str, ...], Floats] = {}
        """For each chain of callers, this has a row for each group of calls, with its seconds and its count."""
        self.waterfalls: list[Waterfall] = []

    def add_to_the_trees(self, calls: Calls, families: Families, groups: Sequence[Any]) -> None:
        """Each group says which of the chosen calls are in it."""
        place = np.zeros(len(families.row), np.intp)
        paths: list[tuple[str, ...]] = [()]
        for depth in range(min(int(families.depth.max()), _DEEPEST) + 1):
            level = np.flatnonzero(families.depth == depth)
            above = place[families.parent[level]] if depth else 0
            codes, pairs = pd.factorize(above * len(calls.names) + calls.name[families.row[level]])
            place[level] = len(paths) + codes
            paths += [
                (*paths[each // len(calls.names)], calls.names[each % len(calls.names)]) for each in pairs.tolist()
            ]
        seconds = families.on_path * np.nan_to_num(calls.duration[families.row])
        inside = [group[families.owner] for group in groups]
        sums = np.array([[np.bincount(place, each * x, len(paths)) for x in (seconds, 1.0)] for each in inside])
        for number, path in enumerate(paths[1:], 1):
            if path in self.sums or len(self.sums) < _MOST_PATHS:
                self.sums[path] = self.sums.get(path, 0.0) + sums[:, :, number]

    def add_the_slowest(self, calls: Calls, slow: Rows) -> None:
        least = self.waterfalls[-1].duration if len(self.waterfalls) == _WATERFALLS else 0.0
        for row in slow[np.argsort(-calls.duration[slow], kind="stable")[:_WATERFALLS]].tolist():
            if calls.links and calls.duration[row] > least and not np.isnan(calls.start[row]):
                self.waterfalls.append(_waterfall(calls, row))
        self.waterfalls = sorted(self.waterfalls, key=lambda each: -each.duration)[:_WATERFALLS]


def _waterfall(calls: Calls, row: int) -> Waterfall:
    family = families_of(calls, np.array([row])).row
    labels = []
    for label, (codes, texts) in calls.labels.items():
        values = [texts[code] for code in pd.unique(codes[family]) if code]
        labels += [(label, value) for value in values[:1]]
    began = float(calls.start[row])
    stretches = tuple(_stretches(calls, family[:1], began, depth=0))
    return Waterfall(float(calls.duration[row]), began, tuple(labels), stretches)


def _stretches(calls: Calls, rows: Rows, began: float, depth: int) -> Iterator[Stretch]:
    """The rows are of one name. Their callees go one by one if they are few, and otherwise by name."""
    seconds = float(np.nansum(calls.duration[rows]))
    start = float(np.fmin.reduce(calls.start[rows])) - began
    end = float(np.fmax.reduce(calls.end[rows])) - began
    yield Stretch(depth, calls.names[calls.name[rows[0]]], len(rows), seconds, start, end)
    if not calls.links or depth == _DEEPEST:
        return
    children = calls.links.children_of(rows)[0]
    children = children[np.argsort(calls.start[children], kind="stable")]
    if len(children) <= _MOST_SIBLINGS and len(rows) == 1:
        groups = list(children[:, None])
    else:
        groups = [children[calls.name[children] == name] for name in pd.unique(calls.name[children])]
        longest = sorted(groups, key=lambda each: -np.nansum(calls.duration[each]))[:_MOST_SIBLINGS]
        groups = sorted(longest, key=lambda each: calls.start[each[0]])
    for group in groups:
        yield from _stretches(calls, group, began, depth + 1)
