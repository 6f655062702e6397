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

# Set by the `ticks` study.
_TRUSTED_READINGS = 20
_WALD_TRUSTED_ODD_READINGS = 40
_CORRELATED = 1.5  # values to each effective one, beyond which the series interval joins in
# By judgement; tests/recording/test_clocks.py tries them on the real coarse clock.
_IN_STEP_TAIL = 0.001
_FEWEST_SPOT_CHECKS = 3
# as shares of the fine mean, for the paired test and the unpaired one
_SMALLEST_BIAS = 0.02
_SMALLEST_GAP = 0.05
_SURPLUS_VARIANCE = 1 / 3  # for each surplus tick, since a sum of rare events has a longer tail than the normal
_UNPAIRED_CAUTION = 1.3
# By judgement: what counts as a lattice of ticks.
# a stated tick may be slightly wrong
_OFF_LATTICE = 0.1
_OFF_LATTICE_PER_TICK = 0.005
_MOST_OFF_LATTICE = 0.1
_NEGLIGIBLE_TICK = 1e-3  # of the mean
_LATTICE_SAMPLE = 10_000
_ROUNDING_NOISE = 1e-4  # of the 99th percentile
_VALUES_PER_LEVEL = 5
_ON_LATTICE = 0.01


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
    off_lattice = np.abs(values / tick - np.rint(values / tick)) > _OFF_LATTICE + _OFF_LATTICE_PER_TICK * values / tick
    if off_lattice.mean() > _MOST_OFF_LATTICE or 0 < values.max() < tick / 2:
        example = values[off_lattice][0] if off_lattice.any() else values.max()
        raise InputError(
            f"The reading {example:g} is not a whole number of ticks of {tick:g}. Give both in seconds; "
            "for readings from a fine clock, use tk.mean_ci."
        )
    return with_advice(_wald(values, tick, options) if method == "wald" else mean(values, tick, options))


def sample_size(duration: float, tick: float, *, tolerance: float = 0.1, confidence_level: float = 0.95) -> int:
    """How many readings give work of about this duration to within ±`tolerance` of itself."""
    ticks = positive(duration, "duration") / positive(tick, "tick")
    allowed_error = fraction(tolerance, "tolerance", "0.1 for ±10%") * ticks
    tail = Options(confidence_level).tail
    p = ticks % 1
    if not 1e-100 < ticks < 1e100:
        raise InputError("duration and tick are too far apart. Give both in seconds.")
    chan = float(special.ndtri(tail)) ** 2 * p * (1 - p) / allowed_error**2
    # Chan's count falls to zero at a whole number of ticks, yet n equal readings only rule out a share -log(tail)/n.
    return math.ceil(max(chan, -math.log(tail) / allowed_error))


def _wald(values: Floats, tick: float, options: Options) -> Estimate:
    n = len(values)
    value = float(values.mean())
    counts = np.rint(values / tick)
    reach = -float(special.ndtri(options.tail)) * tick * float(counts.std()) / math.sqrt(n)
    reliable = bool((counts != np.median(counts)).sum() >= _WALD_TRUSTED_ODD_READINGS)
    wald = Estimate(value, value - reach, value + reach, options.confidence_level, "Wald", n, n, reliable=True)
    return wald if reliable else distrusted(wald, reasons.WALD_TOO_NARROW())


def mean(values: Values, tick: float, options: Options) -> Estimate:
    n = len(values)
    counts = in_ticks(values, tick)
    fewest = float(round(counts.min()))
    most = float(round(counts.max()))
    average = float(counts.mean())
    as_series = intervals.mean(values, options)
    correlated = as_series.effective_n < n / _CORRELATED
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
    """A quantile of the Dirichlet-weighted mean, with one more reading at `extra`, by a beta of equal moments.

    For two tick values this is exactly Clopper and Pearson's limit.
    """
    total = trials + 1
    centre = (trials * average + extra) / total
    spread = (trials * (variance + (average - centre) ** 2) + (extra - centre) ** 2) / total / (total + 1)
    if spread <= 0:
        return centre
    width = bounds[1] - bounds[0]
    share = (centre - bounds[0]) / width
    size = share * (1 - share) * width**2 / spread - 1
    return bounds[0] + width * float(special.betaincinv(share * size, (1 - share) * size, probability))


def blurred(quantile: Estimate, tick: float) -> Estimate:
    """A quantile of readings, widened by the tick: each reading is within one tick of the true duration."""
    low = max(quantile.low - tick, 0.0)
    high = quantile.high + tick
    # No work takes no time, so a quantile that read zero is given as the middle of the first tick.
    value = quantile.value or tick / 2
    return dataclasses.replace(quantile, value=value, low=low, high=high, method="order statistics, widened by a tick")


def range_of_total(total: float, count: int, tick: float, tail: float) -> tuple[float, float]:
    """Where the true time of these very calls lies. Each reading is off by under a tick, and by nothing on average."""
    if 2 * (ticks := round(total / tick)) <= count:  # no chances of a tick vary more in their sum than equal ones
        low, high = clopper_pearson(ticks, count, tail)
        return min(low * count * tick, total), max(high * count * tick, total)
    reach = tick * min(count, 0.5 - float(special.ndtri(tail)) * math.sqrt(count) / 2)
    return max(total - reach, 0.0), total + reach


def matters(values: Values, tick: float) -> bool:
    return tick > 0 and len(values) > 0 and (tick > _NEGLIGIBLE_TICK * float(values.mean()) or not values.any())


def inferred_tick(ordered: Floats) -> float:
    """The step of sorted values that all lie on a coarse lattice, or 0 if they do not."""
    if len(ordered) < _TRUSTED_READINGS:
        return 0.0
    sample = ordered[:: max(1, len(ordered) // _LATTICE_SAMPLE)]
    steps = np.diff(sample, prepend=0.0)
    steps = steps[steps > _ROUNDING_NOISE * sample[len(sample) * 99 // 100]]
    if not 2 <= len(steps) + (sample[0] == 0) <= len(sample) / _VALUES_PER_LEVEL or not len(steps):
        return 0.0
    tick = float(steps.min())
    counts = sample / tick
    on_lattice = np.abs(counts - np.rint(counts)).max() < _ON_LATTICE
    # Two far-apart constants also lie on a lattice, so ask for zeros or for three neighbouring counts.
    neighbours = int((np.rint(steps[1:] / tick) == 1).sum())
    return tick if on_lattice and (sample[0] == 0 or neighbours >= 2) else 0.0


def in_step(coarse: Floats, fine: Floats, tick: float, readings_mean: Estimate) -> bool:
    """Whether spot checks on a fine clock contradict the coarse readings, as when work starts on the tick.

    `coarse` and `fine` are the two readings of each checked call, and `readings_mean` is from all the calls.
    """
    checks = len(fine)
    if checks < _FEWEST_SPOT_CHECKS:
        return False
    # With a random phase, a call of k + p ticks reads k + 1 with probability p.
    phases = (fine / tick) % 1
    surplus = float((coarse - fine).sum()) / tick
    variance = float((phases * (1 - phases)).sum())
    if abs(surplus) > 1 - float(special.ndtri(_IN_STEP_TAIL)) * math.sqrt(variance + abs(surplus) * _SURPLUS_VARIANCE):
        return abs(surplus) * tick > _SMALLEST_BIAS * float(fine.sum())
    # Too few checks for that test to tell: compare their mean with that of all the readings.
    reach = -float(special.stdtrit(checks - 1, _IN_STEP_TAIL)) * float(fine.std(ddof=1)) / math.sqrt(checks)
    centre = float(fine.mean())
    gap = abs(centre - readings_mean.value)
    own_reach = _UNPAIRED_CAUTION * abs(
        (readings_mean.high if centre > readings_mean.value else readings_mean.low) - readings_mean.value
    )
    return gap > math.hypot(reach, own_reach) and gap > _SMALLEST_GAP * centre
