"""What pairs of processes measured of one benchmark, and which of those pairs count."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from timingkit.estimators.checks import Floats
from timingkit.estimators.ratios.paired import FEWEST_CALLS, RARE, as_table

LONG_LAUNCHES = FEWEST_CALLS // RARE
_SHORTEST_SECONDS = 1e-12  # This keeps a logarithm finite.


class Launch(NamedTuple):
    """`before` and `after` are each side's mean seconds for a call. `calls` is the fewest that a side made."""

    before: float
    after: float
    calls: int
    is_even: bool
    """Whether it shows that neither side has a rare slow call of its own."""

    @property
    def is_long(self) -> bool:
        """If every nth call is slow, launches of fewer calls never show it, however many of them there are."""
        return self.calls >= RARE

    @property
    def log_ratio(self) -> float:
        return math.log(max(self.after, _SHORTEST_SECONDS) / max(self.before, _SHORTEST_SECONDS))


def are_even(launches: Sequence[Launch]) -> bool:
    """Say whether short launches count in full."""
    return any(each.is_even for each in launches)


def counted_times(launches: Sequence[Launch]) -> Floats:
    """Give a row for each launch that counts, with the baseline first."""
    long = [each for each in launches if each.is_long]
    counted = launches if are_even(launches) or len(long) < LONG_LAUNCHES else long
    return as_table([mean for each in counted for mean in (each.before, each.after)], 2)


def counted_calls(launches: Sequence[Launch]) -> int:
    counted = launches if are_even(launches) else [each for each in launches if each.is_long]
    return sum(each.calls for each in counted) or max((each.calls for each in launches), default=0)
