"""Keeps a search from harming its target."""

from __future__ import annotations

import math
from collections.abc import Sequence

from timingkit.analysis.requirements import Requirement
from timingkit.analysis.steps import Stop
from timingkit.model.statistics import quantile_of

_FEWEST_EVENTS = 5  # by judgement


class Guard:
    """Says when a step must be cut short."""

    RECENT = 20

    def __init__(self, rules: Sequence[Requirement], usual: Sequence[float]) -> None:
        # So long that a queue which just meets the limit would show it once in 100,000 requests.
        runaway = [
            rule.limit * max(math.log(1e-5) / math.log(1 - (quantile_of(rule.statistic) or 1 - 1 / math.e)), 3)
            for rule in rules
            if rule.statistic not in ("error_rate", "throughput")
        ]
        self._too_long = max(min(runaway, default=1.0), 10 * min(usual)) if usual else math.inf
        self._too_many = 0.25 + 2 * max((rule.limit for rule in rules if rule.statistic == "error_rate"), default=0.0)

    def reason_to_stop(self, durations: Sequence[float], failed: Sequence[int], ages: Sequence[float]) -> Stop:
        """From the `RECENT` requests that ended, and the ages of those under way."""
        overdue = sum(age > self._too_long for age in ages)
        if sum(failed) >= max(_FEWEST_EVENTS, self._too_many * len(failed)):
            return "errors"
        were_slow = 2 * sum(each > self._too_long for each in durations) > max(len(durations), _FEWEST_EVENTS)
        return "latency" if were_slow or (2 * overdue > len(ages) and overdue >= _FEWEST_EVENTS) else None
