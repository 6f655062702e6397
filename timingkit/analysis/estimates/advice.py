"""How much more to measure. Every piece of advice asks for more than was given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from timingkit.analysis.operations.timings import Timings
from timingkit.model import reasons
from timingkit.model.estimate import NEVER, Estimate, count_for_trust, has_reason, lasting_error, relative_error
from timingkit.model.note import Note
from timingkit.model.requirement import Requirement

ANY_PRECISION = 0.99  # As a tolerance, this asks only for a reliable interval.
LEAST_GROWTH = 1.2  # Advice to measure less than a fifth more would change nothing.
_UNKNOWN_GROWTH = 4.0  # This halves an interval, for when the data cannot say what is needed.
_FEWEST_RUNS = 3
_SHARE_OF_ROOM = 0.7  # The value will move too, so an interval must aim well inside the room to the limit.
_FINEST_PRECISION = 1e-3
_SPARE = 1.1
_SETTLING_CAUTION = 1.5
_ON_THE_MARGIN = 1 / 25  # A change this many half-widths from the margin would need a thousand times the data.
_LEAST_ROOM = 1 / 10  # A wide interval says too little of where the change lies to aim closer than this.
_NARROW = 0.02


class Need(NamedTuple):
    """This is how much to measure in all. `runs` is 0 unless runs are wanted, and `seconds` is 0 if it is unknown."""

    runs: float
    seconds: float
    events: float


WANDERS = Need(runs=0, seconds=0, events=math.inf)
"""Where wander sets the width, no count of events is enough."""


def events_needed(estimate: Estimate, timings: Timings, tolerance: float) -> float:
    """The count includes the warm-up."""
    return timings.kept * max(estimate.sample_size(tolerance) / max(estimate.n, 1), LEAST_GROWTH)


def need(estimate: Estimate, timings: Timings, tolerance: float) -> Need:
    if estimate.sample_size(tolerance) == NEVER:
        return WANDERS
    events = math.ceil(events_needed(estimate, timings, tolerance))
    runs = len(timings.runs)
    if runs > 1 and timings.kept and math.isfinite(estimate.high):
        return Need(runs=max(runs * events / timings.kept, runs + 1), seconds=0, events=events)
    seconds = events * timings.seconds_per_event
    return Need(runs=0, seconds=seconds if seconds >= 1 else 0, events=events)


def how_much(estimate: Estimate, timings: Timings, tolerance: float) -> Note:
    needed = need(estimate, timings, tolerance)
    if needed == WANDERS:
        return reasons.REPEAT_RUNS()
    if needed.runs:
        return reasons.MAKE_RUNS(runs=needed.runs)
    if needed.seconds:
        return reasons.RUN_FOR(seconds=needed.seconds, events=needed.events)
    return reasons.MEASURE_EVENTS(events=needed.events)


def to_decide(estimate: Estimate, timings: Timings, requirement: Requirement) -> Note:
    """Say what would let a gate decide, if the figure stayed where it is."""
    room = abs(requirement.limit - estimate.value)
    if has_reason(estimate, reasons.DRIFT):
        return reasons.EXPLAIN_OWN_DRIFT()
    if has_reason(estimate, reasons.LOWER_BOUND) or has_reason(estimate, reasons.STOPPED_ANSWERING):
        return reasons.SET_TIMEOUT()
    if requirement.statistic.quantile and timings.tick and room <= timings.tick:
        return reasons.USE_FINER_CLOCK()
    if not requirement.limit:
        return reasons.NEVER_ZERO()
    if estimate.value == 0 and estimate.high < math.inf:
        growth = max(_SPARE * estimate.high / room, count_for_trust(estimate) / estimate.n, LEAST_GROWTH)
        return reasons.MEASURE_TO_DECIDE(events=math.ceil(timings.kept * growth))
    tolerance = _SHARE_OF_ROOM * room / (estimate.value or 1)
    tolerance = min(max(tolerance, _FINEST_PRECISION), ANY_PRECISION)
    if estimate.sample_size(tolerance) == NEVER and not estimate.reliable:  # It is too thin to blame the wander yet.
        tolerance = ANY_PRECISION
    return reasons.TO_DECIDE(advice=how_much(estimate, timings, tolerance))


def to_settle(ratio: Estimate, margin: float, figures: Sequence[Estimate], sides: Sequence[Timings]) -> Note:
    """Say what would give a comparison its verdict, if the ratio stayed where it is."""
    runs = max(len(side.runs) for side in sides)
    if runs == 1 and any(side.drift for side in sides):
        return reasons.EXPLAIN_DRIFT()
    half_width = _half_width(ratio, figures)
    room = min(abs(ratio.value - 1 - margin), abs(ratio.value - 1 + margin))
    if ratio.reliable and half_width <= max(margin, _NARROW) and room <= _ON_THE_MARGIN * half_width:
        return reasons.ON_THE_MARGIN()
    lasting = ratio.value * math.hypot(*map(lasting_error, figures))
    if runs == 1 and lasting >= _SHARE_OF_ROOM * room:
        return reasons.REPEAT_SIDES()
    growth = _growth_to_fit(half_width, room)
    if runs > 1:
        return reasons.RUNS_TO_SETTLE(runs=max(growth * ratio.n, runs * LEAST_GROWTH, runs + 1, _FEWEST_RUNS))
    growth = max(growth, *(count_for_trust(each) / max(each.n, 1) for each in figures))
    counts = [max(side.kept, 2) for side in sides]
    events = max(growth * min(counts), LEAST_GROWTH * max(counts))
    seconds = events * sides[-1].seconds_per_event
    return (
        reasons.TIME_TO_SETTLE(events=events, seconds=seconds)
        if seconds >= 1
        else reasons.EVENTS_TO_SETTLE(events=events)
    )


def _half_width(ratio: Estimate, figures: Sequence[Estimate]) -> float:
    if not ratio.reliable:  # Its own interval was widened, and with enough data it will not be.
        return ratio.value * math.hypot(*map(relative_error, figures))
    return ratio.value * math.log(ratio.high / ratio.low) / 2 if ratio.low > 0 else math.inf


def _growth_to_fit(half_width: float, room: float) -> float:
    if not math.isfinite(half_width):
        return _UNKNOWN_GROWTH
    if half_width <= room:
        return _SETTLING_CAUTION
    return _SETTLING_CAUTION * (half_width / max(room, _LEAST_ROOM * half_width)) ** 2
