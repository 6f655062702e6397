"""Durations for events that have not finished, of which only a lower bound is known."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from timingkit.estimators.checks import Floats, evenly_spread
from timingkit.events.facts import Unfinished

# These bound the work for requests that were never sent. So many would set every figure anyway.
_MOST_PER_FINISHED = 20
_MOST_BESIDES = 10_000


def starts_and_ages(unfinished: Sequence[Unfinished], finished: int) -> tuple[Floats, Floats]:
    """There is an entry for each request, though one `Unfinished` may stand for several."""
    counts = np.array([each.requests for each in unfinished], int)
    most = _MOST_PER_FINISHED * finished + _MOST_BESIDES
    kept_share = min(1, most / max(counts.sum(), 1))
    counts = np.ceil(counts * kept_share).astype(int)
    starts = np.repeat([each.start for each in unfinished], counts)
    ages = np.repeat([each.age for each in unfinished], counts)
    return starts, ages


def completed(finished: Floats, ages: Floats) -> Floats:
    """Give a duration for each age, spread as Kaplan and Meier's curve says that events so old go on.

    It is infinite for the share that the curve never sees finish. `finished` is sorted.
    """
    unfinished_at_risk = len(ages) - np.searchsorted(np.sort(ages), finished)
    at_risk = np.arange(len(finished), 0, -1) + unfinished_at_risk
    surviving = np.concatenate([[1.0], np.cumprod(1 - 1 / at_risk)])
    so_far = np.searchsorted(finished, ages, "right")
    surviving_at_end = surviving[so_far] * evenly_spread(len(ages))
    # The curve falls, so both sides are negated for the search.
    ends_at = np.searchsorted(-surviving[1:], -surviving_at_end)
    return np.asarray(np.append(finished, np.inf)[np.maximum(ends_at, so_far)])
