"""False alarms and power of `tk.compare` at margin 0, beside Welch's and Mann-Whitney's tests on the pooled values."""

import numpy as np
import pandas as pd
from scipy import stats

import timingkit as tk
from benchmarks.harness import in_parallel, seeded, share
from benchmarks.workloads import SERIES, as_events

# Workload, values in a run, runs on each side, run-to-run noise, operations.
CASES = {
    "exponential, one run of 5,000": ("exponential", 5000, 1, 0, 1),
    "M/M/1 at 0.5, one run of 20,000": ("M/M/1 at 0.5", 20_000, 1, 0, 1),
    "M/M/1 at 0.9, one run of 2,000": ("M/M/1 at 0.9", 2000, 1, 0, 1),
    "AR(1) 0.99, one run of 20,000": ("log-normal AR(1) 0.99", 20_000, 1, 0, 1),
    "slow spells, one run of 20,000": ("slow spells", 20_000, 1, 0, 1),
    "3 runs of 2,000, 5% noise": ("M/M/1 at 0.5", 2000, 3, 0.05, 1),
    "10 runs of 2,000, 5% noise": ("M/M/1 at 0.5", 2000, 10, 0.05, 1),
    "50 operations, one run of 2,000": ("M/M/1 at 0.5", 2000, 1, 0, 50),
    "50 operations, 5 runs of 30, 3% noise": ("exponential", 30, 5, 0.03, 50),
}


def alarms(case, factor, replications):
    """For each tool and replication, whether any operation was called changed. `factor` applies to the first."""
    (name, n, runs, noise, operations), rng, flags = CASES[case], seeded("compare", case, factor), []
    names = pd.Categorical(np.repeat([f"op{number}" for number in range(operations)], n))
    for _ in range(replications):
        values = np.array([SERIES[name].draw(rng, n) * rng.lognormal(0, noise) for _ in range(2 * runs * operations)])
        values = values.reshape(2, runs, operations, n)
        values[1, :, 0] *= factor
        sides = [[as_events(run.ravel(), name=names) for run in side] for side in values]
        changes = list(tk.compare(*sides, margin=0).values())
        tested = slice(None) if factor == 1 else slice(1)
        before, after = values.transpose(0, 2, 1, 3).reshape(2, operations, -1)[:, tested]
        tests = stats.ttest_ind(before, after, axis=1, equal_var=False), stats.mannwhitneyu(before, after, axis=1)
        ours = any(change.verdict in ("slower", "faster") for change in changes[tested])
        flags.append([ours, *((test.pvalue < 0.05).any() for test in tests)])
    return np.transpose(flags)


def row(case):
    unchanged, slower = alarms(case, 1, 1000), alarms(case, 1.2, 300)
    cells = {"case": case, "timingkit": f"{share(unchanged[0], lambda x: x > 0.06)} / {share(slower[0])}"}
    return cells | {
        tool: f"{share(unchanged[i])} / {share(slower[i])}" for i, tool in ((1, "Welch"), (2, "Mann-Whitney"))
    }


def study():
    return {"compare": in_parallel(row, [(case,) for case in reversed(CASES)], "Comparisons")[::-1]}
