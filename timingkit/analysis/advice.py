"""How much more to measure. Every piece of advice asks for more than was given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from timingkit.analysis.timings import Timings
from timingkit.model import reasons
from timingkit.model.estimate import NEVER, Estimate, count_for_trust, has_reason, lasting_error, relative_error

# By judgement.
ANY_PRECISION = 0.99  # as a tolerance, it asks only for a reliable interval
LEAST_GROWTH = 1.2
_UNKNOWN_GROWTH = 4.0  # for when the data cannot say
_FEWEST_RUNS = 3
_SHARE_OF_ROOM = 0.7  # the value will move too, so an interval must aim well inside the room to the limit
_FINEST_PRECISION = 1e-3
_SPARE = 1.1
_SETTLING_CAUTION = 1.5
_ON_THE_MARGIN = 1 / 25  # a change this close, in half-widths, would need about a thousand times the data
_LEAST_ROOM = 1 / 10  # in half-widths: a wide interval says too little of where the change lies to aim closer
_NARROW = 0.02


def events_needed(estimate: Estimate, timings: Timings, tolerance: float) -> float:
    """In all, with the warm-up."""
    return timings.kept * max(estimate.sample_size(tolerance) / max(estimate.n, 1), LEAST_GROWTH)


class Need(NamedTuple):
    """How much in all. `events` is infinite where wander sets the width. `runs` is 0 unless runs are wanted."""

    runs: float
    seconds: float
    events: float


WANDERS = Need(0, 0, math.inf)


def need(estimate: Estimate, timings: Timings, tolerance: float) -> Need:
    if estimate.sample_size(tolerance) == NEVER:
        return WANDERS
    events = math.ceil(events_needed(estimate, timings, tolerance))
    runs = len(timings.traces)
    if runs > 1 and math.isfinite(estimate.high):
        return Need(max(runs * events / timings.kept, runs + 1), 0, events)
    seconds = events * timings.seconds_per_event
    return Need(0, seconds if seconds >= 1 else 0, events)


def how_much(estimate: Estimate, timings: Timings, tolerance: float) -> str:
    if (needed := need(estimate, timings, tolerance)) == WANDERS:
        return reasons.REPEAT_RUNS()
    advice = reasons.MAKE_RUNS if needed.runs else reasons.RUN_FOR if needed.seconds else reasons.MEASURE_EVENTS
    return advice(**needed._asdict())


def to_decide(estimate: Estimate, timings: Timings, limit: float, is_quantile: bool) -> str:
    room = abs(limit - estimate.value)
    if has_reason(estimate, reasons.DRIFT):
        return reasons.EXPLAIN_OWN_DRIFT()
    if has_reason(estimate, reasons.LOWER_BOUND) or has_reason(estimate, reasons.STOPPED_ANSWERING):
        return reasons.SET_TIMEOUT()
    if is_quantile and timings.tick and room <= timings.tick:
        return reasons.USE_FINER_CLOCK()
    if not limit:
        return reasons.NEVER_ZERO()
    if estimate.value == 0 and estimate.high < math.inf:
        growth = max(_SPARE * estimate.high / room, count_for_trust(estimate) / estimate.n, LEAST_GROWTH)
        return reasons.MEASURE_TO_DECIDE(events=math.ceil(timings.kept * growth))
    tolerance = min(max(_SHARE_OF_ROOM * room / (estimate.value or 1), _FINEST_PRECISION), ANY_PRECISION)
    if estimate.sample_size(tolerance) == NEVER and not estimate.reliable:  # too thin to blame the wander yet
        tolerance = ANY_PRECISION
    return reasons.TO_DECIDE(advice=how_much(estimate, timings, tolerance))


def to_settle(ratio: Estimate, margin: float, figures: Sequence[Estimate], sides: Sequence[Timings]) -> str:
    """What would give a verdict, if the ratio stayed where it is."""
    runs = max(len(side.traces) for side in sides)
    if runs == 1 and any(side.drift for side in sides):
        return reasons.EXPLAIN_DRIFT()
    if ratio.reliable:
        reach = ratio.value * math.log(ratio.high / ratio.low) / 2 if ratio.low > 0 else math.inf
    else:  # its own interval was widened, and with enough data will not be
        reach = ratio.value * math.hypot(*map(relative_error, figures))
    room = min(abs(ratio.value - 1 - margin), abs(ratio.value - 1 + margin))
    if ratio.reliable and reach <= max(margin, _NARROW) and room <= _ON_THE_MARGIN * reach:
        return reasons.ON_THE_MARGIN()
    lasting = ratio.value * math.hypot(*map(lasting_error, figures))
    if runs == 1 and lasting >= _SHARE_OF_ROOM * room:
        return reasons.REPEAT_SIDES()
    growth = _UNKNOWN_GROWTH
    if math.isfinite(reach):
        growth = _SETTLING_CAUTION * (reach / max(room, _LEAST_ROOM * reach) if reach > room else 1) ** 2
    if runs > 1:
        return reasons.RUNS_TO_SETTLE(runs=max(growth * ratio.n, runs * LEAST_GROWTH, runs + 1, _FEWEST_RUNS))
    growth = max(growth, *(count_for_trust(each) / max(each.n, 1) for each in figures))
    counts = [max(side.kept, 2) for side in sides]
    events = max(growth * min(counts), LEAST_GROWTH * max(counts))
    seconds = events * sides[-1].seconds_per_event
    return (reasons.TIME_TO_SETTLE if seconds >= 1 else reasons.EVENTS_TO_SETTLE)(events=events, seconds=seconds)
