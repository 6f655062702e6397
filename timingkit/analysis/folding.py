"""Gathers traces from any number of events in bounded memory, by folding the longest into digests."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from timingkit.analysis.long_traces import HEAD, LongTrace, times_of
from timingkit.analysis.traces import Trace, joined, split
from timingkit.estimators.sketches.digest import Digest, Pilot
from timingkit.estimators.sketches.time_bins import MOST_BINS

# By judgement, and measured by the `any-size` benchmark. Each pair is for one trace, and for all together.
_MOST_WAITING = 120_000, 1_500_000
_BINS = (MOST_BINS, 300_000)
_FEWEST_BINS = 128
_SAMPLED = (100_000, 1_500_000)
_FEWEST_SAMPLED = 500
_MOST_PIECES = 32
_Key = tuple[str, str | None]


def _pieces(tables: Iterable[pd.DataFrame]) -> Iterator[Trace]:
    elapsed = 0.0
    for table in tables:
        yield from split(table, elapsed)
        elapsed += float(table["duration"].to_numpy().sum())


def _share(limits: tuple[int, int], fewest: int, traces: int) -> int:
    return max(min(limits[0], limits[1] // max(traces, 1)), fewest)


class _Growing:
    def __init__(self) -> None:
        self.waiting: list[Trace] = []
        self.held = self._folded = 0
        self.digest: Digest | None = None
        self._sample: list[Trace] = []
        self._ends: list[Trace] = []
        self._spacing = 1

    def add(self, piece: Trace) -> None:
        self.waiting.append(piece)
        self.held += len(piece.start)
        if len(self.waiting) > _MOST_PIECES:
            self.waiting = [joined(self.waiting)]

    def fold(self, pilots: dict[str, Pilot], traces: int) -> None:
        piece = joined(self.waiting)
        self.waiting = []
        self.held = 0
        pilot = pilots.get(piece.name) or pilots.setdefault(piece.name, Pilot.of(piece.duration, piece.tick))
        bins = _share(_BINS, _FEWEST_BINS, traces)
        self.digest = Digest.of(times_of(piece), piece.duration, piece.failed, pilot, self.digest, bins)
        sample = joined(
            [*self._sample, piece.only(np.arange(-self._folded % self._spacing, len(piece.start), self._spacing))]
        )
        while len(sample.start) > _share(_SAMPLED, _FEWEST_SAMPLED, traces):
            sample = sample.only(np.arange(0, len(sample.start), 2))
            self._spacing = 2 * self._spacing
        self._sample = [sample]
        self._folded = self._folded + len(piece.start)
        is_late = self._ends and len(self._ends[0].start) > HEAD and piece.start.min() > self._ends[0].start[HEAD - 1]
        ends = joined([*self._ends, piece.only([piece.start.argmax()]) if is_late else piece])
        order = np.argsort(ends.start, kind="stable")
        self._ends = [ends.only(np.append(order[:-1][:HEAD], order[-1]))]

    def trace(self) -> Trace:
        if not self.digest:
            return joined(self.waiting).in_time_order()
        sample = self._sample[0].in_time_order()
        ends = self._ends[0]
        sample.start[[0, -1]] = ends.start[[0, -1]]  # so that it spans what the whole does
        return LongTrace(**vars(sample), whole=self.digest, kept=self.digest, head=ends.only(slice(HEAD)))


def gathered(tables: Iterable[pd.DataFrame]) -> list[Trace]:
    """An operation's runs are all long, or all whole."""
    growing: dict[_Key, _Growing] = {}
    pilots: dict[str, Pilot] = {}
    began: dict[tuple[str | None, bool], float] = {}
    held = 0
    for piece in _pieces(tables):
        each = growing.get((piece.name, piece.run)) or growing.setdefault((piece.name, piece.run), _Growing())
        axis = piece.run, piece.has_timestamps
        began[axis] = min(began.get(axis, math.inf), piece.run_began)
        each.add(piece)
        held += len(piece.start)
        due = [each] if each.digest and each.held >= _MOST_WAITING[0] else []
        if held > _MOST_WAITING[1]:
            due = [each for each in growing.values() if 2 * each.held * len(growing) >= held]
        for each in due:
            held -= each.held
            each.fold(pilots, len(growing))
    for (name, _), each in growing.items():
        if name in pilots and each.waiting:
            each.fold(pilots, len(growing))
    places = {name: n for n, name in enumerate(dict.fromkeys(name for name, _ in growing))}
    traces = [growing.pop(key).trace() for key in sorted(growing, key=lambda key: places[key[0]])]
    return [dataclasses.replace(each, run_began=began[each.run, each.has_timestamps]) for each in traces]


def with_exact_cuts(traces: Sequence[Trace], tables: Iterable[pd.DataFrame]) -> list[Trace]:
    """Goes through the events again, if any long trace has had a warm-up or a ramp cut off."""
    cut = {(each.name, each.run): each for each in traces if isinstance(each, LongTrace) and each.awaits_a_pass}
    kept: dict[_Key, Digest | None] = dict.fromkeys(cut)
    before = dict.fromkeys(cut, 0)
    bins = _share(_BINS, _FEWEST_BINS, len(traces))
    # The first pass counted against thresholds that it took from the warm-up.
    pilots = {
        each.name: Pilot.of(each.duration[each.steady], each.tick)
        for each in cut.values()
        if len(each.start[each.steady])
    }
    for piece in _pieces(tables) if cut else ():
        if trace := cut.get(key := (piece.name, piece.run)):
            is_early = piece.start < trace.cut[0]
            before[key] += int(is_early.sum())
            if (is_kept := ~is_early & (piece.start < trace.cut[1])).any():
                piece, pilot = (
                    piece if is_kept.all() else piece.only(is_kept),
                    pilots.get(piece.name, trace.whole.pilot),
                )
                kept[key] = Digest.of(times_of(piece), piece.duration, piece.failed, pilot, kept[key], bins)
    for key, trace in cut.items():
        cut[key] = dataclasses.replace(trace, kept=kept[key], before_cut=before[key], awaits_a_pass=False)
    return [cut.get((each.name, each.run), each) for each in traces]
