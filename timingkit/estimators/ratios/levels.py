"""Many versions' times relative to the first one's, from ratios between pairs of them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from timingkit.estimators.ratios.paired import LAYOUT
from timingkit.model import reasons
from timingkit.model.estimate import Estimate, distrusted

# The `history` study sets these. Until launches show their own spread, it is taken to be a noisy machine's.
_USUAL_DEVIATION = 0.03
_WEIGHT_OF_THE_USUAL = 2  # degrees of freedom
_WEIGHT_OF_THE_POOL = 4
_TRUSTED_FREEDOM = 4


class LogRatio(NamedTuple):
    """The mean of some launches' log ratios, with its standard error."""

    value: float
    error: float
    launches: int


class Noise:
    """How far one benchmark's launches scatter. `groups` has the log ratios of each pair of versions."""

    def __init__(self, groups: Sequence[Sequence[float]]) -> None:
        self.freedom = sum(len(each) - 1 for each in groups)
        squares = sum(map(_squares, groups)) + _WEIGHT_OF_THE_USUAL * _USUAL_DEVIATION**2
        self._variance = squares / (self.freedom + _WEIGHT_OF_THE_USUAL)

    def mean_of(self, logs: Sequence[float]) -> LogRatio:
        """A few launches borrow the others' spread. Their own still counts, so that an outlier widens the error."""
        count = len(logs)
        variance = (_squares(logs) + _WEIGHT_OF_THE_POOL * self._variance) / (count - 1 + _WEIGHT_OF_THE_POOL)
        return LogRatio(sum(logs) / count, math.hypot(math.sqrt(variance / count), LAYOUT / 2), count)


def _squares(values: Sequence[float]) -> float:
    mean = sum(values) / len(values)
    return sum((each - mean) ** 2 for each in values)


def levels(ratios: Mapping[tuple[int, int], LogRatio], freedom: int, confidence_level: float) -> dict[int, Estimate]:
    """Fit every version that a chain of ratios ties to the lowest-numbered one, by weighted least squares.

    Errors add up along a chain, and each ratio that spans several links takes some of that away again.
    """
    if not ratios:
        return {}
    versions = _tied_to_the_first(list(ratios))
    index = {version: number for number, version in enumerate(versions)}
    information = np.zeros((len(versions), len(versions)))
    pulls = np.zeros(len(versions))
    for (before, after), ratio in ratios.items():
        if before in index:
            ends = [index[before], index[after]]
            information[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / ratio.error**2
            pulls[ends] += np.array([-1, 1]) * ratio.value / ratio.error**2
    covariance = np.linalg.inv(information[1:, 1:])
    logs = [0.0, *(covariance @ pulls[1:]).tolist()]
    quantile = special.stdtrit(freedom + _WEIGHT_OF_THE_USUAL, (1 + confidence_level) / 2)
    reaches = [0.0, *(quantile * np.sqrt(np.diag(covariance))).tolist()]

    launches = sum(each.launches for each in ratios.values())
    method = f"least squares over {launches:,} pairs of processes"
    fitted = {}
    for version, log, reach in zip(versions, logs, reaches, strict=True):
        value, low, high = math.exp(log), math.exp(log - reach), math.exp(log + reach)
        level = Estimate(value, low, high, confidence_level, method, launches, float(launches), reliable=True)
        fitted[version] = level if freedom >= _TRUSTED_FREEDOM else distrusted(level, reasons.FEW_PAIRS(pairs=launches))
    return fitted


def _tied_to_the_first(pairs: Sequence[tuple[int, int]]) -> list[int]:
    neighbours: dict[int, list[int]] = {}
    for before, after in pairs:
        neighbours.setdefault(before, []).append(after)
        neighbours.setdefault(after, []).append(before)
    tied = {min(neighbours)}
    waiting = list(tied)
    while waiting:
        found = set(neighbours[waiting.pop()]) - tied
        tied |= found
        waiting += found
    return sorted(tied)
