"""Brings requests that never finished into an operation's durations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from timingkit.analysis.timings import Timings
from timingkit.analysis.traces import Trace
from timingkit.estimators.checks import Floats
from timingkit.estimators.series.censoring import completed
from timingkit.events.facts import Unfinished, hung_after

_NEGLIGIBLE = 0.01  # of the finished, by judgement: so few, all of usual age, move no figure beyond its interval
# bounds the work for requests never sent, which then set every figure
_MOST_PER_FINISHED = 20
_MOST_BESIDES = 10_000
_BEYOND_ALL = 1e90  # stands for infinity, on which arithmetic would fail


class Censored(NamedTuple):
    """`timings` holds the unfinished too, each at its likely duration. In `at_worst`, the hung never end."""

    timings: Timings
    at_worst: Timings | None


def hung(timings: Timings) -> list[Unfinished]:
    """Those that are far older than any that finished."""
    return [each for trace in timings.traces for each in _hung(trace)]


def _hung(trace: Trace) -> list[Unfinished]:
    if not trace.unfinished:
        return []
    limit = (
        hung_after(float(trace.all_values.max()), float(np.ptp(trace.start)))
        if len(trace.start)
        else hung_after(None, 0)
    )
    return [each for each in trace.unfinished if each.sent and each.age > limit]


def censored(timings: Timings) -> Censored | None:
    """None if nothing is unfinished, or only a few requests that were merely in flight."""
    waiting = [each for trace in timings.traces for each in trace.unfinished_after_warmup]
    if not waiting:
        return None
    are_few = sum(each.requests for each in waiting) <= _NEGLIGIBLE * len(timings.duration)
    if are_few and max(each.age for each in waiting) <= timings.ordered[-1]:
        return None
    likely, worst = zip(*map(_completed, timings.traces), strict=True)
    at_worst = [late or each for each, late in zip(likely, worst, strict=True)]
    return Censored(Timings(list(likely), tick=timings.tick), Timings(at_worst, tick=0.0) if any(worst) else None)


def starts_and_ages(trace: Trace) -> tuple[Floats, Floats]:
    waiting = trace.unfinished_after_warmup
    counts = np.array([each.requests for each in waiting], int)
    most = _MOST_PER_FINISHED * len(trace.duration) + _MOST_BESIDES
    counts = np.ceil(counts * min(1, most / max(counts.sum(), 1))).astype(int)
    return np.repeat([each.start for each in waiting], counts), np.repeat([each.age for each in waiting], counts)


def _completed(trace: Trace) -> tuple[Trace, Trace | None]:
    began, ages = starts_and_ages(trace)
    order = np.argsort(began, kind="stable")
    began = began[order]
    ages = ages[order]
    likely = completed(np.sort(trace.duration[trace.steady]), ages)
    least = np.where(np.isinf(likely), np.maximum(ages, trace.values.max() if len(trace.values) else 0.0), likely)
    may_never_end = bool(_hung(trace)) or not all(each.sent for each in trace.unfinished)  # not so after a mere pause
    is_open_ended = may_never_end and np.isinf(likely).any()
    return trace.with_events(began, least), trace.with_events(
        began, likely.clip(max=_BEYOND_ALL)
    ) if is_open_ended else None
