"""What a finding does to gates, and to the page's headline."""

from __future__ import annotations

from typing import Literal, NamedTuple

from timingkit.model.statistics import quantile_of

PERCENTILES = frozenset({"percentile"})
DURATIONS = PERCENTILES | {"mean"}
SPEEDS = DURATIONS | {"throughput"}
EVERYTHING = SPEEDS | {"error_rate"}
NOTABLE_LOSS = 0.01  # by judgement: the share of events without a duration that is a problem, not a warning


class Effect(NamedTuple):
    """The headline calls none of `statistics` trusted, and no requirement on one passes.

    With "doubt" the outcome is "not enough data", which a lenient gate lets through. With "bar" it does not, and with
    "fail" the requirement fails. `comparable` figures are off alike on both sides, so a comparison may still pass.
    """

    level: Literal["doubt", "bar", "fail"] = "doubt"
    statistics: frozenset[str] = frozenset()
    comparable: bool = False

    def covers(self, statistic: str) -> bool:
        return ("percentile" if quantile_of(statistic) else statistic) in self.statistics
