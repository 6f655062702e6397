"""Coverage of the report made when a run stops on reaching a precision."""

import numpy as np

import timingkit as tk
from benchmarks.harness import in_parallel, seeded, share
from benchmarks.workloads import SERIES, as_events
from timingkit.estimators.checks import Options
from timingkit.estimators.series.stopping import PrecisionRule

CASES = [
    ("exponential", 0.1),
    ("log-normal", 0.1),
    ("M/M/1 at 0.5", 0.1),
    ("M/M/1 at 0.5", 0.05),
    ("M/M/1 at 0.8", 0.2),
    ("M/M/1 at 0.8", 0.1),
    ("M/M/1 at 0.9", 0.2),
    ("M/H2/1 at 0.6", 0.2),
    ("M/G/1 log-normal at 0.5", 0.2),
]


def stops(name, precision, replications, limit=400_000):
    """For each replication, whether the interval held the truth, and the count at the stop."""
    workload, rng, results = SERIES[name], seeded("stopping", name, precision), []
    for _ in range(replications):
        x, rule, n = workload.draw(rng, limit), PrecisionRule(precision, Options()), 0
        while n < limit and not rule.should_stop(x[:n]):
            n = min(rule.next_look, limit)
        mean = tk.report(as_events(x[:n]))["work"].mean
        results.append((mean.low <= workload.mean <= mean.high, n))
    return np.transpose(results)


def row(name, precision):
    held, counts = stops(name, precision, 1000)
    covered = share(held, lambda x: x < 0.92)
    return {
        "workload": name,
        "precision": f"±{precision:.0%}",
        "covered": covered,
        "median count": f"{np.median(counts):,.0f}",
    }


def study():
    return {"stopping": in_parallel(row, CASES, "Early stopping")}
