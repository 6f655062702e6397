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

_COLUMNS = ("response_time_error", "throughput_error", "response_time_bias", "throughput_bias")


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
    """By Erlang's loss formula: the server is idle exactly when every user is thinking."""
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
    runs = len(system.now)
    counts = np.zeros(runs * len(lengths))
    totals = np.zeros(runs * len(lengths))
    for batch in system.until(warmup + lengths[-1]):
        counted = batch.is_request & (batch.end > warmup)
        end = batch.end[counted]
        cell = np.searchsorted((warmup + lengths)[:-1], end) * runs + batch.run[counted]
        counts += np.bincount(cell, minlength=len(counts))
        totals += np.bincount(cell, end - batch.start[counted], len(counts))
        if progress:
            progress(min(1.0, float(system.now.min()) / (warmup + lengths[-1])))
    counts, totals = (array.reshape(len(lengths), runs).cumsum(axis=0) for array in (counts, totals))
    if not counts[-1].all():
        raise InputError("Some runs finished no request at all. Give a longer duration.")
    x = float(counts[-1].mean() / lengths[-1])
    r = float(totals[-1].sum() / counts[-1].sum())
    true_x, true_r = truth or (x, r)
    responses = pd.DataFrame(totals / np.where(counts > 0, counts, np.nan) / true_r - 1)
    throughputs = pd.DataFrame(counts / lengths[:, None] / true_x - 1)
    figures = (responses.std(axis=1), throughputs.std(axis=1), responses.mean(axis=1), throughputs.mean(axis=1))
    table = pd.DataFrame(dict(zip(_COLUMNS, figures, strict=True))).set_axis(pd.Index(lengths, name="duration"))
    c_r, c_x = (float(error) * math.sqrt(lengths[-1]) for error in table.iloc[-1, :2])
    noise = math.exp(float(special.ndtri(0.975)) / math.sqrt(runs - 1))  # of a ratio of two standard deviations
    verdict: Metric = "throughput" if c_r > noise * c_x else "response_time" if c_x > noise * c_r else "undecided"
    return StudyFigures(table, x, r, c_r, c_x, verdict, runs, truth is not None)
