"""Fits the constants for wander, leaving one data set out at a time, and scores each fit on that one."""

import functools
from typing import NamedTuple

import numpy as np

import timingkit as tk
from benchmarks import traces
from benchmarks.harness import in_parallel, seeded, share
from benchmarks.workloads import SERIES
from timingkit.estimators.series import wander

QUANTILES = {"mean": None, "p50": 0.5, "p95": 0.95}
WIDTH_BUDGET = {"mean": 0.055, "p50": 0.051, "p95": 0.09}  # for the median over all windows
PRICE_OF_WIDTH = 0.03  # intervals 10% wider must cover 0.3 points more
STEADY_BUDGET = 1.42
FIRST_GUESS = wander.Constants(0.7, 0.1, 0.3, 0.04, 1.3, 4, 6, 1, 0.02, 500, 0.5, 1, 1.3, 1.4, 1.2)


class Trials(NamedTuple):
    """An entry for each window and statistic. A group is a data set, or a steady workload at one length."""

    group: np.ndarray
    statistic: np.ndarray
    n: np.ndarray
    truth: np.ndarray
    steady: np.ndarray
    level: wander.Evidence
    own: wander.Evidence

    def limits(self, constants):
        sizes = (wander.weigh(each, constants).size for each in (self.level, self.own))
        factor = sum((self.statistic == name) * wander.sensitivity(q, constants) for name, q in QUANTILES.items())
        reach = wander.reach(*sizes, self.n, factor, constants=constants)
        return wander.limits(*self.steady, reach, constants)


def _trials(cases):
    rows = []
    for group, x, truths in cases:
        found = wander.Wander(x)
        for statistic, truth in truths.items():
            q = QUANTILES[statistic]
            e = tk.quantile_ci(x, q, assume_steady=True) if q else tk.mean_ci(x, assume_steady=True)
            rows.append((group, statistic, len(x), truth, (e.value, e.low, e.high), found.level, found.own(e.value, q)))
    *plain, steady, level, own = zip(*rows, strict=True)
    level, own = (wander.Evidence(*(np.array(part, "f4") for part in zip(*each, strict=True))) for each in (level, own))
    return Trials(*map(np.array, plain), np.transpose(steady), level, own)


@functools.cache
def real_trials():
    return _trials(
        (name, x, {statistic: truth(stretch) for statistic, truth in traces.STATISTICS.items()})
        for name, arrays in traces.datasets().items()
        for x, stretch in traces.windows(arrays, 600, seeded("wander fit", name))
    )


@functools.cache
def steady_trials():
    rng, sizes = seeded("wander fit"), (100, 1000, 10_000, 100_000)
    cases = ((f"{name} {n}", each.draw(rng, n)) for name, each in SERIES.items() for n in sizes for _ in range(25))
    return _trials((group, x, dict.fromkeys(QUANTILES, 0)) for group, x in cases)


def fit(left_out):
    """Coverage against width, by a small evolution strategy on the constants' logs."""
    real, steady, rng = real_trials(), steady_trials(), seeded("wander search", left_out)
    kept = [name for name in np.unique(real.group) if name != left_out]
    cells = {s: [(real.statistic == s) & (real.group == name) for name in kept] for s in QUANTILES}
    budgeted = {s: real.statistic == s for s in QUANTILES}  # widths need no truth, so none is left out of them
    order = np.lexsort((steady.statistic, steady.group))

    def loss(logs):
        constants, total = wander.Constants(*np.exp(logs).tolist()), 0.0
        low, high = real.limits(constants)
        held, width = (low <= real.truth) & (real.truth <= high), (high - low) / 2 / real.steady[0]
        for statistic, budget in WIDTH_BUDGET.items():
            covered = np.array([held[cell].mean() for cell in cells[statistic]])
            total += 1 - covered.mean() + np.maximum(0.9 - covered, 0).sum()
            total += PRICE_OF_WIDTH * np.log([np.median(width[cell]) for cell in cells[statistic]]).mean()
            total += max(np.median(width[budgeted[statistic]]) / budget - 1, 0)
        low, high = steady.limits(constants)
        with np.errstate(invalid="ignore"):
            ratios = np.nan_to_num((high - low) / (steady.steady[2] - steady.steady[1]), nan=1)
        return total + np.maximum(np.log(np.median(ratios[order].reshape(-1, 25), axis=1) / STEADY_BUDGET), 0).sum() / 4

    logs, steps = np.log(FIRST_GUESS), np.array([4, 4, 4, 4, 2, 2, 4, 4, 3, 4, 3, 2, 1, 1, 1]) / 16
    for cooling in np.linspace(1, 0.3, 70):
        tried = logs + cooling * steps * rng.standard_normal((20, len(logs)))
        logs = tried[np.argsort([loss(each) for each in tried])[:5]].mean(axis=0)
    return wander.Constants(*np.exp(logs).tolist())


def study():
    if len(names := list(traces.datasets())) < 2:
        return {}
    real, rows = real_trials(), []
    steady_trials()  # before the workers fork
    fits = in_parallel(fit, [(name,) for name in names], "Fitting")
    for name, constants in zip(names, fits, strict=True):
        low, high = real.limits(constants)
        held = (low <= real.truth) & (real.truth <= high)
        rows.append(
            {"left out": name} | {s: share(held[(real.group == name) & (real.statistic == s)]) for s in QUANTILES}
        )
    print(wander.Constants(*(float(f"{each:.3g}") for each in np.exp(np.log(fits).mean(axis=0)))))
    return {"wander": rows}
