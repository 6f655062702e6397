"""The load at which a figure crosses its limit, from measurements at several loads. docs/methods.md has the method.

Everything is on the log scale: a figure's `excess` is log(figure / limit), so the limit is met below 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from timingkit.estimators.checks import Floats
from timingkit.estimators.series.rates import clopper_pearson

# Set by the `capacity` study.
_BLOCKS = 6
_SURE = 0.2  # of the chance of error, for one step that settles a side by itself
_FIT = 0.4  # likewise for the line, since the search stops when its interval is narrow
# how far from the crossing a step may be, to count towards the line
_NEAR_EXCESS = 0.8
_NEAR_LOAD = 0.55
_SHARED_EXCESS = 1.5
_SHORT_STEPS = 1.6
_BIAS = 0.4
_BEND = 0.7
_LEAST_REACH = 0.02
_LEAST_ERROR = 0.005
_FEWEST = 5
_FEWEST_BEYOND = 4
_FEWEST_FOR_A_MEAN = 40
_FEWEST_FAILURES = 5
_FAR = math.log(3)  # thin data settles a side only if it is this far clear
_CHANGE = 0.1
_TINY = 1e-12


class Reading(NamedTuple):
    """One figure at one load. `low` and `high` are limits beyond fair doubt. `error` is NaN if the data is thin."""

    load: float
    excess: float
    low: float
    high: float
    events: int = 1
    error: float = math.nan

    @classmethod
    def stopped(cls, load: float) -> Reading:
        """Of a step that went so badly that it was cut short."""
        return cls(load, 2.0, _CHANGE, math.inf, _FEWEST_FOR_A_MEAN)

    @property
    def is_thin(self) -> bool:
        return math.isnan(self.error)


def of_durations(load: float, values: Floats, q: float | None, limit: float, tail: float, tick: float = 0.0) -> Reading:
    """Of the mean, or of the quantile `q`. The values are in time order."""

    def excess(seconds: float) -> float:
        return math.log(max(seconds, _TINY) / limit)

    def figure(part: Floats) -> float:
        return excess(float(np.quantile(part, q) if q else part.mean()))

    if (n := len(values)) < _FEWEST:
        return Reading(load, figure(values), -math.inf, math.inf, n)
    if n < _FEWEST_FOR_A_MEAN or (q and n * (1 - q) < _FEWEST_BEYOND):
        least = float(np.quantile(values, max((q or 0) - 0.6, 0)))
        enough = not q or n * (1 - q) >= 0.2  # or the slowest says too little of so high a percentile
        return Reading(load, figure(values), excess(least), excess(values.max()) + _FAR if enough else math.inf, n)
    whole = figure(values)
    without = np.array([figure(np.delete(values, each)) for each in _blocks(n)])
    # A short stretch lacks its share of slow spells. How much more its own blocks lack shows by how much.
    whole += _BIAS * max(whole - float(np.mean([figure(values[each]) for each in _blocks(n)])), 0.0)
    error = max(float(without.std()) * math.sqrt(_BLOCKS - 1), _LEAST_ERROR, tick / limit / 2 if q else 0.0)
    reach = -float(special.stdtrit(_BLOCKS - 1, _SURE * tail)) * error
    return Reading(load, whole, whole - reach, whole + reach, n, error)


def of_failures(load: float, failed: Floats, limit: float, tail: float) -> Reading:
    n = len(failed)
    count = int(failed.sum())
    shares = np.array([failed[each].mean() for each in _blocks(n)]) if n >= _BLOCKS else np.zeros(2)
    burstiness = max(float(shares.var(ddof=1)) / _BLOCKS * n * n / max(count * (1 - count / n), 1), 1.0)
    low, high = (
        math.log(max(each, _TINY) / limit) for each in clopper_pearson(count / burstiness, n / burstiness, tail)
    )
    share = count / n if count else min(0.5 / n, limit / 10)
    error = math.sqrt(burstiness * (1 - share) / count) + _LEAST_ERROR if count >= _FEWEST_FAILURES else math.nan
    return Reading(load, math.log(share / limit), low, high, n, error)


def _blocks(n: int) -> list[slice]:
    return [slice(n * each // _BLOCKS, n * (each + 1) // _BLOCKS) for each in range(_BLOCKS)]


def pooled(readings: Sequence[Reading], tail: float) -> list[Reading]:
    """A short step understates its own error, so each near the limit is taken to be as noisy as they all are."""
    near = [each for each in readings if not each.is_thin and abs(each.excess) < _SHARED_EXCESS]
    if not near:
        return list(readings)

    def widened(each: Reading) -> Reading:
        if abs(each.excess) >= _SHARED_EXCESS:
            return each
        alike = [other for other in near if other.load >= 0.85 * each.load] or near  # more load is noisier
        variance = np.average([each.events * each.error**2 for each in alike], weights=[each.events for each in alike])
        error = math.sqrt(variance / each.events)
        reach = -float(special.stdtrit(len(alike) * (_BLOCKS - 1), _SURE * tail)) * error * _SHORT_STEPS
        low = min(each.low, each.excess - reach)
        high = max(each.high, each.excess + reach)
        return each._replace(low=low, high=high, error=float(np.maximum(each.error, error)))

    return list(map(widened, readings))


def contradict(earlier: Reading, later: Reading) -> bool:
    """Whether more load did clearly better, or the same load clearly otherwise."""
    worse = later.low - earlier.high
    better = earlier.low - later.high
    return (later.load <= earlier.load and worse > _CHANGE) or (later.load >= earlier.load and better > _CHANGE)


class Crossing(NamedTuple):
    """`value` is 0 if every load missed the limit, and infinite if none did. `slope` is NaN if no line was fitted."""

    value: float
    low: float
    high: float
    slope: float = math.nan


def find(readings: Sequence[Reading], tail: float) -> Crossing:
    """It assumes only that more load is never better. Near the crossing, a line sharpens that."""
    own = readings
    readings = pooled(readings, tail)
    high = min((each.load for each in readings if each.low > 0), default=math.inf)
    low = max((each.load for each in readings if each.high < 0 and each.load < high), default=0.0)
    loads, place = np.unique([each.load for each in readings], return_inverse=True)
    events = np.array([each.events for each in readings], float)
    weights = np.bincount(place, events)
    means = np.bincount(place, events * [each.excess for each in readings]) / weights
    rising = optimize.isotonic_regression(means, weights=weights).x
    if rising[-1] <= 0 or rising[0] > 0:
        value = 0.0 if rising[0] > 0 else math.inf
        return Crossing(min(max(value, low), high), low, high)
    above = int((rising > 0).argmax())
    x = np.log(loads[above - 1 : above + 1])
    y = rising[above - 1 : above + 1]
    rough = Crossing(min(max(math.exp(np.interp(0, y, x)), low), high), low, high)
    near = [each for each in own if not each.is_thin and abs(rising[np.searchsorted(loads, each.load)]) <= _NEAR_EXCESS]
    line = _line(
        [
            each
            for each in near
            if abs(math.log(each.load / rough.value)) <= _NEAR_LOAD or each.load in loads[above - 1 : above + 1]
        ],
        tail,
    )
    if not line:
        return rough
    if not low <= line.value <= high:  # one of the two is wrong
        return rough._replace(low=min(low, line.low), high=max(high, line.high))
    return line._replace(low=max(line.low, low), high=min(line.high, high))


def _line(readings: Sequence[Reading], tail: float) -> Crossing | None:
    """Weighted least squares, with Fieller's limits on where it crosses."""
    if len({each.load for each in readings}) < 2:
        return None
    load, y, _, _, events, error = np.array(readings).T
    x = np.log(load)
    count = len(readings)
    centre = np.average(x, weights=events)
    level = np.average(y, weights=events)
    spread = float(events @ (x - centre) ** 2)
    if (slope := float(events @ ((x - centre) * y)) / spread) <= 0:
        return None
    # Steps differ by more than their own blocks do if the machine wanders, or the line is bent.
    within = float(np.average(events * error**2, weights=events))
    misfit = float(events @ (y - level - slope * (x - centre)) ** 2)
    variance = max(within, (within + misfit) / (count - 1))
    freedom = (_BLOCKS - 1) * events.sum() ** 2 / (events @ events) if variance < 2 * within else count
    scale = float(special.stdtrit(freedom, _FIT * tail)) ** 2 * variance
    at = float(centre - level / slope)
    if not x.min() - 0.1 <= at <= x.max() + 0.1:
        return None
    if (a := slope**2 - scale / spread) <= 0:
        return Crossing(math.exp(at), 0.0, math.inf, slope)
    root = math.sqrt(max((slope * level) ** 2 - a * (level**2 - scale / events.sum()), 0.0))
    down, up = (abs(centre + (-slope * level + sign * root) / a - at) for sign in (-1, 1))
    # Between steps that are far apart, the figure may bend or even jump.
    distance = math.sqrt(float(np.average((x - at) ** 2, weights=events)))
    bend = distance * min(_BEND * slope * distance, 1.0)
    down, up = (min(math.hypot(each, _LEAST_REACH, bend), 20) for each in (down, up))
    return Crossing(math.exp(at), math.exp(at - down), math.exp(at + up), slope)
