"""One benchmark's turn in one pair of workers."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from timingkit.driving.bench.directions import RoundLimits
from timingkit.driving.bench.plan import WARMUP_SECONDS
from timingkit.driving.bench.rounds import Rounds
from timingkit.estimators.ratios import paired
from timingkit.estimators.ratios.launches import Launch
from timingkit.recording.clocks import now

# These are set by the `revisions` and `suites` studies.
_BATCH_SECONDS = 500e-6
_TURN_PER_WARMUP = 4


class Offer(NamedTuple):
    """A benchmark that a worker is ready to time. The other worker offers the same one under the same `key`."""

    name: str
    key: str
    margin: float
    confidence_level: float
    max_time: float | None
    limits: RoundLimits

    @classmethod
    def received(cls, message: dict[str, Any]) -> Offer:
        limits = RoundLimits(*message["rounds"])
        return cls(message["offer"], message["key"], message["margin"], message["level"], message["max_time"], limits)

    @property
    def has_own_limits(self) -> bool:
        """Then the calls that it allows in one process are all that there is to it."""
        return self.limits.most < sys.maxsize or self.limits.seconds < math.inf


def take_turn(offer: Offer, rounds: Rounds, least_seconds: float, goes_on: Callable[[float], bool]) -> Launch:
    """Play rounds for `least_seconds`, and then for as long as `goes_on` says, given the seconds so far."""
    rounds.warm_up(_BATCH_SECONDS, min(WARMUP_SECONDS, least_seconds / _TURN_PER_WARMUP))
    warm = now()
    while rounds.are_too_few or (rounds.has_time and (now() - warm < least_seconds or goes_on(now() - warm))):
        rounds.play()
    wall = paired.as_table(rounds.wall, 2)
    own = paired.as_table(rounds.own, 2)
    times = paired.of_rounds(wall, own, 1 - offer.confidence_level, offer.margin).times
    before, after = times.mean(axis=0).tolist()
    launch = Launch(before, after, rounds.fewest_calls, is_even=offer.has_own_limits)
    if launch.is_long and paired.unevenness(times) < offer.margin / 2:
        return launch._replace(is_even=True)
    return launch
