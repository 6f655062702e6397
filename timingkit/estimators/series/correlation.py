"""How many neighbouring values of a series it takes to make one independent value."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.sketches.condensed import MAX_BATCHES
from timingkit.estimators.sketches.values import Values, finest_means

# The `series` study set these.
_FEWEST_BATCHES = 32
_COARSENING = 4
# Coarser batches are believed only if their neighbours are correlated by this many standard errors.
_ALIKE_STANDARD_ERRORS = 2.5
_BLOCK_COUNTS = (10, 100)
_CORRELATION_TIMES_PER_BLOCK = 8
# Blocks are cut starting at this many offsets, with the end of the series joined to its start.
_SHIFTS = 4

_FEWEST_FOR_CORRELATION = 4
# A variance up to this share of a value's square is only rounding.
_ROUNDING_VARIANCE = 1e-24


def batch_means(values: Values, count: int = MAX_BATCHES) -> Floats:
    """Give the means of `count` runs of neighbours, as equal in length as they can be."""
    values = finest_means(values)
    if len(values) <= count:
        return np.asarray(values, float)
    starts, lengths = _batch_starts_and_lengths(len(values), count)
    # Centred sums are divided by the common length, so that a batch one value longer does not count for less.
    sums = np.add.reduceat(values, starts, dtype=float)
    mean = sums.sum() / len(values)
    return np.asarray(mean + (sums - mean * lengths) * (count / len(values)))


@functools.lru_cache(maxsize=64)
def _batch_starts_and_lengths(length: int, count: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    edges = np.arange(count + 1) * length // count
    return edges[:-1], np.diff(edges)


def geyer_time(values: Floats) -> float:
    """Give the integrated autocorrelation time, by Geyer's initial monotone sequence. Independent values have 1."""
    n = len(values)
    padded_length = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(values - values.mean(), padded_length)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[: n - n % 2]
    if n < _FEWEST_FOR_CORRELATION or covariance[0] <= _ROUNDING_VARIANCE * n * values[0] ** 2:
        return 1.0
    pairs = np.minimum.accumulate((covariance[::2] + covariance[1::2]) / covariance[0])
    return max(1.0, 2 * float(pairs[pairs > 0].sum()) - 1)


def correlation_time(batches: Floats) -> float:
    """Try `geyer_time` on coarser batches too, where a faint slow wander shows through the fast noise."""
    time = geyer_time(batches)
    variance = batches.var()
    coarse = batches
    while variance > 0 and len(coarse) >= _COARSENING * _FEWEST_BATCHES:
        coarse = batch_means(coarse, len(coarse) // _COARSENING)
        centred = coarse - coarse.mean()
        alike = centred[1:] @ centred[:-1] > _ALIKE_STANDARD_ERRORS * (centred @ centred) / np.sqrt(len(coarse))
        if alike:
            variance_share = float(coarse.var() / variance)
            coarse_time = geyer_time(coarse) * variance_share * len(batches) / len(coarse)
            time = max(time, coarse_time)
    return time


@dataclass(frozen=True)
class Blocks:
    """A series cut into blocks long enough to be nearly independent."""

    means: Floats
    """There is one row for each offset at which the cutting starts."""
    n: int
    effective_n: float
    independent: float
    """This is like `effective_n`, but fast noise that hides a slow wander does not raise it."""
    skewness: float

    @property
    def likeness(self) -> float:
        """This runs from 0 for independent values to 1 for strongly correlated ones."""
        return 1 - self.effective_n / self.n

    @property
    def count(self) -> int:
        return int(self.means.shape[1])

    @functools.cached_property
    def standard_error(self) -> float:
        return math.sqrt(float(self.means.var(axis=1, ddof=1).mean()) / self.count)

    @property
    def skewness_of_mean(self) -> float:
        return _skewness(self.means) / math.sqrt(self.count)


def cut_into_blocks(values: Values, count: int | None = None) -> Blocks:
    batches = batch_means(values)
    time = correlation_time(batches)
    if count is None:
        block_length = 1 + _CORRELATION_TIMES_PER_BLOCK * (time - 1)
        count = int(np.clip(len(batches) / block_length, *_BLOCK_COUNTS))
    count = min(count, len(batches))
    shifts = sorted({shift * len(batches) // (count * _SHIFTS) for shift in range(_SHIFTS)})
    circle = np.concatenate([batches, batches])
    means = np.array([batch_means(circle[shift : shift + len(batches)], count) for shift in shifts])
    independent = max(len(batches) / time, 1.0)
    batch_variance = float(batches.var())
    share = float(batches.mean())
    variance = share * (1 - share) if values.dtype == bool else float(values.var())
    effective_n = min(len(values), independent * variance / batch_variance) if batch_variance else len(values)
    return Blocks(means, len(values), max(effective_n, 1.0), min(independent, effective_n), _skewness(batches))


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    spread = float(centred.std())
    if not spread:
        return 0.0
    scores = centred / spread
    return float((scores * scores * scores).mean())
