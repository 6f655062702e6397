"""Which row of an event table called which."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.events.table import LINK_COLUMNS, runs_of

Rows = NDArray[np.intp]
_RUN_SHIFT = 30


def has_links(table: pd.DataFrame) -> bool:
    return all(column in table for column in LINK_COLUMNS)


class Links:
    """`own` and `caller` have each row's numbers, which differ between runs, or 0. `parent` has a row, or -1."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.own, self.caller = (_numbers(table, column) for column in LINK_COLUMNS)
        numbered = np.flatnonzero(self.own)
        numbered = numbered[np.argsort(self.own[numbered], kind="stable")]
        self.parent: Rows = np.full(len(table), -1)
        if len(numbered):
            nearest = numbered.take(np.searchsorted(self.own[numbered], self.caller), mode="clip")
            self.parent = np.where(self.own[nearest] == self.caller, nearest, -1)

    @functools.cached_property
    def _by_parent(self) -> tuple[Rows, Rows]:
        order = np.argsort(self.parent, kind="stable")
        return order, self.parent[order]

    def children_of(self, rows: Rows) -> tuple[Rows, Rows]:
        """Give the rows that these called, and for each the place of its caller among `rows`."""
        order, parents = self._by_parent
        first = np.searchsorted(parents, rows, "left")
        counts = np.searchsorted(parents, rows, "right") - first
        places = np.repeat(np.arange(len(rows)), counts)
        ranks = np.arange(len(places)) - np.repeat(np.cumsum(counts) - counts, counts)
        return order[first[places] + ranks], places

    @functools.cached_property
    def tops(self) -> Rows:
        """These have no caller, or none in this table."""
        return np.flatnonzero(self.parent < 0)

    def levels(self) -> Iterator[Rows]:
        """Give the rows below the tops, a depth at a time. A cycle, in a damaged table, is never reached."""
        rows = self.children_of(self.tops)[0]
        while len(rows):
            yield rows
            rows = self.children_of(rows)[0]

    @functools.cached_property
    def top(self) -> Rows:
        """This has the top that each row is below or is, or -1 for a row in a cycle."""
        top = np.full(len(self.parent), -1)
        top[self.tops] = self.tops
        for rows in self.levels():
            top[rows] = top[self.parent[rows]]
        return top


def _numbers(table: pd.DataFrame, column: str) -> NDArray[np.int64]:
    if column not in table:
        return np.zeros(len(table), np.int64)
    numbers = np.nan_to_num(table[column].to_numpy()).astype(np.int64)
    if "run" not in table:
        return numbers
    run, labels = runs_of(table["run"])
    offsets = np.array([zlib.crc32(repr(label).encode()) << _RUN_SHIFT for label in labels], np.int64)
    return np.where(numbers, numbers + offsets[run], 0)
