"""One interface over a series that is held as an array and one that is condensed.

Both kinds have an array's `len`, `mean`, `var`, `min`, `max` and arithmetic. For everything else, estimators call these
functions, so that no other package needs to know which kind it has.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.sketches.condensed import Condensed
from timingkit.estimators.sketches.histogram import Ranks
from timingkit.estimators.sketches.logarithms import log_offset, logs_of

Values: TypeAlias = NDArray[Any] | Condensed
"""This is a series in time order."""
Ordered: TypeAlias = Floats | Ranks
"""These are the same values from the lowest to the highest. They can be counted and indexed."""


def sample_of(values: Values) -> Floats:
    """These are single values, evenly spaced. An array gives all of its own."""
    return values.sample if isinstance(values, Condensed) else values


def finest_means(values: Values) -> NDArray[Any]:
    """These are the means of the shortest runs of neighbours that are known. In an array each value is such a run."""
    return values.batches if isinstance(values, Condensed) else values


def finest_log_means(values: Values, tick: float) -> Floats:
    """These are the `finest_means` of the values' logarithms."""
    if isinstance(values, Condensed) and values.logs is not None:
        return values.logs
    sample = sample_of(values)
    return logs_of(sample, log_offset(sample, tick))


def binned_means(values: Values, count: int) -> Floats:
    """These are the plain means of at most `count` runs of neighbours, for a chart."""
    finest = finest_means(values)
    count = min(count, len(finest))
    edges = np.arange(count + 1) * len(finest) // count
    return np.asarray(np.add.reduceat(finest, edges[:-1], dtype=float) / np.diff(edges))


def flags_above(values: Values, value: float, q: float) -> Values:
    """This is the series of whether each value is above the quantile `q`, which is `value`."""
    if isinstance(values, Condensed):
        return values.above(value, q)
    is_the_highest = value >= values.max()
    return values >= value if is_the_highest else values > value


def in_ticks(values: Values, tick: float) -> Values:
    return values * (1 / tick) if isinstance(values, Condensed) else np.rint(values / tick)


def allowing_for_rounding(ordered: Ordered, low: float, high: float) -> tuple[float, float]:
    """Move an interval's limits outwards, by as much as the ordered values may be off."""
    return ordered.outwards(low, high) if isinstance(ordered, Ranks) else (low, high)


def end_to_end(parts: Sequence[Values]) -> Values:
    parts = [each for each in parts if len(each)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    if not any(isinstance(each, Condensed) for each in parts):
        return np.concatenate(list(map(sample_of, parts)))
    return Condensed.end_to_end([each if isinstance(each, Condensed) else Condensed.of(each) for each in parts])
