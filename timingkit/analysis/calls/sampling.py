"""Gathers what an operation's slowest calls did, and what a sample of its others did, in bounded memory."""

from __future__ import annotations

import dataclasses
import enum
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit.analysis.calls.critical_path import Families, families_of
from timingkit.analysis.calls.events import Calls
from timingkit.analysis.calls.pictures import Pictures
from timingkit.analysis.calls.waiting import Waits
from timingkit.analysis.links import Rows
from timingkit.estimators.checks import Floats
from timingkit.model.names import GARBAGE_COLLECTION, UNKEPT_CALLS

# These are set by judgement.
_CHANCE_OF_A_CLOSE_NEIGHBOUR = 0.1
_MOST_EPISODES_KEPT = 10_000


class Group(enum.IntEnum):
    SLOW = 0
    TYPICAL = 1
    OTHER = 2


class SamplingPlan(NamedTuple):
    """A call is slow from `threshold`, and typical between the `quartiles`. `slow_share` of them are slow."""

    threshold: float
    quartiles: tuple[float, float]
    slow_share: float
    steady: dict[str | None, tuple[float, float]]
    """In each run, only the calls that began between these times count."""
    rates: tuple[float, float]
    """These shares of the slow calls and of the others are looked into."""
    partly_kept: frozenset[str | None] = frozenset()
    """Only the first calls of these were kept, so those count with the rest of them."""


@dataclasses.dataclass
class Episodes:
    """Slow calls that began close together, by their ranks among all the calls, are one episode."""

    widest_gap: int
    count: int = 0
    slow: int = 0
    bursts: list[float] = dataclasses.field(default_factory=list)
    """This has the start of each episode of several calls."""

    def number(self, ranks: Rows, starts: Floats) -> Rows:
        """Give the number of each slow call's episode."""
        is_first = np.diff(ranks, prepend=-self.widest_gap - 1) > self.widest_gap
        numbers: Rows = self.count + np.cumsum(is_first)
        self.count += int(is_first.sum())
        self.slow += len(ranks)
        has_company = np.append(~is_first[1:], False)[: len(ranks)]
        self.bursts += starts[is_first & has_company][: _MOST_EPISODES_KEPT - len(self.bursts)].tolist()
        return numbers


class Sample:
    """`calls` gets a frame with a row for each call looked into, and `parts` one with a row for each cause in each."""

    def __init__(self, name: str, plan: SamplingPlan) -> None:
        self.name = name
        self.plan = plan
        self.episodes = Episodes(max(round(_CHANCE_OF_A_CLOSE_NEIGHBOUR / plan.slow_share), 1))
        self.calls: list[pd.DataFrame] = []
        self.parts: list[pd.DataFrame] = []
        self.labels = {True: Counter[tuple[str, str]](), False: Counter[tuple[str, str]]()}
        """For the slow and for the rest, this counts the calls that have each label, or a callee that has it."""
        self.pictures = Pictures()
        self._count = 0
        self._random = np.random.default_rng(0)  # The same events give the same report.

    def add(self, calls: Calls, rows: Rows, waits: Waits | None) -> None:
        """`rows` are this operation's steady calls."""
        rows = rows[np.lexsort((calls.start[rows], calls.process[rows]))]
        duration = calls.duration[rows]
        low, high = self.plan.quartiles
        is_slow = duration >= self.plan.threshold
        group = np.where(
            is_slow, Group.SLOW, np.where((low <= duration) & (duration <= high), Group.TYPICAL, Group.OTHER)
        )
        episode = np.zeros(len(rows), np.intp)
        episode[is_slow] = self.episodes.number(np.flatnonzero(is_slow), calls.start[rows[is_slow]])

        is_chosen = self._random.random(len(rows), np.float32) < np.where(is_slow, *self.plan.rates)
        self.pictures.add_the_slowest(calls, rows[is_slow])
        rows, group, episode = rows[is_chosen], group[is_chosen], episode[is_chosen]
        if not len(rows):
            return
        families = families_of(calls, rows)
        self.calls.append(pd.DataFrame({"duration": calls.duration[rows], "group": group, "episode": episode}))
        self.parts.append(_parts(calls, families, waits, group != Group.OTHER, self._count))
        self._count_labels(calls, families, group == Group.SLOW)
        self.pictures.add_to_the_trees(calls, families, [group == Group.SLOW, group == Group.TYPICAL])
        self._count += len(rows)

    def _count_labels(self, calls: Calls, families: Families, is_slow: Any) -> None:
        for label, (codes, texts) in calls.labels.items():
            owner, value = np.divmod(np.unique(families.owner * len(texts) + codes[families.row]), len(texts))
            for side, counter in self.labels.items():
                values, counts = np.unique(value[(is_slow[owner] == side) & (value > 0)], return_counts=True)
                counter.update({(label, texts[code]): n for code, n in zip(values, counts.tolist(), strict=True)})


def _parts(calls: Calls, families: Families, waits: Waits | None, is_wanted: Any, first: int) -> pd.DataFrame:
    """Collections and waits come out of the own time of whichever call was open."""
    row = families.row
    paused, collections = calls.collections_during(row)
    collecting = np.clip(families.less_the_callees(paused), 0, np.maximum(families.own, 0))
    own = families.own - collecting
    waited = np.clip(waits.seconds[row], 0, np.maximum(own, 0)) if waits else np.zeros(len(row))
    names = np.array([*calls.names, GARBAGE_COLLECTION, UNKEPT_CALLS], object)
    kinds = [
        (calls.name[row], 0, own - waited, 1),
        (waits.owner[row], waits.name[row], waited, 0) if waits else (0, 0, waited, 0),
        (len(names) - 2, 0, collecting, collections * (families.depth == 0)),
        (len(names) - 1, 0, families.unkept, 0),
    ]
    pieces = []
    for name, waited_for, seconds, count in kinds:
        columns = {"name": name, "waited_for": waited_for, "seconds": seconds * families.on_path, "calls": count}
        piece = pd.DataFrame({"call": first + families.owner} | columns)
        pieces.append(piece[is_wanted[families.owner] & ((seconds != 0) | (count != 0))])
    parts: pd.DataFrame = pd.concat(pieces).groupby(["call", "name", "waited_for"], as_index=False).sum()
    return parts.assign(name=names[parts["name"]], waited_for=names[parts["waited_for"]])
