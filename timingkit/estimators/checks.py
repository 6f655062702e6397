"""Checks on the arrays and options that estimators take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from timingkit.model.errors import InputError, flag, fraction, whole

Floats: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
DEFAULT_RESAMPLES = 1999
FEWEST_RESAMPLES = 19
# Durations below this can be squared and summed without overflow.
_LONGEST_DURATION = 1e100


@dataclass(frozen=True)
class Options:
    confidence_level: float = 0.95
    n_resamples: int = DEFAULT_RESAMPLES
    rng: Seed = None
    assume_steady: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence_level", fraction(self.confidence_level, "confidence_level"))
        whole(self.n_resamples, "n_resamples", FEWEST_RESAMPLES)
        flag(self.assume_steady, "assume_steady")
        if self.rng is not None:
            generator(self.rng)

    @property
    def tail(self) -> float:
        return (1 - self.confidence_level) / 2


def generator(rng: Seed) -> np.random.Generator:
    """With no `rng` the seed is fixed, so that the same data gives the same answer."""
    try:
        return np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a seed (a whole number, zero or more) or a NumPy Generator, not {rng!r}."
        ) from None


def evenly_spread(count: int) -> Floats:
    """Give numbers between 0 and 1 that are spread evenly in any stretch of them, by steps of the golden ratio."""
    return np.asarray((0.5 + np.arange(count) * (5**0.5 - 1) / 2) % 1, float)


def durations(values: Any, what: str) -> Floats:
    """Give a one-dimensional array of finite numbers, none negative. It may be empty."""
    try:
        array = np.asarray(values if hasattr(values, "__len__") else list(values))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a flat sequence of numbers, but is {type(values).__name__}.") from None
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    if array.dtype.kind not in "biuf":
        for position, item in enumerate(array.ravel().tolist()):
            if isinstance(item, str | bytes | complex) or not hasattr(item, "__float__"):
                raise InputError(
                    f"{what} must hold only numbers, but position {position} has {item!r}. Convert it to seconds."
                )
    if array.ndim != 1:
        raise InputError(f"{what} must be one-dimensional, but has shape {array.shape}. Pass one series at a time.")
    array = array.astype(float, copy=False)
    if array.size and not (array.min() >= 0 and array.max() < _LONGEST_DURATION):
        is_valid = (array >= 0) & (array < _LONGEST_DURATION)
        position = int(np.argmin(is_valid))
        raise InputError(
            f"{what} has {array[position]} at position {position}. Durations must be finite and not negative: "
            "drop that value, or check how it was computed."
        )
    return array


def some_durations(values: Any, what: str) -> Floats:
    array = durations(values, what)
    if not array.size:
        raise InputError(f"{what} is empty. Pass at least one value.")
    return array
