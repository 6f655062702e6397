"""The numbers behind each chart, of a size that does not grow with the run."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from timingkit.estimators.checks import Floats
from timingkit.estimators.estimate import relative_error
from timingkit.reporting.report import Operation

_BINS = 100
_QUANTILES = (0.05, 0.25, 0.5, 0.65, 0.75, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9999)


class Timeline(NamedTuple):
    """`p95` is None when each point is a single event. `x` counts events when `in_seconds` is false."""

    x: Floats
    mean: Floats
    p95: Floats | None
    failed: Floats
    left_out: list[tuple[float, float]]
    in_seconds: bool


def timeline(operation: Operation) -> Timeline:
    runs = operation._timings.runs
    in_seconds = len(runs) == 1 and math.isfinite(operation._timings.seconds_per_event)
    duration, failed = (np.concatenate([getattr(run, name) for run in runs]) for name in ("duration", "failed"))
    x = runs[0].start - runs[0].start.min() if in_seconds else np.arange(1.0, len(duration) + 1)
    left_out, first = [], 0
    for run in runs:
        for begin, end in ((0, run.steady.start), (run.steady.stop, len(run.start))):
            if end > begin:
                left_out.append((float(x[first + begin]), float(x[min(first + end, len(x) - 1)])))
        first += len(run.start)
    if len(x) <= 3 * _BINS:
        return Timeline(x, duration, None, x[failed], left_out, in_seconds)
    edges = np.linspace(0, len(x), min(_BINS, len(x) // 20) + 1).astype(int)
    parts = [slice(begin, end) for begin, end in itertools.pairwise(edges)]
    centres, means, tails = np.array(
        [(x[part].mean(), duration[part].mean(), np.quantile(duration[part], 0.95)) for part in parts]
    ).T
    marks = x[failed] if failed.sum() <= _BINS else centres[[failed[part].any() for part in parts]]
    return Timeline(centres, means, tails, marks, left_out, in_seconds)


def percentiles(operation: Operation) -> pd.DataFrame:
    quantiles = [q for q in _QUANTILES if q <= 0.5 or (1 - q) * operation.mean.n >= 1]
    estimates = [operation.quantile(q) for q in quantiles]
    return pd.DataFrame(
        [(e.value, max(e.low, 0), e.high, e.reliable) for e in estimates],
        quantiles,
        ["value", "low", "high", "reliable"],
    )


class Narrowing(NamedTuple):
    """The mean's relative error against the length of the run so far, and the length that reaches the target."""

    length: Floats
    error: Floats
    needed: float | None
    in_seconds: bool


def narrowing(operation: Operation, tolerance: float) -> Narrowing:
    timings, mean = operation._timings, operation.mean
    n, pace = len(timings.duration), timings.seconds_per_event
    counts = np.unique(np.geomspace(min(n, max(10, n / 100)), n, 9).round().astype(int))
    errors = [relative_error(timings.mean_of(timings.duration[:count], operation._options)) for count in counts[:-1]]
    scale = pace if math.isfinite(pace) else 1.0
    needed = mean.sample_size(tolerance)
    can_project = needed > n and not timings.drift and math.isfinite(mean.high)
    return Narrowing(
        counts * scale,
        np.array([*errors, relative_error(mean)]),
        needed * scale if can_project else None,
        math.isfinite(pace),
    )


def tick_counts(operation: Operation) -> pd.Series[int] | None:
    """How many readings had each number of ticks, if the clock is coarse enough for that to show anything."""
    if not operation.tick or operation.mean.value > 10 * operation.tick:
        return None
    counts = np.bincount(np.minimum(np.rint(operation._timings.duration / operation.tick), 12).astype(int), minlength=2)
    return pd.Series(counts, [str(ticks) if ticks < 12 else "12+" for ticks in range(len(counts))])


def load_over_time(events: pd.DataFrame) -> pd.DataFrame:
    """Requests a second, and active users, against the time since the first request."""
    events = events[events["user"].notna() & (events["kind"] != "call")]
    start = events["start"].to_numpy()
    ends = (start + events["duration"].to_numpy())[(events["kind"] == "request").to_numpy()]
    counts, edges = np.histogram(ends, int(np.clip(len(ends) // 40, 5, 60)), (start.min(), ends.max()))
    centres = (edges[1:] + edges[:-1]) / 2
    by_user = events.assign(end=start + events["duration"]).groupby("user", observed=True)
    first, last = np.sort(by_user["start"].min()), np.sort(by_user["end"].max())
    users = np.searchsorted(first, centres) - np.searchsorted(last, centres)
    return pd.DataFrame({"throughput": counts / np.diff(edges), "users": users}, centres - edges[0])
