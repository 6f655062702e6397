"""Gives each nested call the labels of the calls around it, so that choosing a request keeps what it called."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit.analysis.links import Links, has_links
from timingkit.events.table import codes_and_texts
from timingkit.model.labels import Labels

LabelReader = Callable[[pd.DataFrame, str], tuple[Any, list[str]]]
_MOST_AWAITED = 1_000_000  # A caller that was not kept never comes.


class Heritage(NamedTuple):
    """`labels` has the nearest value of each label. `callers` pairs each labelled caller's name with its own labels."""

    labels: Labels = ()
    callers: tuple[tuple[str, Labels], ...] = ()

    def then(self, inner: Heritage) -> Heritage:
        labels = dict(self.labels) | dict(inner.labels)
        return Heritage(
            tuple(sorted(labels.items())), tuple(sorted((dict(self.callers) | dict(inner.callers)).items()))
        )


class _Found(NamedTuple):
    """For each row, these have the place among `heritages` of what it inherits, and of what it passes on."""

    inherited: Any
    passed_on: Any
    heritages: list[Heritage]


class Inheritance:
    """`read` gives a label's codes and texts in a table."""

    def __init__(self, labels: Sequence[str], read: LabelReader) -> None:
        self._labels = labels
        self._read = read
        self._of_later_callers: dict[int, Heritage] = {}

    def look_ahead(self, tables: Iterable[pd.DataFrame]) -> None:
        """A caller ends after its calls, and so may be in a later table. Few are, and only those are kept."""
        awaited = np.empty(0, np.int64)
        found: dict[int, tuple[Heritage, int]] = {}
        for table in filter(has_links, tables):
            links = Links(table)
            within = self._within(table, links)
            is_awaited = np.isin(links.own, awaited)
            for row in np.flatnonzero(is_awaited).tolist():
                found[int(links.own[row])] = within.heritages[within.passed_on[row]], int(links.caller[links.top[row]])
            missing = links.caller[links.tops]
            awaited = np.union1d(np.setdiff1d(awaited, links.own[is_awaited]), missing[missing != 0])[-_MOST_AWAITED:]
        for number, (heritage, outer) in reversed(found.items()):  # Outer calls end later, and so now come first.
            self._of_later_callers[number] = self._of_later_callers.get(outer, Heritage()).then(heritage)

    def of(self, table: pd.DataFrame) -> tuple[Any, list[Heritage]]:
        """Give each row's place among the heritages, and the heritages."""
        if not has_links(table):
            return 0, [Heritage()]
        inherited, _, heritages = self._within(table, Links(table))
        return inherited, heritages

    def _within(self, table: pd.DataFrame, links: Links) -> _Found:
        places = {Heritage(): 0}

        def place_of(heritage: Heritage) -> int:
            return places.setdefault(heritage, len(places))

        own, own_heritages = self._own(table)
        inherited = np.zeros(len(table), np.intp)
        passed_on = np.zeros(len(table), np.intp)

        def pass_on(rows: Any) -> None:
            callers = rows[links.own[rows] != 0]
            pairs, distinct = pd.factorize(inherited[callers] * len(own_heritages) + own[callers])
            known = list(places)
            outer_and_inner = (divmod(each, len(own_heritages)) for each in distinct.tolist())
            joined = [place_of(known[outer].then(own_heritages[inner])) for outer, inner in outer_and_inner]
            passed_on[callers] = np.array(joined, np.intp)[pairs]

        orphans = links.tops[links.caller[links.tops] != 0]
        codes, numbers = pd.factorize(links.caller[orphans])
        later = [place_of(self._of_later_callers.get(each, Heritage())) for each in numbers.tolist()]
        inherited[orphans] = np.array(later, np.intp)[codes]
        pass_on(links.tops)
        for rows in links.levels():
            inherited[rows] = passed_on[links.parent[rows]]
            pass_on(rows)
        return _Found(inherited, passed_on, list(places))

    def _own(self, table: pd.DataFrame) -> tuple[Any, list[Heritage]]:
        group, members = combinations([codes_and_texts(table["name"]), *(self._read(table, x) for x in self._labels)])
        heritages = []
        for name, *values in members:
            labels = tuple((label, value) for label, value in zip(self._labels, values, strict=True) if value)
            heritages.append(Heritage(labels, ((name, labels),)) if labels else Heritage())
        return group, heritages


def combinations(columns: Sequence[tuple[Any, Sequence[Any]]]) -> tuple[Any, list[list[Any]]]:
    """Each column is codes and their values. Give each row's place among the combinations that occur, and those."""
    group: Any = 0
    members: list[list[Any]] = [[]]
    for codes, values in columns:
        group, found = pd.factorize(group * len(values) + codes)
        members = [[*members[each // len(values)], values[each % len(values)]] for each in found.tolist()]
    return group, members
