"""Brings requests that never finished into an operation's durations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from timingkit.analysis.operations.runs import Run
from timingkit.analysis.operations.timings import Timings
from timingkit.analysis.traces.trace import Trace
from timingkit.estimators.series.censoring import completed, starts_and_ages
from timingkit.model import thresholds

_BEYOND_ALL = 1e90  # This stands for infinity, on which arithmetic would fail.


class Censored(NamedTuple):
    """`likely` holds the unfinished too, each at its likely duration. In `at_worst`, the hung never end."""

    likely: Timings
    at_worst: Timings | None


def censored(timings: Timings) -> Censored | None:
    """It is None if nothing is unfinished, or only a few requests that were merely in flight."""
    waiting = [each for run in timings.runs for each in run.counted_unfinished]
    if not waiting:
        return None
    are_few = sum(each.requests for each in waiting) <= thresholds.NEGLIGIBLE_IN_FLIGHT * len(timings.durations)
    if are_few and max(each.age for each in waiting) <= timings.ordered[-1]:
        return None
    runs = [_completed(run) for run in timings.runs]
    likely = Timings.of_traces([own for own, _ in runs], timings.tick)
    if not any(worst for _, worst in runs):
        return Censored(likely, None)
    return Censored(likely, Timings.of_traces([worst or own for own, worst in runs], tick=0.0))


def _completed(run: Run) -> tuple[Trace, Trace | None]:
    """Give the likely trace, and the worst one if some requests may never end."""
    steady = run.steady
    began, ages = starts_and_ages(run.counted_unfinished, len(run.whole.start))
    order = np.argsort(began, kind="stable")
    began = began[order]
    ages = ages[order]
    durations = completed(np.sort(steady.duration), ages)
    outlasts_all = np.isinf(durations)
    longest = steady.durations.max() if steady.count else 0.0
    likely = steady.with_successes(began, np.where(outlasts_all, np.maximum(ages, longest), durations))
    # After a mere pause they do end, though none so long has been seen.
    may_never_end = any(each.is_hung or not each.sent for each in run.unfinished)
    if may_never_end and outlasts_all.any():
        return likely, steady.with_successes(began, durations.clip(max=_BEYOND_ALL))
    return likely, None
