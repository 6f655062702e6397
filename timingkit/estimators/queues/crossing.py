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
from timingkit.estimators.sketches.values import Values, binned_means

# The `capacity` study set all of these.
_BLOCKS = 6
_SURE = 0.2  # One step's own limits have this share of the chance of error.
_FIT = 0.4  # The line has this share, since the search stops when its interval is narrow.
# A step counts towards the line if its figure and its load are this near the crossing's.
_NEAR_EXCESS = 0.8
_NEAR_LOAD = 0.55
_SHARED_EXCESS = 1.5  # Steps this near the limit share their noise.
_AS_LOADED = 0.85  # More load is noisier, so a step shares only with those of at least this much of its load.
_SHORT_STEPS = 1.6
_BIAS = 0.4
_BEND = 0.7
_LEAST_REACH = 0.02
_MOST_REACH = 20
_LEAST_ERROR = 0.005
_BEYOND_THE_STEPS = 0.1  # The line is not followed further than this past the last step.
# A step's error is unknown with fewer events than these.
_FEWEST_FOR_LIMITS = 5
_FEWEST_BEYOND = 4
_FEWEST_FOR_A_MEAN = 40
_FEWEST_FAILURES = 5
# A step with too few events has limits from its extremes.
_LOW_QUANTILE_BELOW = 0.6
_FEWEST_BEYOND_FOR_A_LIMIT = 0.2
_FAR = math.log(3)
_STOPPED_EXCESS = 2.0
_CHANGE = 0.1  # Two steps contradict each other if their limits are this far apart.
_TINY = 1e-12


class Point(NamedTuple):
    """This is one figure at one load. `error` is its standard error, or NaN if that is not known.

    `low` and `high` only tell whether two steps contradict each other. Whether a step meets its limit is for the judge.
    """

    load: float
    excess: float
    low: float = -math.inf
    high: float = math.inf
    events: int = 1
    error: float = math.nan

    @classmethod
    def of_a_stopped_step(cls, load: float) -> Point:
        return cls(load, _STOPPED_EXCESS, low=_CHANGE, events=_FEWEST_FOR_A_MEAN)

    @property
    def has_an_error(self) -> bool:
        return not math.isnan(self.error)


class Figure(NamedTuple):
    """This is the value of the mean, or of the `quantile`, on a clock with this step."""

    value: float
    quantile: float | None
    tick: float = 0.0


def of_durations(load: float, sample: Floats, figure: Figure, limit: float, tail: float) -> Point:
    """The error comes from the sample, which is in time order."""
    q = figure.quantile
    n = len(sample)

    def excess_of(part: Floats) -> float:
        return _excess(float(np.quantile(part, q) if q else part.mean()), limit)

    excess = _excess(figure.value, limit)
    if n < _FEWEST_FOR_LIMITS:
        return Point(load, excess, events=n)
    beyond = n * (1 - q) if q else n
    if n < _FEWEST_FOR_A_MEAN or beyond < _FEWEST_BEYOND:
        low = _excess(float(np.quantile(sample, max((q or 0) - _LOW_QUANTILE_BELOW, 0))), limit)
        high = _excess(sample.max(), limit) + _FAR if beyond >= _FEWEST_BEYOND_FOR_A_LIMIT else math.inf
        return Point(load, excess, low, high, n)
    blocks = [slice(n * each // _BLOCKS, n * (each + 1) // _BLOCKS) for each in range(_BLOCKS)]
    # A short stretch lacks its share of slow spells. How much more its own blocks lack shows by how much.
    of_blocks = float(np.mean([excess_of(sample[block]) for block in blocks]))
    excess += _BIAS * max(excess_of(sample) - of_blocks, 0.0)
    jackknife = np.array([excess_of(np.delete(sample, block)) for block in blocks])
    rounding = figure.tick / limit / 2 if q else 0.0
    error = max(float(jackknife.std()) * math.sqrt(_BLOCKS - 1), _LEAST_ERROR, rounding)
    reach = -float(special.stdtrit(_BLOCKS - 1, _SURE * tail)) * error
    return Point(load, excess, excess - reach, excess + reach, n, error)


def of_failures(load: float, failed: Values, limit: float, tail: float) -> Point:
    n = len(failed)
    count = int(failed.sum())
    burstiness = 1.0
    if n >= _BLOCKS:
        shares = binned_means(failed, _BLOCKS)
        variance_of_the_count = float(shares.var(ddof=1)) / len(shares) * n * n if len(shares) > 1 else 0.0
        burstiness = max(variance_of_the_count / max(count * (1 - count / n), 1), 1.0)
    low, high = clopper_pearson(count / burstiness, n / burstiness, tail)
    share = count / n if count else min(0.5 / n, limit / 10)
    error = math.sqrt(burstiness * (1 - share) / count) + _LEAST_ERROR if count >= _FEWEST_FAILURES else math.nan
    return Point(load, _excess(share, limit), _excess(low, limit), _excess(high, limit), n, error)


def _excess(figure: float, limit: float) -> float:
    return math.log(max(figure, _TINY) / limit)


def with_shared_noise(points: Sequence[Point], tail: float) -> list[Point]:
    """A short step understates its own error, so each near the limit is taken to be as noisy as they all are."""
    near = [each for each in points if each.has_an_error and abs(each.excess) < _SHARED_EXCESS]

    def widened(point: Point) -> Point:
        if not near or abs(point.excess) >= _SHARED_EXCESS:
            return point
        alike = [other for other in near if other.load >= _AS_LOADED * point.load] or near
        variance = np.average([each.events * each.error**2 for each in alike], weights=[each.events for each in alike])
        error = math.sqrt(variance / point.events)
        reach = -float(special.stdtrit(len(alike) * (_BLOCKS - 1), _SURE * tail)) * error * _SHORT_STEPS
        return point._replace(low=min(point.low, point.excess - reach), high=max(point.high, point.excess + reach))

    return list(map(widened, points))


def contradict(earlier: Point, later: Point) -> bool:
    """Whether more load did clearly better, or the same load clearly otherwise."""
    is_worse = later.low - earlier.high > _CHANGE
    is_better = earlier.low - later.high > _CHANGE
    return (later.load <= earlier.load and is_worse) or (later.load >= earlier.load and is_better)


class Crossing(NamedTuple):
    """`value` is 0 if every load missed the limit, and infinite if none did. `slope` is NaN if no line was fitted."""

    value: float
    low: float
    high: float
    slope: float = math.nan


def find(points: Sequence[Point], met: float, missed: float, tail: float) -> Crossing:
    """It lies between the highest load that `met` the limit and the lowest that `missed` it.

    That assumes only that more load is never better. Near the crossing, a line sharpens it.
    """
    loads, place = np.unique([each.load for each in points], return_inverse=True)
    events = np.array([each.events for each in points], float)
    weights = np.bincount(place, events)
    means = np.bincount(place, events * [each.excess for each in points]) / weights
    rising = optimize.isotonic_regression(means, weights=weights).x
    if rising[0] > 0:
        return Crossing(met, met, missed)
    if rising[-1] <= 0:
        return Crossing(missed, met, missed)
    above = int((rising > 0).argmax())
    either_side = slice(above - 1, above + 1)
    value = math.exp(np.interp(0, rising[either_side], np.log(loads[either_side])))
    rough = Crossing(min(max(value, met), missed), met, missed)

    def is_near(point: Point, level: float) -> bool:
        is_load_near = abs(math.log(point.load / rough.value)) <= _NEAR_LOAD or point.load in loads[either_side]
        return point.has_an_error and is_load_near and abs(level) <= _NEAR_EXCESS

    line = _line([point for point, level in zip(points, rising[place], strict=True) if is_near(point, level)], tail)
    if not line:
        return rough
    if not met <= line.value <= missed:  # One of the two is wrong.
        return rough._replace(low=min(met, line.low), high=max(missed, line.high))
    return line._replace(low=max(line.low, met), high=min(line.high, missed))


def _line(points: Sequence[Point], tail: float) -> Crossing | None:
    """It fits by weighted least squares, and gives Fieller's limits on where the line crosses."""
    if len({each.load for each in points}) < 2:
        return None
    x = np.log([each.load for each in points])
    y = np.array([each.excess for each in points])
    events = np.array([each.events for each in points], float)
    errors = np.array([each.error for each in points])
    centre = float(np.average(x, weights=events))
    level = float(np.average(y, weights=events))
    spread = float(events @ (x - centre) ** 2)
    slope = float(events @ ((x - centre) * y)) / spread
    if slope <= 0:
        return None
    at = centre - level / slope
    if not x.min() - _BEYOND_THE_STEPS <= at <= x.max() + _BEYOND_THE_STEPS:
        return None

    # Steps differ by more than their own blocks do if the machine wanders, or the line is bent.
    within = float(np.average(events * errors**2, weights=events))
    misfit = float(events @ (y - level - slope * (x - centre)) ** 2)
    variance = max(within, (within + misfit) / (len(points) - 1))
    freedom = (_BLOCKS - 1) * events.sum() ** 2 / (events @ events) if variance < 2 * within else len(points)
    scale = float(special.stdtrit(freedom, _FIT * tail)) ** 2 * variance
    leading = slope**2 - scale / spread
    if leading <= 0:  # The slope may be zero, so the line may cross anywhere.
        return Crossing(math.exp(at), 0.0, math.inf, slope)
    root = math.sqrt(max((slope * level) ** 2 - leading * (level**2 - scale / events.sum()), 0.0))

    # Between steps that are far apart, the figure may bend or even jump.
    distance = math.sqrt(float(np.average((x - at) ** 2, weights=events)))
    bend = distance * min(_BEND * slope * distance, 1.0)

    def reach(sign: int) -> float:
        fieller = centre + (-slope * level + sign * root) / leading
        return min(math.hypot(fieller - at, _LEAST_REACH, bend), _MOST_REACH)

    return Crossing(math.exp(at), math.exp(at - reach(-1)), math.exp(at + reach(1)), slope)
