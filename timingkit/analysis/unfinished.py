"""Brings requests that never finished into an operation's durations."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.analysis.timings import Timings
from timingkit.analysis.traces import Trace
from timingkit.estimators.censoring import completed
from timingkit.estimators.checks import Floats
from timingkit.model.facts import Unfinished, hung_after

_NEGLIGIBLE = 0.01  # of the finished, by judgement: so few, all of usual age, move no figure beyond its interval
_MOST_PER_FINISHED, _MOST_BESIDES = 20, 10_000  # bounds the work for requests never sent, which then set every figure


class Censored(NamedTuple):
    """`timings` holds the unfinished too, each at its likely duration, or at its age where `open_ended`."""

    timings: Timings
    open_ended: NDArray[np.bool_]


def hung(timings: Timings) -> list[Unfinished]:
    """Those that are far older than any that finished."""
    return [each for trace in timings.traces for each in _hung(trace)]


def _hung(trace: Trace) -> list[Unfinished]:
    if not trace.unfinished:
        return []
    limit = (
        hung_after(float(trace.duration.max()), float(np.ptp(trace.start))) if len(trace.start) else hung_after(None, 0)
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
    traces, open_ended = zip(*map(_completed, timings.traces), strict=True)
    return Censored(Timings(list(traces), tick=timings.tick), np.concatenate(open_ended))


def starts_and_ages(trace: Trace) -> tuple[Floats, Floats]:
    waiting = trace.unfinished_after_warmup
    counts = np.array([each.requests for each in waiting], int)
    most = _MOST_PER_FINISHED * len(trace.duration) + _MOST_BESIDES
    counts = np.ceil(counts * min(1, most / max(counts.sum(), 1))).astype(int)
    return np.repeat([each.start for each in waiting], counts), np.repeat([each.age for each in waiting], counts)


def _completed(trace: Trace) -> tuple[Trace, NDArray[np.bool_]]:
    start, duration = trace.start[trace.steady], trace.duration[trace.steady]
    began, ages = starts_and_ages(trace)
    order = np.argsort(began, kind="stable")
    began, ages = began[order], ages[order]
    likely, places = completed(np.sort(duration), ages), np.searchsorted(np.maximum.accumulate(start), began)
    least = np.where(np.isinf(likely), np.maximum(ages, duration.max(initial=0.0)), likely)
    whole = dataclasses.replace(
        trace,
        start=np.insert(start, places, began),
        duration=np.insert(duration, places, least),
        failed=np.insert(trace.failed[trace.steady], places, False),
        steady=slice(0, len(start) + len(began)),
        counted_from=0,
        details={},
        unfinished=(),
    )
    may_never_end = bool(_hung(trace)) or not all(each.sent for each in trace.unfinished)  # not so after a mere pause
    return whole, np.insert(np.zeros(len(start), bool), places, np.isinf(likely) & may_never_end)
