"""Logarithms of durations, which a sketch must sum as it goes, since they cannot be had from it later."""

from __future__ import annotations

import numpy as np

from timingkit.estimators.checks import Floats

LOG_OFFSET = 1e-3
"""The share of the level that is added to each value, so that a zero has a logarithm."""


def log_offset(values: Floats, tick: float) -> float:
    return max(LOG_OFFSET * float(values.mean()), tick, 1e-15)


def logs_of(values: Floats, offset: float) -> Floats:
    shifted = values + offset
    return np.asarray(np.log(shifted, out=shifted))
