"""Times drawn in bulk from a number or a distribution."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from timingkit.estimators.checks import Floats
from timingkit.model.distributions import Exponential, sampler
from timingkit.model.errors import InputError

# At least this many are drawn at once, since each call to a distribution is slow.
_POOL_SIZE = 1 << 14


class Draws:
    """A call gives as many times as it asks for. `what` names the argument in an error's message."""

    def __init__(self, time: Any, what: str, rng: np.random.Generator) -> None:
        # This refuses what is neither a number nor a distribution.
        sampler(time, what)
        self._time = time
        self._rng = rng
        self._pool = np.empty(0)
        self.is_constant = not hasattr(time, "rvs") and not hasattr(time, "sample")
        self.is_exponential = isinstance(time, Exponential)
        self.mean = float(time if self.is_constant else time.mean())
        if not math.isfinite(self.mean) or (hasattr(time, "support") and time.support()[0] < 0):
            raise InputError(f"{what} needs a distribution with a finite mean and no negative values.")

    def __call__(self, count: int) -> Floats:
        if count > len(self._pool):
            self._pool = np.concatenate([self._pool, self._fresh(max(count, _POOL_SIZE))])
        drawn = self._pool[:count]
        self._pool = self._pool[count:]
        return drawn

    def _fresh(self, count: int) -> Floats:
        if self.is_constant:
            return np.full(count, self.mean)
        if hasattr(self._time, "rvs"):
            return np.asarray(self._time.rvs(size=count, random_state=self._rng), float)
        return np.asarray(self._time.sample(count, rng=self._rng), float)
