"""Throughput and error rate, through `tk.report`."""

import numpy as np

import timingkit as tk
from benchmarks.coverage.series import scores
from benchmarks.harness import in_parallel, seeded
from benchmarks.workloads import SERIES, as_events, spells

GAPS = {"Poisson": "exponential", "back to back, M/M/1 at 0.8": "M/M/1 at 0.8", "slow spells": "slow spells"}
FAILURES = {
    "independent, 2%": (0.02, lambda rng, n: rng.random(n) < 0.02),
    "independent, 0.05%": (0.0005, lambda rng, n: rng.random(n) < 0.0005),
    "bursts of 10, 5%": (0.05, lambda rng, n: spells(rng, n, 0.05, 10)),
    "bursts of 50, 2%": (0.02, lambda rng, n: spells(rng, n, 0.02, 50)),
}


def cell(name, n, replications=1000):
    rng, estimates, squares = seeded("rates", name, n), [], []
    for _ in range(replications):
        if name in GAPS:
            workload = SERIES[GAPS[name]]
            gaps, truth = workload.draw(rng, n), 1 / workload.mean
            estimates.append(tk.report(as_events(np.ones(n), np.cumsum(gaps)), assume_steady=True)["work"].throughput)
            squares.append(np.var(gaps) * truth**4)
        else:
            truth, draw = FAILURES[name]
            estimates.append(tk.report(as_events(np.ones(n), ok=~draw(rng, n)), assume_steady=True)["work"].error_rate)
            squares.append(truth**2 * (1 - truth))  # so that the effective count is of failures
    effective = np.mean(squares) / np.mean([(e.value - truth) ** 2 for e in estimates])
    row = {"rate": "throughput" if name in GAPS else "error rate", "workload": name, "n": f"{n:,}"}
    return row | scores(estimates, truth, effective, 50 if name in GAPS else 20)


def study():
    return {"rates": in_parallel(cell, [(name, n) for name in GAPS | FAILURES for n in (100, 3000, 100_000)], "Rates")}
