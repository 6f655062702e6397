"""Gathers traces from any number of events in bounded memory, by folding the longest into digests."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from timingkit.analysis.traces.long_trace import HEAD, LongTrace, digest_of
from timingkit.analysis.traces.splitting import split_all
from timingkit.analysis.traces.trace import Trace, concatenated
from timingkit.estimators.sketches.digest import Digest, Pilot
from timingkit.estimators.sketches.time_bins import MOST_BINS


class Budget(NamedTuple):
    """This says how much one trace may have, how much all may have together, and the least that each gets."""

    one: int
    together: int
    least: int = 0

    def share(self, traces: int) -> int:
        return max(min(self.one, self.together // max(traces, 1)), self.least)


# The `any-size` benchmark measures the memory that these lead to.
WAITING = Budget(one=120_000, together=1_500_000)
BINS = Budget(one=MOST_BINS, together=300_000, least=128)
SAMPLED = Budget(one=100_000, together=1_500_000, least=500)
_MOST_PIECES = 32


class Key(NamedTuple):
    """The pieces of one trace share this."""

    name: str
    run: str | None
    is_timed: bool

    @classmethod
    def of(cls, trace: Trace) -> Key:
        return cls(trace.name, trace.run, trace.is_timed)

    @property
    def of_every_run(self) -> Key:
        """An operation's runs share a pilot, so that their series can be put end to end."""
        return self._replace(run=None)


class _Growing:
    def __init__(self) -> None:
        self.waiting: list[Trace] = []
        self.held = 0
        self.digest: Digest | None = None
        self._folded = 0
        self._sample: list[Trace] = []
        self._spacing = 1
        self._ends: list[Trace] = []

    def add(self, piece: Trace) -> None:
        self.waiting.append(piece)
        self.held += piece.count
        if len(self.waiting) > _MOST_PIECES:
            self.waiting = [concatenated(self.waiting)]

    def fold(self, pilots: dict[Key, Pilot], traces: int) -> None:
        piece = concatenated(self.waiting)
        self.waiting = []
        self.held = 0
        key = Key.of(piece).of_every_run
        if key not in pilots:
            pilots[key] = Pilot.of(piece.duration, piece.tick)
        self.digest = digest_of(piece, pilots[key], self.digest, BINS.share(traces))
        self._add_to_the_sample(piece, SAMPLED.share(traces))
        self._keep_the_ends(piece)
        self._folded += piece.count

    def _add_to_the_sample(self, piece: Trace, most: int) -> None:
        rows = np.arange(-self._folded % self._spacing, piece.count, self._spacing)
        sample = concatenated([*self._sample, piece.only(rows)])
        while sample.count > most:
            sample = sample.only(np.arange(0, sample.count, 2))
            self._spacing *= 2
        self._sample = [sample]

    def _keep_the_ends(self, piece: Trace) -> None:
        """These are the first few events and the last one."""
        if self._ends and self._ends[0].count > HEAD and piece.start.min() > self._ends[0].start[HEAD - 1]:
            piece = piece.only([piece.start.argmax()])
        ends = concatenated([*self._ends, piece])
        order = np.argsort(ends.start, kind="stable")
        self._ends = [ends.only(np.append(order[:-1][:HEAD], order[-1]))]

    def trace(self) -> Trace:
        if not self.digest:
            return concatenated(self.waiting).in_time_order()
        sample = self._sample[0].in_time_order()
        ends = self._ends[0]
        sample.start[[0, -1]] = ends.start[[0, -1]]  # The sample must span what the whole does.
        return LongTrace.of(sample, self.digest, head=ends.only(slice(HEAD)))


def held(table: pd.DataFrame) -> list[Trace]:
    """Make the traces of a table that is in memory already."""
    return [each.in_time_order() for each in split_all([table])]


def folded(tables: Iterable[pd.DataFrame]) -> list[Trace]:
    """An operation's runs are all folded, or all held."""
    growing = defaultdict[Key, _Growing](_Growing)
    pilots: dict[Key, Pilot] = {}
    began: dict[tuple[str | None, bool], float] = {}
    waiting = 0
    for piece in split_all(tables):
        time_axis = piece.run, piece.has_timestamps
        began[time_axis] = min(began.get(time_axis, math.inf), piece.run_began)
        own = growing[Key.of(piece)]
        own.add(piece)
        waiting += piece.count
        due = [own] if own.digest and own.held >= WAITING.one else []
        if waiting > WAITING.together:
            due = [each for each in growing.values() if 2 * each.held * len(growing) >= waiting]
        for each in due:
            waiting -= each.held
            each.fold(pilots, len(growing))
    for key, each in growing.items():
        if key.of_every_run in pilots and each.waiting:
            each.fold(pilots, len(growing))
    places = {name: place for place, name in enumerate(dict.fromkeys(key.name for key in growing))}
    traces = [growing.pop(key).trace() for key in sorted(growing, key=lambda key: places[key.name])]
    return [dataclasses.replace(each, run_began=began[each.run, each.has_timestamps]) for each in traces]
