"""The shape of a set of durations, as a histogram. Sides that are compared share their bins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from timingkit.estimators.checks import Floats, evenly_spread

_FEWEST_BINS = 8
_MOST_BINS = 40
# The scale is logarithmic if the longest is over this many times the shortest.
_LOG_SCALE_RATIO = 20
_MOST_RANKS = 2000
# Values within this share of each other are drawn as one, with a margin on each side.
_EQUAL_SHARE = 1e-6
_MARGIN_SHARE = 0.1
# If every value is zero, the axis ends at this many seconds.
_SHORTEST_AXIS = 1e-9


class RankedSample(NamedTuple):
    """These are sorted durations at even steps of rank, and the step that they were rounded to."""

    ordered: Floats
    tick: float = 0.0

    @classmethod
    def of(cls, ordered: Floats, tick: float = 0.0) -> RankedSample:
        count = min(len(ordered), _MOST_RANKS)
        ranks = (np.arange(count) + 0.5) * len(ordered) / max(count, 1)
        return cls(ordered[ranks.astype(int)], tick)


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
    smallest_side = min(map(len, sides))
    bins = int(np.clip(2 * math.sqrt(smallest_side), _FEWEST_BINS, _MOST_BINS))
    if high <= low * (1 + _EQUAL_SHARE):
        low = (1 - _MARGIN_SHARE) * high
        high = (1 + _MARGIN_SHARE) * high or _SHORTEST_AXIS
    is_logarithmic = low > 0 and high > _LOG_SCALE_RATIO * low
    spaced = np.geomspace if is_logarithmic else np.linspace
    edges = spaced(low, high, bins + 1)
    shares = [np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / len(values) for values in spread]
    return DurationHistogram(edges, shares, is_logarithmic)
