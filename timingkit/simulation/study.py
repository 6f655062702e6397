"""The efficiency study: how the errors of throughput and response time shrink with the length of a run."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from timingkit.estimators.checks import Floats
from timingkit.estimators.queues.law import Metric
from timingkit.model.errors import InputError
from timingkit.simulation.closed import ClosedSystem

# One metric is called the more efficient at 95% confidence, two-sided.
_VERDICT_QUANTILE = 0.975


@dataclass(frozen=True)
class StudyFigures:
    """The fields of `tk.simulate.Study`, which describes them."""

    table: pd.DataFrame
    throughput: float
    response_time: float
    c_r: float
    c_x: float
    more_efficient: Metric
    runs: int
    exact: bool


def exact_throughput(users: int, service: float, think: float) -> float:
    """Use Erlang's loss formula, since the server is idle exactly when every user is thinking."""
    idle = 1.0
    for count in range(1, users + 1):
        idle = idle * think / (count * service + idle * think)
    return (1 - idle) / service


def measure(
    system: ClosedSystem,
    warmup: float,
    lengths: Floats,
    truth: tuple[float, float] | None,
    progress: Callable[[float], object] | None,
) -> StudyFigures:
    """Measure errors at each of `lengths`, against the `truth` of throughput and response time or else their means."""
    counts, totals = _count_requests(system, warmup, lengths, progress)
    if not counts[-1].all():
        raise InputError("Some runs finished no request at all. Give a longer duration.")
    throughput = float(counts[-1].mean() / lengths[-1])
    response_time = float(totals[-1].sum() / counts[-1].sum())
    true_throughput, true_response_time = truth or (throughput, response_time)
    response_times = totals / np.where(counts > 0, counts, np.nan)
    throughputs = counts / lengths[:, None]
    response_time_errors = pd.DataFrame(response_times / true_response_time - 1)
    throughput_errors = pd.DataFrame(throughputs / true_throughput - 1)
    columns = {
        "response_time_error": response_time_errors.std(axis=1),
        "throughput_error": throughput_errors.std(axis=1),
        "response_time_bias": response_time_errors.mean(axis=1),
        "throughput_bias": throughput_errors.mean(axis=1),
    }
    table = pd.DataFrame(columns).set_axis(pd.Index(lengths, name="duration"))
    c_r = float(table["response_time_error"].iloc[-1]) * math.sqrt(lengths[-1])
    c_x = float(table["throughput_error"].iloc[-1]) * math.sqrt(lengths[-1])
    runs = len(system.now)
    return StudyFigures(
        table=table,
        throughput=throughput,
        response_time=response_time,
        c_r=c_r,
        c_x=c_x,
        more_efficient=_more_efficient(c_r, c_x, runs),
        runs=runs,
        exact=truth is not None,
    )


def _count_requests(
    system: ClosedSystem, warmup: float, lengths: Floats, progress: Callable[[float], object] | None
) -> tuple[Floats, Floats]:
    """Give the count and the total time of the requests that end within each length (a row) of each run (a column)."""
    runs = len(system.now)
    counts = np.zeros(runs * len(lengths))
    totals = np.zeros(runs * len(lengths))
    for batch in system.until(warmup + lengths[-1]):
        counted = batch.is_request & (batch.end > warmup)
        end = batch.end[counted]
        shortest_length = np.searchsorted((warmup + lengths)[:-1], end)
        cell = shortest_length * runs + batch.run[counted]
        counts += np.bincount(cell, minlength=len(counts))
        totals += np.bincount(cell, end - batch.start[counted], len(counts))
        if progress:
            progress(min(1.0, float(system.now.min()) / (warmup + lengths[-1])))
    shape = (len(lengths), runs)
    return counts.reshape(shape).cumsum(axis=0), totals.reshape(shape).cumsum(axis=0)


def _more_efficient(c_r: float, c_x: float, runs: int) -> Metric:
    # By chance alone, one standard deviation of so many runs can be this many times another.
    noise = math.exp(float(special.ndtri(_VERDICT_QUANTILE)) / math.sqrt(runs - 1))
    if c_r > noise * c_x:
        return "throughput"
    if c_x > noise * c_r:
        return "response_time"
    return "undecided"
