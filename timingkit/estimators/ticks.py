"""Estimates from a clock that moves in whole ticks."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from timingkit.estimators.checks import DEFAULT_RESAMPLES, Floats, Options, Seed, some_durations
from timingkit.estimators.series import intervals
from timingkit.estimators.series.rates import clopper_pearson
from timingkit.estimators.sketches.values import Values, in_ticks
from timingkit.model import reasons
from timingkit.model.errors import InputError, fraction, one_of, positive
from timingkit.model.estimate import Estimate, distrusted, with_advice, with_notes

# The `ticks` study set these.
_TRUSTED_READINGS = 20
_WALD_TRUSTED_ODD_READINGS = 40
# With more values than this to each effective one, the series interval joins in.
_MOST_VALUES_PER_EFFECTIVE = 1.5

# These are set by judgement. tests/recording/test_clocks.py tries them on the real coarse clock.
_IN_STEP_TAIL = 0.001
_FEWEST_SPOT_CHECKS = 3
# These two are shares of the fine clock's mean.
_SMALLEST_PAIRED_BIAS = 0.02
_SMALLEST_UNPAIRED_BIAS = 0.05
# Each surplus tick adds this variance, since a sum of rare events has a longer tail than the normal.
_SURPLUS_VARIANCE = 1 / 3
_UNPAIRED_CAUTION = 1.3

# These say what counts as a lattice of ticks, and are set by judgement.
# A stated tick may be slightly wrong, so a longer reading may lie further from a whole number of ticks.
_STATED_TICK_TOLERANCE = 0.1
_TOLERANCE_PER_TICK = 0.005
_MOST_OFF_LATTICE_SHARE = 0.1
# A tick is negligible up to this share of the mean.
_NEGLIGIBLE_TICK = 1e-3
_LATTICE_SAMPLE = 10_000
# A step up to this share of the 99th percentile is only rounding.
_ROUNDING_NOISE = 1e-4
_VALUES_PER_LEVEL = 5
_INFERRED_TICK_TOLERANCE = 0.01


def estimate(
    readings: ArrayLike,
    tick: float,
    *,
    method: str = "auto",
    confidence_level: float = 0.95,
    n_resamples: int = DEFAULT_RESAMPLES,
    rng: Seed = None,
) -> Estimate:
    """The mean duration, from readings in time order of a clock with this tick. Both are in seconds.

    `method="wald"` is Chan's interval, which is too narrow when few readings differ from the rest.
    """
    values = some_durations(readings, "readings")
    tick = positive(tick, "tick")
    options = Options(confidence_level, n_resamples, rng)
    one_of(method, "method", ("auto", "wald"))
    counts = values / tick
    tolerance = _STATED_TICK_TOLERANCE + _TOLERANCE_PER_TICK * values / tick
    off_lattice = np.abs(counts - np.rint(counts)) > tolerance
    all_round_to_zero = 0 < values.max() < tick / 2
    if off_lattice.mean() > _MOST_OFF_LATTICE_SHARE or all_round_to_zero:
        example = values[off_lattice][0] if off_lattice.any() else values.max()
        raise InputError(
            f"The reading {example:g} is not a whole number of ticks of {tick:g}. Give both in seconds; "
            "for readings from a fine clock, use tk.mean_ci."
        )
    return with_advice(_wald_interval(values, tick, options) if method == "wald" else mean(values, tick, options))


def sample_size(duration: float, tick: float, *, tolerance: float = 0.1, confidence_level: float = 0.95) -> int:
    """How many readings give work of about this duration to within ±`tolerance` of itself."""
    ticks = positive(duration, "duration") / positive(tick, "tick")
    allowed_error = fraction(tolerance, "tolerance", "0.1 for ±10%") * ticks
    tail = Options(confidence_level).tail
    phase = ticks % 1
    if not 1e-100 < ticks < 1e100:
        raise InputError("duration and tick are too far apart. Give both in seconds.")
    chan_count = float(special.ndtri(tail)) ** 2 * phase * (1 - phase) / allowed_error**2
    # Chan's count falls to zero at a whole number of ticks, yet n equal readings only rule out a share -log(tail)/n.
    return math.ceil(max(chan_count, -math.log(tail) / allowed_error))


def _wald_interval(values: Floats, tick: float, options: Options) -> Estimate:
    n = len(values)
    value = float(values.mean())
    counts = np.rint(values / tick)
    reach = -float(special.ndtri(options.tail)) * tick * float(counts.std()) / math.sqrt(n)
    odd_readings = (counts != np.median(counts)).sum()
    reliable = odd_readings >= _WALD_TRUSTED_ODD_READINGS
    wald = Estimate(value, value - reach, value + reach, options.confidence_level, "Wald", n, n, reliable=True)
    return wald if reliable else distrusted(wald, reasons.WALD_TOO_NARROW())


def mean(values: Values, tick: float, options: Options) -> Estimate:
    n = len(values)
    counts = in_ticks(values, tick)
    fewest = float(round(counts.min()))
    most = float(round(counts.max()))
    average = float(counts.mean())
    as_series = intervals.mean(values, options)
    correlated = as_series.effective_n < n / _MOST_VALUES_PER_EFFECTIVE
    varied = most - fewest > 1
    trials = as_series.effective_n if correlated else n
    # Even if every reading is k ticks, the work may be shorter or longer: a neighbouring count is always possible.
    floor = max(0.0, min(fewest, round(average) - 1))
    ceiling = max(most, round(average) + 1)
    variance = float(counts.var())
    value = float(values.mean())
    low = _bounded_limit(average, variance, trials, floor, (floor, most), options.tail) * tick
    high = _bounded_limit(average, variance, trials, ceiling, (fewest, ceiling), 1 - options.tail) * tick
    result = dataclasses.replace(
        as_series, low=min(low, value), high=max(high, value), method="exact limits on tick counts"
    )
    if correlated or varied:
        low = min(result.low, as_series.low)
        high = max(result.high, as_series.high)
        return dataclasses.replace(result, low=low, high=high, method="tick counts and block bootstrap")
    result = dataclasses.replace(result, effective_n=float(n), reliable=True, _n_for_trust=_TRUSTED_READINGS)
    result = with_notes(result, reasons.ALL_ZERO(tick=tick)) if most == 0 else with_notes(result)
    return result if n >= _TRUSTED_READINGS else distrusted(result, reasons.too_few(n))


def _bounded_limit(
    average: float, variance: float, trials: float, extra: float, bounds: tuple[float, float], probability: float
) -> float:
    """Give a quantile of the Dirichlet-weighted mean, with one more reading at `extra`, by a beta of equal moments.

    For two tick values this is exactly Clopper and Pearson's limit.
    """
    total = trials + 1
    centre = (trials * average + extra) / total
    squares = trials * (variance + (average - centre) ** 2) + (extra - centre) ** 2
    spread = squares / total / (total + 1)
    if spread <= 0:
        return centre
    lowest, highest = bounds
    width = highest - lowest
    share = (centre - lowest) / width
    concentration = share * (1 - share) * width**2 / spread - 1
    beta_quantile = float(special.betaincinv(share * concentration, (1 - share) * concentration, probability))
    return lowest + width * beta_quantile


def blurred(quantile: Estimate, tick: float) -> Estimate:
    """Widen a quantile of readings by the tick, since each reading is within one tick of the true duration."""
    low = max(quantile.low - tick, 0.0)
    high = quantile.high + tick
    # No work takes no time, so a quantile that read zero is given as the middle of the first tick.
    value = quantile.value or tick / 2
    return dataclasses.replace(quantile, value=value, low=low, high=high, method="order statistics, widened by a tick")


def range_of_total(total: float, count: int, tick: float, tail: float) -> tuple[float, float]:
    """Bound the true time of these very calls. Each reading is off by under a tick, and by nothing on average."""
    ticks = round(total / tick)
    if 2 * ticks <= count:
        # The binomial limits are safe, since the sum varies most when every call has the same chance of a tick.
        low, high = clopper_pearson(ticks, count, tail)
        return min(low * count * tick, total), max(high * count * tick, total)
    reach = tick * min(count, 0.5 - float(special.ndtri(tail)) * math.sqrt(count) / 2)
    return max(total - reach, 0.0), total + reach


def matters(values: Values, tick: float) -> bool:
    if not (tick > 0 and len(values) > 0):
        return False
    return tick > _NEGLIGIBLE_TICK * float(values.mean()) or not values.any()


def inferred_tick(ordered: Floats) -> float:
    """Give the step of sorted values that all lie on a coarse lattice, or 0 if they do not."""
    if len(ordered) < _TRUSTED_READINGS:
        return 0.0
    sample = ordered[:: max(1, len(ordered) // _LATTICE_SAMPLE)]
    steps = np.diff(sample, prepend=0.0)
    p99 = sample[len(sample) * 99 // 100]
    steps = steps[steps > _ROUNDING_NOISE * p99]
    has_zeros = sample[0] == 0
    levels = len(steps) + has_zeros
    if not 2 <= levels <= len(sample) / _VALUES_PER_LEVEL or not len(steps):
        return 0.0
    tick = float(steps.min())
    counts = sample / tick
    on_lattice = np.abs(counts - np.rint(counts)).max() < _INFERRED_TICK_TOLERANCE
    # Two far-apart constants also lie on a lattice, so ask for zeros or for three neighbouring counts.
    neighbours = int((np.rint(steps[1:] / tick) == 1).sum())
    return tick if on_lattice and (has_zeros or neighbours >= 2) else 0.0


def in_step(coarse: Floats, fine: Floats, tick: float, readings_mean: Estimate) -> bool:
    """Say whether spot checks on a fine clock contradict the coarse readings, as when work starts on the tick.

    `coarse` and `fine` are the two readings of each checked call, and `readings_mean` is from all the calls.
    """
    checks = len(fine)
    if checks < _FEWEST_SPOT_CHECKS:
        return False
    # With a random phase, a call of k + p ticks reads k + 1 with probability p.
    phases = (fine / tick) % 1
    surplus = float((coarse - fine).sum()) / tick
    variance = float((phases * (1 - phases)).sum())
    deviation = math.sqrt(variance + abs(surplus) * _SURPLUS_VARIANCE)
    surplus_by_chance = 1 - float(special.ndtri(_IN_STEP_TAIL)) * deviation
    if abs(surplus) > surplus_by_chance:
        return abs(surplus) * tick > _SMALLEST_PAIRED_BIAS * float(fine.sum())
    # The checks may be too few for that test to tell, so compare their mean with that of all the readings.
    reach = -float(special.stdtrit(checks - 1, _IN_STEP_TAIL)) * float(fine.std(ddof=1)) / math.sqrt(checks)
    centre = float(fine.mean())
    gap = abs(centre - readings_mean.value)
    nearer_limit = readings_mean.high if centre > readings_mean.value else readings_mean.low
    own_reach = _UNPAIRED_CAUTION * abs(nearer_limit - readings_mean.value)
    return gap > math.hypot(reach, own_reach) and gap > _SMALLEST_UNPAIRED_BIAS * centre
