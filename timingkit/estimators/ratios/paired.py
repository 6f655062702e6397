"""The ratio of two sides' times, from turns that they took close together, so that wander hits both alike."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from timingkit.estimators.checks import Floats
from timingkit.model import reasons
from timingkit.model.estimate import Estimate, distrusted, unknown

RARE = 60  # a slowdown in one call of this many must be seen
FEWEST_CALLS = 3 * RARE  # which it is in 95% of runs of this many calls, even if it comes at random
# Set by the `bench` and `revisions` studies.
LAYOUT = 0.004  # by how much two copies of one function differ, through where each lies in memory
_BLOCKS = 30
# the first and last, of a side's time
_STALL = 0.0015
_MOST_STALLS = 6
_ROUNDS_PER_STALL = 150
_MOST_STALLED = 0.03
_FEWEST_TO_SHARPEN = 60
_WIDEST_TO_SHARPEN = 0.025
# By judgement.
_FEWEST_PAIRS = 3
_TRUSTED_PAIRS = 5
_DISAGREEMENT = 1e-3
_EVEN_LOOKS = 6
_SHARE_OF_A_LOOK = 1 / 12


class Looks:
    """Shares out the chance of error among looks at growing data. The last gets what is left: over 40% of it."""

    def __init__(self, error: float) -> None:
        self._error = error
        self._left = error
        self._count = 0

    def early(self) -> float:
        self._count += 1
        spent = self._error * _SHARE_OF_A_LOOK / 2.0 ** max(self._count - _EVEN_LOOKS, 0)
        self._left -= spent
        return spent

    def last(self) -> float:
        return self._left


class Paired(NamedTuple):
    """`times` has a row for each pair that counts, with the baseline first. `whole` is the ratio with the stalls."""

    ratio: Estimate
    times: Floats
    stalls: int = 0
    whole: float = math.nan


def as_table(values: Sequence[float], sides: int) -> Floats:
    return np.array(values, float).reshape(-1, sides)


def of_rounds(wall: Floats, own: Floats, error: float, margin: float) -> Paired:
    """The ratio of totals, which unlike a median or a trimmed mean sees a slowdown that sits in a few calls."""
    # A side that keeps the cores busy with its own threads waits for a core through its own fault.
    by_wall = _of_totals(wall, _DISAGREEMENT)
    is_alike = by_wall.low <= _of_totals(own, error).value <= by_wall.high
    times = own if is_alike else wall
    whole = _of_totals(times, error)
    stalled = _stalls(times)
    if stalled.any():
        calm = _of_totals(times[~stalled], error)
        if not calm.high <= 1 + margin < whole.value:  # no pass may rest on what was left out
            return Paired(_sharpened(calm, times[~stalled]), times[~stalled], int(stalled.sum()), whole.value)
    return Paired(_sharpened(whole, times), times)


def _sharpened(totals: Estimate, times: Floats) -> Estimate:
    """Interrupts blur totals far more than they do a typical pair. Where the two agree closely on a change, the
    typical pair sets the limit that is nearer to no change. The far limit, which rules a change out, stays."""
    if len(times) < _FEWEST_TO_SHARPEN or not totals.high <= totals.value * (1 + _WIDEST_TO_SHARPEN):
        return totals
    typical = _of_typical_pair(times, 1 - totals.confidence_level)
    if not totals.low <= typical.value <= totals.high:
        return totals
    if min(typical.low, totals.value) > 1:
        return dataclasses.replace(totals, low=max(totals.low, min(typical.low, totals.value / (1 + LAYOUT))))
    if max(typical.high, totals.value) < 1:
        return dataclasses.replace(totals, high=min(totals.high, max(typical.high, totals.value * (1 + LAYOUT))))
    return totals


def _of_typical_pair(times: Floats, error: float) -> Estimate:
    """Huber's estimate on the log scale, in one step from the median."""
    logs = np.log(np.maximum(times, 1e-12)) @ np.array([-1.0, 1.0])
    median = float(np.median(logs))
    reach = float(np.median(np.abs(logs - median)))
    pulls = np.clip(logs - median, -reach, reach) / np.mean(np.abs(logs - median) <= reach)
    blocks = np.array([each.mean() for each in np.array_split(pulls, _BLOCKS)])
    deviation = float(blocks.std(ddof=1)) / math.sqrt(_BLOCKS)
    return _estimate(math.exp(median + pulls.mean()), deviation, _BLOCKS, error, len(times), "typical pair")


def _stalls(times: Floats) -> np.typing.NDArray[np.bool_]:
    """A hypervisor can stop the machine unseen. Pauses are put down to that only if they are very few, and small."""
    shares = times / np.maximum(times.sum(axis=0), 1e-300)
    gaps = np.abs(shares[:, 1] - shares[:, 0])
    stalled = gaps > max(_STALL, 10 * float(np.median(gaps)))
    are_few = stalled.sum() <= min(_MOST_STALLS, len(times) / _ROUNDS_PER_STALL)
    return np.asarray(stalled & (are_few and gaps[stalled].sum() <= _MOST_STALLED))


def _of_totals(times: Floats, error: float) -> Estimate:
    """The jackknife over blocks of neighbouring pairs."""
    n = len(times)
    totals = times.sum(axis=0)
    count = min(n, _BLOCKS)
    others = totals - np.add.reduceat(times, np.arange(count) * n // count)
    value = float(totals[1] / totals[0]) if totals.all() else math.nan
    if n < _FEWEST_PAIRS or not (others > 0).all():
        return unknown(value, n, 1 - error, reasons.FEW_PAIRS(pairs=n))
    deviation = float(np.log(others[:, 1] / others[:, 0]).std()) * math.sqrt(count - 1)
    return _estimate(value, deviation, count, error, n, f"ratio of totals over {n:,} pairs of turns")


def of_launches(times: Floats, error: float) -> Paired:
    """Two processes differ by themselves, so each pair of them counts once. `times` has each one's mean."""
    n = len(times)
    logs = np.log(times[:, 1] / times[:, 0])
    if n < _FEWEST_PAIRS:
        return Paired(unknown(math.exp(logs.mean()), n, 1 - error, reasons.FEW_PAIRS(pairs=n)), times)
    deviation = float(logs.std(ddof=1)) / math.sqrt(n)
    method = f"Student's t over {n} pairs of processes"
    return Paired(_estimate(math.exp(logs.mean()), deviation, n, error, n, method), times)


def _estimate(value: float, deviation: float, count: int, error: float, n: int, method: str) -> Estimate:
    reach = min(math.hypot(float(special.stdtrit(count - 1, error / 2)) * deviation, LAYOUT), 100)
    estimate = Estimate(value, value / math.exp(reach), value * math.exp(reach), 1 - error, method, n, count, True)
    return estimate if n >= _TRUSTED_PAIRS else distrusted(estimate, reasons.FEW_PAIRS(pairs=n))
