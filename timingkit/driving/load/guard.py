"""Keeps a search from harming its target."""

from __future__ import annotations

import math
from collections.abc import Sequence

from timingkit.analysis.capacity.steps import Stop
from timingkit.model.requirement import Requirement

_FEWEST_EVENTS = 5  # Fewer bad requests than this may be bad luck.
_RARELY = 1e-5  # A request has run away if a queue that just meets the limit takes that long this rarely.
_FEWEST_TIMES_THE_LIMIT = 3
_FEWEST_TIMES_THE_USUAL = 10
_USUAL_RUNAWAY = 1.0  # These seconds apply when only errors are limited.
_TOO_MANY_FAILURES = 0.25  # This share of the recent requests comes on top of twice the limit on errors.


class Guard:
    """It says when a step must be cut short. `first_means` are the mean durations of the first few steps."""

    RECENT = 20

    def __init__(self, upper_limits: Sequence[Requirement], first_means: Sequence[float]) -> None:
        runaway = min((_runaway(each) for each in upper_limits if each.statistic.is_duration), default=_USUAL_RUNAWAY)
        self._too_long = max(runaway, _FEWEST_TIMES_THE_USUAL * min(first_means, default=math.inf))
        allowed = max((each.limit for each in upper_limits if not each.statistic.is_duration), default=0.0)
        self._too_many = _TOO_MANY_FAILURES + 2 * allowed

    def reason_to_stop(self, durations: Sequence[float], failed: Sequence[int], ages: Sequence[float]) -> Stop:
        """It goes by the `RECENT` requests that ended, and the ages of those under way."""
        if sum(failed) >= max(_FEWEST_EVENTS, self._too_many * len(failed)):
            return "errors"
        slow = sum(each > self._too_long for each in durations)
        overdue = sum(age > self._too_long for age in ages)
        were_slow = 2 * slow > max(len(durations), _FEWEST_EVENTS)
        are_slow = 2 * overdue > len(ages) and overdue >= _FEWEST_EVENTS
        return "latency" if were_slow or are_slow else None


def _runaway(requirement: Requirement) -> float:
    """A queue's response times are about exponential, so its mean is the point with 1/e of them beyond it."""
    quantile = requirement.statistic.quantile
    share_beyond = 1 - quantile if quantile else 1 / math.e
    return requirement.limit * max(math.log(_RARELY) / math.log(share_beyond), _FEWEST_TIMES_THE_LIMIT)
