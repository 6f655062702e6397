"""A table's calls as arrays, in pieces that keep each call of interest together with all that it called."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from timingkit.analysis.links import Links, Rows, has_links
from timingkit.estimators.checks import Floats
from timingkit.events.facts import Pause
from timingkit.events.table import codes_and_texts, concatenated, label_columns
from timingkit.model.labels import label_of
from timingkit.model.names import path_of

_MOST_HELD_BACK = 300_000  # rows


class Calls:
    """`name` has each row's place among `names`."""

    def __init__(self, table: pd.DataFrame, pauses: Sequence[Pause]) -> None:
        self.table = table
        self._pauses = pauses
        self.name, self.names = codes_and_texts(table["name"])
        self.start: Floats = table["start"].to_numpy()
        self.duration: Floats = table["duration"].to_numpy()
        self.links = Links(table) if has_links(table) else None

    @functools.cached_property
    def end(self) -> Floats:
        return self.start + self.duration

    @functools.cached_property
    def self_time(self) -> Floats:
        return (
            np.fmin(self.table["self_time"].to_numpy(), self.duration) if "self_time" in self.table else self.duration
        )

    @functools.cached_property
    def _processes(self) -> tuple[Any, list[str]]:
        """With one process, the table does not say which, and its text is empty."""
        if "process" not in self.table:
            return np.zeros(len(self.table), np.int8), [""]
        return codes_and_texts(self.table["process"])

    @property
    def process(self) -> Any:
        return self._processes[0]

    @functools.cached_property
    def labels(self) -> dict[str, tuple[Any, list[str]]]:
        columns = [*label_columns(self.table), *(["process"] if "process" in self.table else [])]
        return {label_of(column): codes_and_texts(self.table[column]) for column in columns}

    def collections_during(self, rows: Rows) -> tuple[Floats, Floats]:
        """Give the seconds of long garbage collections within each of these calls, and how many began in it."""
        seconds = np.zeros(len(rows))
        counts = np.zeros(len(rows))
        process, texts = self._processes
        for code in np.unique(process[rows]).tolist() if self._pauses else ():
            pauses = sorted((start, length) for pid, start, length in self._pauses if texts[code] in ("", str(pid)))
            if pauses:
                starts, lengths = np.array(pauses).T
                edges = np.maximum.accumulate(np.column_stack([starts, starts + lengths]).ravel())
                paused_by_then = np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)]).ravel()
                own = process[rows] == code
                ends = np.array([self.start[rows[own]], self.start[rows[own]] + self.duration[rows[own]]])
                seconds[own] = np.diff(np.interp(ends, edges, paused_by_then), axis=0)[0]
                counts[own] = np.diff(np.searchsorted(starts, ends), axis=0)[0]
        return np.nan_to_num(seconds), counts


def in_whole_families(tables: Iterable[pd.DataFrame], names: Collection[str]) -> Iterator[tuple[pd.DataFrame, int]]:
    """A call ends after those that it made. So these are carried over to each next table, until it has come.

    Only what lies within a call of one of the `names` is carried. With each table comes the count of such rows.
    """
    earlier = None
    for table in tables:
        carried = _awaiting_a_caller(earlier, names) if earlier is not None and has_links(earlier) else table[:0]
        earlier = concatenated([carried, table]) if len(carried) else table
        yield earlier, len(carried)


def _awaiting_a_caller(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    links = Links(table)
    is_waiting = links.caller != 0
    if "callers" in table:
        callers, texts = codes_and_texts(table["callers"])
        is_waiting &= np.array([any(each in names for each in path_of(text)) for text in texts])[callers]
    return table.take(np.flatnonzero(is_waiting[links.top])[-_MOST_HELD_BACK:])
