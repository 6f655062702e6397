"""The default tick interval beside Chan's."""

import numpy as np

import timingkit as tk
from benchmarks.harness import in_parallel, seeded, share

SHAPES = {
    "constant": lambda rng, n: np.ones(n),
    "exponential": lambda rng, n: rng.exponential(1, n),
    "log-normal": lambda rng, n: rng.lognormal(-0.5, 1, n),
}
SIZES = (20, 200, 5000)


def held(shape, ticks, n, replications=1000):
    """For each replication, whether the default interval and Wald's hold the truth."""
    rng, flags = seeded("ticks", shape, ticks, n), []
    for _ in range(replications):
        readings = np.floor(rng.random(n) + ticks * SHAPES[shape](rng, n))
        flags.append(
            [e.low <= ticks <= e.high for e in (tk.ticks.estimate(readings, 1, method=m) for m in ("auto", "wald"))]
        )
    return np.transpose(flags)


def row(shape, ticks):
    cells = {f"n = {n:,}": held(shape, ticks, n) for n in SIZES}
    texts = {n: f"{share(ours, lambda x: x < 0.94)} ({share(wald)})" for n, (ours, wald) in cells.items()}
    return {"duration": shape, "mean, in ticks": ticks} | texts


def study():
    cases = [(shape, ticks) for shape in SHAPES for ticks in (0.001, 0.05, 0.5, 1, 3.3, 20)]
    return {"ticks": in_parallel(row, cases, "Ticks")}
