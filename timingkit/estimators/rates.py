"""Throughput and error rate, allowing for bursts."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from timingkit.estimators import series
from timingkit.estimators.checks import Floats, Options
from timingkit.estimators.correlation import cut_into_blocks
from timingkit.estimators.estimate import Estimate, inverted, rescaled, unknown

_TRUSTED_TRIALS = 50
_TRUSTED_BURSTS = 10


def throughput(times: Floats, options: Options, time_tick: float = 0.0) -> Estimate:
    """Events per second, from their sorted times. `time_tick` is the step to which the times were rounded."""
    n, level = len(times), options.confidence_level
    span = float(times[-1] - times[0]) if n else 0.0
    if span <= 0:
        return unknown(math.nan, n, level, "A rate needs events at two or more different times.")
    if time_tick > span / n:
        return _rounded_throughput(times, options, time_tick)
    estimate = inverted(series.mean(np.diff(times), options))
    notes = estimate.notes
    if not estimate.reliable and estimate.n >= _TRUSTED_TRIALS:
        notes = ("Events came in bursts or with long pauses, and too few of those have been seen to fix their rate.",)
    return dataclasses.replace(
        estimate, n=n, method="block bootstrap of the gaps", notes=() if estimate.reliable else notes
    )


def _rounded_throughput(times: Floats, options: Options, tick: float) -> Estimate:
    n = len(times)
    counts = np.bincount(np.rint((times - times[0]) / tick).astype(np.int64)).astype(float)
    why = "The timestamps are rounded, and the run spans too few of their steps."
    if len(counts) < 4:
        return unknown(n / ((len(counts) - 1) * tick), n, options.confidence_level, why)
    # The first and last steps are only partly inside the run.
    estimate = rescaled(series.mean(counts[1:-1], options), 1 / tick)
    return dataclasses.replace(
        estimate,
        n=n,
        method="block bootstrap of counts per timestamp",
        notes=() if estimate.reliable else (why,),
        _n_for_trust=estimate._n_for_trust * n / estimate.n,
    )


def error_rate(failed: NDArray[np.bool_], options: Options) -> Estimate:
    """The share of failures among outcomes in time order."""
    n, failures, level = len(failed), int(failed.sum()), options.confidence_level
    if not n:
        return unknown(math.nan, 0, level, series.too_few(0))
    share, effective_n, trials = failures / n, float(n), float(n)
    if 0 < failures < n:
        blocks = cut_into_blocks(failed)
        effective_n = blocks.effective_n
        # Bursts vary in length, and the longest are the last to be seen.
        bursts = max(effective_n * min(share, 1 - share), 1.0)
        trials = effective_n / (1 + 1.5 * blocks.likeness / math.sqrt(bursts)) ** 2
    low, high = clopper_pearson(share * trials, trials, options.tail)
    shortfall, why = _TRUSTED_TRIALS / effective_n, series.too_few(n, effective_n)
    if effective_n < n / 2 and _TRUSTED_BURSTS / bursts > shortfall:
        shortfall, why = _TRUSTED_BURSTS / bursts, "Failures come in bursts, and too few bursts have been seen."
    notes: tuple[str, ...] = (why,) if shortfall > 1 else ()
    if not failures:
        notes += ("With no failure seen, the limit assumes that failures would come singly and not in bursts.",)
    method = "exact binomial at the effective count"
    return Estimate(share, low, high, level, method, n, effective_n, shortfall <= 1, notes, n * shortfall)


def clopper_pearson(successes: float, trials: float, tail: float) -> tuple[float, float]:
    low = special.betaincinv(successes, trials - successes + 1, tail) if successes > 0 else 0.0
    high = special.betaincinv(successes + 1, trials - successes, 1 - tail) if successes < trials else 1.0
    return float(low), float(high)
