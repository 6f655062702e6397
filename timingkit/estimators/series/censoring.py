"""Durations for events that have not finished, of which only a lower bound is known."""

from __future__ import annotations

import numpy as np

from timingkit.estimators.checks import Floats, evenly_spread


def completed(finished: Floats, ages: Floats) -> Floats:
    """A duration for each age, spread as Kaplan and Meier's curve says that events so old go on.

    It is infinite for the share that the curve never sees finish. `finished` is sorted.
    """
    at_risk = np.arange(len(finished), 0, -1) + len(ages) - np.searchsorted(np.sort(ages), finished)
    surviving = np.concatenate([[1.0], np.cumprod(1 - 1 / at_risk)])
    so_far = np.searchsorted(finished, ages, "right")
    ends_at = np.searchsorted(-surviving[1:], -surviving[so_far] * evenly_spread(len(ages)))
    return np.asarray(np.append(finished, np.inf)[np.maximum(ends_at, so_far)])
