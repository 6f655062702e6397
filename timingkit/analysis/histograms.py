"""The shape of a set of durations, as a histogram. Sides that are compared share their bins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from timingkit.estimators.checks import Floats, evenly_spread

_FEWEST_BINS = 8
_MOST_BINS = 40
_WIDE = 20  # The scale is logarithmic if the longest is this many times the shortest.
_MOST_RANKS = 2000


class RankedSample(NamedTuple):
    """These are sorted durations at even steps of rank, and the step that they were rounded to."""

    ordered: Floats
    tick: float = 0.0

    @classmethod
    def of(cls, ordered: Floats, tick: float = 0.0) -> RankedSample:
        count = min(len(ordered), _MOST_RANKS)
        return cls(ordered[((np.arange(count) + 0.5) * len(ordered) / max(count, 1)).astype(int)], tick)


class DurationHistogram(NamedTuple):
    """`shares` has a row for each side."""

    edges: Floats
    shares: list[Floats]
    is_logarithmic: bool


def histogram(sides: Sequence[Floats], tick: float) -> DurationHistogram:
    # Rounded values are spread over their step, or the bins would show a comb that is not there.
    spread = [np.abs(values + tick * (evenly_spread(len(values)) - 0.5)) if tick else values for values in sides]
    everything = np.concatenate(spread)
    low = max(float(everything.min()), tick / 2)
    high = float(everything.max())
    low = low or float(everything[everything > 0].min(initial=high))
    bins = int(np.clip(2 * math.sqrt(min(map(len, sides))), _FEWEST_BINS, _MOST_BINS))
    if high <= low * (1 + 1e-6):
        low = 0.9 * high
        high = 1.1 * high or 1e-9
    is_logarithmic = low > 0 and high > _WIDE * low
    edges = (np.geomspace if is_logarithmic else np.linspace)(low, high, bins + 1)
    shares = [np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / len(values) for values in spread]
    return DurationHistogram(edges, shares, is_logarithmic)
