"""Finds a warm-up at the start of a series, and any drift in the rest.

A busy server wanders, so both tests compare a candidate with the wander that the series shows elsewhere.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from timingkit.estimators.checks import Floats
from timingkit.estimators.series.correlation import batch_means, correlation_time

# Set by the `series` study, so that steady series raise a false finding in under 5% of runs.
_STANDARD_ERRORS = 4.3
_BEYOND_LATER_STRETCHES = 1.4
_STEADY_STEPS = 12
_STEADY_STANDARD_ERRORS = 4
# the bar doubles when there are only this many independent values
_WARMUP_CAUTION = 25
_DRIFT_CAUTION = 40
# By judgement; the `changes` study measures what they find.
_FEWEST_VALUES = 20
_LONGEST_SLOW_START = 0.4
_LONGEST_FAST_START = 0.1
_SMALLEST_CHANGE = 0.02
_LOG_OFFSET = 0.25  # of the mean
_MOST_OUTLIERS = 8
_VALUES_PER_OUTLIER = 10
_OUTLIER_FACTOR = 3
_FADING_PARTS = 4  # a cut is lengthened by one part in this many
# no step is looked for in the first or last such part
_STEP_MARGIN_PARTS = 10
_LEAST_STEP_MARGIN = 5
_TREND_PARTS = 5  # a trend is described by the first and last such part


@dataclass(frozen=True)
class Drift:
    before: float
    after: float
    step_at: int | None
    """The position of a sudden shift, or None for a trend."""


def warmup_length(values: Floats) -> int:
    """How many leading values to leave out."""
    if len(values) < _FEWEST_VALUES or not values.any():
        return 0
    length = leading_outliers(values)
    for _ in range(2):  # with the steep part gone, the tail of a fading start may show
        rest = values[length:]
        batches = batch_means(_compressed(rest))
        more = math.ceil(_transient(batches) * len(rest) / len(batches))
        if not more:
            break
        length = min(length + more, len(values) // 2)
    return length


def _compressed(values: Floats) -> Floats:
    """Logarithms, so that single outliers do not decide; offset, so that zeros are harmless."""
    shifted = values + (_LOG_OFFSET * float(values.mean()) or 1.0)
    return np.asarray(np.log(shifted, out=shifted))


def leading_outliers(values: Floats) -> int:
    """First calls that dwarf every later one, as when they import, connect or compile."""
    most = min(len(values) // _VALUES_PER_OUTLIER, _MOST_OUTLIERS)
    later = values[most:]
    threshold = max(_OUTLIER_FACTOR * float(later.max()), 1e-300) if later.any() else math.inf
    slow = np.flatnonzero(values[:most] > threshold)
    return int(slow[-1]) + 1 if len(slow) and slow[0] == 0 else 0


def _transient(batches: Floats) -> int:
    n = len(batches)
    centred = batches - batches[n // 2 :].mean()
    # MSER: cut where the standard error of what is left would be least.
    left = np.arange(n, 0, -1)
    sums = np.cumsum(centred[::-1])[::-1]
    squares = np.cumsum(centred[::-1] ** 2)[::-1]
    longest = int(_LONGEST_SLOW_START * n)
    least_error = int(np.argmin(((squares - sums**2 / left) / left**2)[: longest + 2]))
    # In noisy values MSER will not pay for a long cut, so the likeliest change of level is tried too.
    level_change = 1 + int(np.argmax(_step_gains(batches)))
    for cut in sorted({least_error, level_change}, reverse=True):
        if 0 < cut <= longest and _stands_out(centred, cut):
            return cut + cut // _FADING_PARTS  # both stop while the last of a fading start is still in the noise
    return 0


def _step_gains(values: Floats) -> Floats:
    """The sum of squares that a change of level after each position would explain."""
    sizes = np.arange(1, len(values))
    n = len(values)
    return np.asarray(np.cumsum(values - values.mean())[:-1] ** 2 * n / (sizes * (n - sizes)))


def _stands_out(centred: Floats, cut: int) -> bool:
    rest = centred[cut:] - centred[cut:].mean()
    head = centred[:cut] - centred[cut:].mean()
    excess = float(head.mean())
    if abs(excess) < _SMALLEST_CHANGE or (excess < 0 and cut > _LONGEST_FAST_START * len(centred)):
        return False
    time = correlation_time(rest)
    running = np.concatenate([[0.0], np.cumsum(rest)])
    # The start must stand out from every stretch of the same length later on. A fading one is tried at half length too.
    for length in {cut, (cut + 1) // 2}:
        start = abs(float(head[:length].mean()))
        later = np.abs(running[length:] - running[:-length]) / length
        error = float(rest.std()) * math.sqrt(min(1.0, time / length) + time / len(rest))
        needed = _STANDARD_ERRORS * (1 + _WARMUP_CAUTION * time / len(rest))
        if start > _BEYOND_LATER_STRETCHES * later.max() and start > needed * error:
            return True
    return False


def find_drift(values: Floats) -> Drift | None:
    if len(values) < 2 * _FEWEST_VALUES or not values.any():
        return None
    fine = batch_means(_compressed(values))
    n = len(fine)
    centred = fine - fine.mean()
    position = np.arange(n) - (n - 1) / 2
    trend = position * (position @ centred) / (position @ position)
    gains = _step_gains(fine)
    margin = max(n // _STEP_MARGIN_PARTS, _LEAST_STEP_MARGIN)
    split = margin + int(np.argmax(gains[margin - 1 : n - margin]))
    step = np.where(np.arange(n) < split, centred[:split].mean(), centred[split:].mean())
    is_step = step @ step > trend @ trend
    fitted = step if is_step else trend
    residual = centred - fitted
    time = correlation_time(residual)
    # Fitting takes the slowest wander out of the residual, the more so the fewer independent values there are.
    needed = _STANDARD_ERRORS * (1 + _DRIFT_CAUTION * time / n)
    stands_out = fitted @ fitted > needed**2 * time * residual.var()
    if np.ptp(fitted) < _SMALLEST_CHANGE or not (stands_out or _moves_steadily(values) or _moves_steadily(fine)):
        return None
    at = split * len(values) // n
    part = len(values) // _TREND_PARTS
    early, late = (values[:at], values[at:]) if is_step else (values[:part], values[-part:])
    return Drift(float(early.mean()), float(late.mean()), at if is_step else None)


def _moves_steadily(values: Floats) -> bool:
    """A steep climb bends, and what a straight line leaves of it passes for wander. Its steps still all go one way."""
    steps = np.diff(batch_means(values, _STEADY_STEPS + 1))
    return bool(abs(steps.mean()) > _STEADY_STANDARD_ERRORS * steps.std(ddof=1) / math.sqrt(len(steps)))
