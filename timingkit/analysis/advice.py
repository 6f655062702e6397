"""How much more to measure."""

from __future__ import annotations

import math

from timingkit.analysis.timings import Timings
from timingkit.estimators import ratios
from timingkit.model import reasons
from timingkit.model.estimate import Estimate

# By judgement.
ANY_PRECISION = 0.99  # as a tolerance, it asks only for a reliable interval
_LEAST_GROWTH = 1.2
_HOPELESS_GROWTH = 1000
_FEWEST_RUNS = 3
_SHARE_OF_ROOM = 0.7  # the value will move too, so an interval must aim well inside the room to the limit
_FINEST_PRECISION = 1e-3
_SPARE = 1.1


def how_much(estimate: Estimate, timings: Timings, tolerance: float) -> str:
    needed, runs = max(estimate.sample_size(tolerance), math.ceil(_LEAST_GROWTH * estimate.n)), len(timings.traces)
    if runs > 1 and math.isfinite(estimate.high):
        return reasons.MAKE_RUNS(runs=max(runs * needed / estimate.n, runs + 1))
    seconds = needed * timings.seconds_per_event
    return reasons.RUN_FOR(seconds=seconds, events=needed) if seconds >= 1 else reasons.MEASURE_EVENTS(events=needed)


def to_decide(estimate: Estimate, timings: Timings, limit: float, is_quantile: bool) -> str:
    room = abs(limit - estimate.value)
    if timings.drift:
        return reasons.EXPLAIN_OWN_DRIFT()
    if is_quantile and room <= timings.tick:
        return reasons.USE_FINER_CLOCK()
    if estimate.value == 0 and room and estimate.high < math.inf:
        return reasons.MEASURE_TO_DECIDE(events=estimate.n * max(estimate.high / room, 1) * _SPARE)
    tolerance = min(max(_SHARE_OF_ROOM * room / (estimate.value or 1), _FINEST_PRECISION), ANY_PRECISION)
    return reasons.TO_DECIDE(advice=how_much(estimate, timings, tolerance))


def to_settle(ratio: Estimate, margin: float, timings: Timings, by_run: bool) -> str:
    times = ratios.times_more_needed(ratio, margin) if math.isfinite(ratio.value) else ratios.UNKNOWN_TIMES_MORE
    if timings.drift and not by_run:
        return reasons.EXPLAIN_DRIFT()
    if times > _HOPELESS_GROWTH:
        return reasons.ON_THE_MARGIN()
    if by_run:
        return reasons.RUNS_TO_SETTLE(runs=max(times * ratio.n, ratio.n + 1, _FEWEST_RUNS))
    events, seconds = times * max(ratio.n, 2), times * len(timings.duration) * timings.seconds_per_event
    return (reasons.TIME_TO_SETTLE if seconds >= 1 else reasons.EVENTS_TO_SETTLE)(events=events, seconds=seconds)
