"""Logarithms of durations, which a sketch must sum as it goes, since they cannot be had from it later."""

from __future__ import annotations

import numpy as np

from timingkit.estimators.checks import Floats

LOG_OFFSET = 1e-3
"""This share of the level is added to each value, so that a zero has a logarithm."""
_SMALLEST_OFFSET = 1e-15


def log_offset(values: Floats, tick: float) -> float:
    return max(LOG_OFFSET * float(values.mean()), tick, _SMALLEST_OFFSET)


def logs_of(values: Floats, offset: float) -> Floats:
    shifted = values + offset
    return np.asarray(np.log(shifted, out=shifted))
