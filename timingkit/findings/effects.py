"""What a finding does to estimates, and so to gates."""

from __future__ import annotations

from typing import Literal, NamedTuple

from timingkit.model.statistics import Kind, Statistic

PERCENTILES = frozenset({Kind.PERCENTILE})
DURATIONS = PERCENTILES | {Kind.MEAN}
RATES = frozenset({Kind.THROUGHPUT})
SPEEDS = DURATIONS | RATES
ERRORS = frozenset({Kind.ERROR_RATE})
EVERYTHING = SPEEDS | ERRORS

Level = Literal["doubt", "bar", "fail"]


class Effect(NamedTuple):
    """No statistic of these `kinds` is reliable, and no requirement on one passes.

    With "doubt" the outcome is "not enough data", which a lenient gate lets through. With "bar" it does not, and with
    "fail" the requirement fails. `comparable` figures are off alike on both sides, so a comparison may still pass.
    """

    level: Level
    kinds: frozenset[Kind]
    comparable: bool = False

    def bears_on(self, statistic: Statistic) -> bool:
        return statistic.kind in self.kinds


NO_EFFECT = Effect("doubt", frozenset())
