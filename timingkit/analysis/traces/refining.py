"""Goes through the events a second time, to make exact the cuts that were made in long traces."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from timingkit.analysis.traces.folding import BINS, Key
from timingkit.analysis.traces.long_trace import LongTrace, digest_of
from timingkit.analysis.traces.splitting import split_all
from timingkit.analysis.traces.trace import Trace
from timingkit.estimators.sketches.digest import Digest, Pilot

Replay = Callable[[], Iterable[pd.DataFrame]]
"""This gives a source's tables once more. It is called only if some events were not held."""


def refined(traces: Iterable[Trace], replay: Replay) -> dict[Trace, Trace]:
    """Map each trace that is not exact to its exact self."""
    rough = defaultdict[Key, list[LongTrace]](list)
    for trace in dict.fromkeys(traces):
        if isinstance(trace, LongTrace) and not trace.is_exact:
            rough[Key.of(trace)].append(trace)
    if not rough:
        return {}
    # The first pass counted against thresholds that it took from the warm-up.
    pilots = {key.of_every_run: Pilot.of(parts[0].duration, parts[0].tick) for key, parts in rough.items()}
    bins = BINS.share(sum(map(len, rough.values())))
    segments = {key: _Segments(parts, pilots[key.of_every_run], bins) for key, parts in rough.items()}
    for piece in split_all(replay()):
        if own := segments.get(Key.of(piece)):
            own.add(piece)
    return {part: segments[key].exact(part) for key, parts in rough.items() for part in parts}


class _Segments:
    """The cuts of one trace may overlap. Each event is folded once, into the segment between two of their edges."""

    def __init__(self, parts: Sequence[LongTrace], pilot: Pilot, bins: int) -> None:
        self._pilot = pilot
        self._bins = bins
        self._edges = np.unique([-np.inf, *(edge for part in parts for edge in part.cut), np.inf])
        self._counts = np.zeros(len(self._edges) - 1, int)
        self._wanted = {number for part in parts for number in self._within(part)}
        self._digests: dict[int, Digest] = {}

    def _within(self, part: LongTrace) -> range:
        return range(*np.searchsorted(self._edges, part.cut))

    def add(self, piece: Trace) -> None:
        first, last = np.searchsorted(self._edges, [piece.start.min(), piece.start.max()], "right") - 1
        for number in range(first, last + 1):
            inside = piece
            if first < last:
                inside = piece.only((piece.start >= self._edges[number]) & (piece.start < self._edges[number + 1]))
            self._counts[number] += inside.count
            if inside.count and number in self._wanted:
                self._digests[number] = digest_of(inside, self._pilot, self._digests.get(number), self._bins)

    def exact(self, part: LongTrace) -> Trace:
        numbers = self._within(part)
        skipped = int(self._counts[: numbers.start].sum())
        digests = [self._digests[number] for number in numbers if number in self._digests]
        if not digests:
            return dataclasses.replace(part.only(slice(0)), skipped=skipped)
        return dataclasses.replace(part, digest=functools.reduce(Digest.plus, digests), skipped=skipped, is_exact=True)
