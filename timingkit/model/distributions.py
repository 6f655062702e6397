"""Think-time distributions: our own light one, and the little that is needed of SciPy's."""

from __future__ import annotations

import math
import os
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from timingkit.model.errors import InputError, non_negative

_random = random.Random()  # not the shared generator, whose sequence belongs to the program
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_random.seed)


class Distribution(Protocol):
    """`tk.exponential(...)`, or a frozen SciPy distribution."""

    def mean(self) -> Any: ...


@dataclass(frozen=True)
class Exponential:
    scale: float

    def mean(self) -> float:
        return self.scale

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        if size is None and random_state is None:
            return _random.expovariate(1) * self.scale
        import numpy as np

        return np.random.default_rng(random_state).exponential(self.scale, size)


def exponential(mean: float) -> Exponential:
    """Exponentially distributed times with this mean, in seconds."""
    return Exponential(non_negative(mean, "The mean"))


def sampler(time: Any, what: str = "A think time") -> tuple[Callable[[], float], float | None]:
    """A function that draws one time, and the true mean of its draws where that is known."""
    draw = getattr(time, "rvs", None) or getattr(time, "sample", None)
    if draw is None:
        seconds = non_negative(time, f"{what} (seconds, or a distribution such as tk.exponential(0.5))")
        return lambda: seconds, None  # a number may be the caller's own random draw, so its mean is unknown
    try:
        mean = float(time.mean())
    except (TypeError, AttributeError):
        raise InputError(f"{what} needs a distribution with its parameters given, such as expon(scale=0.5).") from None
    # Negative draws become zero, which moves the mean.
    known = math.isfinite(mean) and (not hasattr(time, "support") or time.support()[0] >= 0)
    return lambda: max(0.0, float(draw())), mean if known else None
