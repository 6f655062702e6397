"""A series too long to hold, as all that the estimators need of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from timingkit.estimators.checks import Floats

# This bounds the cost of everything after the first pass.
MAX_BATCHES = 4096

# The rest are set by judgement.
# A level stands in for a quantile if their shares are this near in log odds.
_NEAR_LEVEL_LOG_ODDS = 1.2
# The sample's own share above a value is used only if it has this many values on each side.
_FEWEST_BEYOND = 20
# A series is constant if its range is under this share of its size.
_ROUNDING_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Condensed:
    """`batches` has the means of equal runs of neighbours, and `sample` has evenly spaced values.

    Each of `levels` is the series of whether a value is above a threshold. `logs` has the batches of the values'
    logarithms. The methods are named as an array's are.
    """

    batches: Floats
    n: int
    variance: float
    lowest: float
    highest: float
    sample: Floats
    levels: tuple[Condensed, ...] = ()
    logs: Floats | None = None
    dtype = np.dtype(float)

    @classmethod
    def of_flags(cls, batches: Floats, n: int) -> Condensed:
        share = float(batches.mean())
        all_set = round(share * n) == n
        any_set = share > 0
        return cls(batches, n, share * (1 - share), lowest=float(all_set), highest=float(any_set), sample=batches)

    @classmethod
    def of_sample(cls, batches: Floats, n: int, sample: Floats, logs: Floats | None = None) -> Condensed:
        """The spread and the extremes come from the sample, so they are not exact."""
        both = np.concatenate([batches, sample])
        sample_variance = float(sample.var()) if len(sample) else 0.0
        variance = max(sample_variance, float(batches.var()))
        is_constant = len(sample) > 0 and np.ptp(both) < _ROUNDING_SHARE * np.abs(both).max()
        extremes = sample if is_constant else both
        return cls(batches, n, variance, float(extremes.min()), float(extremes.max()), sample, logs=logs)

    @classmethod
    def of(cls, values: NDArray[Any]) -> Condensed:
        """Each value is a batch of its own."""
        values = np.asarray(values, float)
        return cls(values, len(values), float(values.var()), float(values.min()), float(values.max()), values)

    @classmethod
    def end_to_end(cls, parts: Sequence[Condensed]) -> Condensed:
        n = sum(map(len, parts))
        batches = _regrouped([(each.batches, each.n) for each in parts])
        mean = float(batches.mean())
        squares = sum(each.n * (each.variance + (each.mean() - mean) ** 2) for each in parts)
        # Every part's sample is thinned to the spacing of the sparsest.
        spacing = max(each.n / max(len(each.sample), 1) for each in parts)
        samples = [each.sample[:: max(round(spacing * len(each.sample) / each.n), 1)] for each in parts]
        logs = [(each.logs, each.n) for each in parts if each.logs is not None]
        levels_of_all = zip(*(each.levels for each in parts), strict=False)
        return cls(
            batches=batches,
            n=n,
            variance=squares / n,
            lowest=min(each.lowest for each in parts),
            highest=max(each.highest for each in parts),
            sample=np.concatenate(samples),
            levels=tuple(map(cls.end_to_end, levels_of_all)),
            logs=_regrouped(logs) if len(logs) == len(parts) else None,
        )

    def __len__(self) -> int:
        return self.n

    def mean(self) -> float:
        return float(self.batches.mean())

    def sum(self) -> float:
        """This counts the flags that are set, in a series of flags."""
        return round(self.mean() * self.n)

    def var(self) -> float:
        return self.variance

    def std(self) -> float:
        return math.sqrt(self.variance)

    def min(self) -> float:
        return self.lowest

    def max(self) -> float:
        return self.highest

    def any(self) -> bool:
        return bool(self.lowest or self.highest)

    def all(self) -> bool:
        return self.lowest > 0

    def __getitem__(self, first: slice) -> Condensed:
        """Only a beginning can be asked for."""
        batches = self.batches[: math.ceil(len(self.batches) * first.stop / self.n)]
        sample = self.sample[: math.ceil(len(self.sample) * first.stop / self.n)]
        logs = None if self.logs is None else self.logs[: len(batches)]
        return Condensed.of_sample(batches, int(first.stop), sample, logs)

    def __add__(self, other: Any) -> Condensed:
        return Condensed.of_sample(self.batches + other.batches, self.n, self.sample + other.sample)

    def __sub__(self, other: Condensed) -> Condensed:
        return self + other * -1.0

    def __mul__(self, factor: float) -> Condensed:
        lowest, highest = sorted([self.lowest * factor, self.highest * factor])
        return Condensed(
            self.batches * factor, self.n, self.variance * factor**2, lowest, highest, self.sample * factor
        )

    def above(self, value: float, q: float) -> Condensed:
        """Give a series with about the memory of whether each value is above the quantile `q`, which is `value`."""
        flags = self.sample > value if value < self.highest else self.sample >= value
        beyond = flags.sum()
        share = float(flags.mean()) if _FEWEST_BEYOND <= beyond <= len(flags) - _FEWEST_BEYOND else 1 - q
        if levels := [each for each in self.levels if 0 < each.mean() < 1]:
            distances = special.logit([each.mean() for each in levels]) - special.logit(share)
            has_near_level = np.abs(distances).min() <= _NEAR_LEVEL_LOG_ODDS
            is_past_levels_and_sample = distances.min() > 0 and beyond < _FEWEST_BEYOND
            if has_near_level or is_past_levels_and_sample:
                return levels[int(np.abs(distances).argmin())]
        # The sample's flags are noisier than a level's, and so they err on the side of caution.
        batches = _regrouped([(flags.astype(float), self.n)])
        return Condensed.of_flags(batches, self.n)


def _regrouped(parts: Sequence[tuple[Floats, int]]) -> Floats:
    """Each part is some batches, and how many values they stand for."""
    counts = np.concatenate([np.full(len(batches), n / len(batches)) for batches, n in parts])
    count = int(min(MAX_BATCHES, round(counts.sum() / counts.max())))
    sums = np.concatenate([batches for batches, _ in parts]) * counts
    return equal_batches(counts, sums, count)


def equal_batches(counts: Floats, sums: Floats, count: int) -> Floats:
    """Give the means of equal runs, from the counts and sums of unequal ones."""
    ranks = np.concatenate([[0.0], np.cumsum(counts)])
    running_sums = np.concatenate([[0.0], np.cumsum(sums)])
    edges = np.linspace(0, ranks[-1], count + 1)
    batch_sums = np.diff(np.interp(edges, ranks, running_sums))
    return np.asarray(batch_sums * count / ranks[-1])
