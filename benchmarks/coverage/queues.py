"""Pathare's study of queue intervals at 90%, on stable models whose mean is known from theory."""

import numpy as np

from benchmarks.harness import in_parallel, seeded, share
from timingkit.estimators.checks import Options
from timingkit.estimators.queues import queueing

# Each family has mean 1, and is given with its second moment.
SERVICES = {
    "M": (lambda rng, n: rng.exponential(1, n), 2.0),
    "E4": (lambda rng, n: rng.gamma(4, 0.25, n), 1.25),
    "H2": (lambda rng, n: rng.exponential(np.where(rng.random(n) < 0.25, 2.5, 0.5)), 3.5),
    "Hypo": (lambda rng, n: rng.exponential(0.25, n) + rng.exponential(0.75, n), 1.625),
}
MODELS = {
    **{f"M/{family}/1 at {load}": [(family, load)] for family in ("M", "E4") for load in (0.3, 0.5, 0.7)},
    "M/H2/1 at 0.5": [("H2", 0.5)],
    "M/Hypo/1 at 0.5": [("Hypo", 0.5)],
    # An M/M/1 station's departures are Poisson, so the second station's mean is known too.
    "M/M/1 at 0.5, then E4 at 0.4": [("M", 0.5), ("E4", 0.4)],
}
SIZES = (15, 25, 100, 200)
VARIANTS = [(method, calibrate) for method in queueing.METHODS for calibrate in (False, True)]


def cell(model, n, replications=500, variants=VARIANTS):
    """For each variant and replication: whether it held the truth, its length over the truth, and `reliable`."""
    rng, stations, results = seeded("queues", model, n), MODELS[model], []
    truth = sum(load + load**2 * SERVICES[family][1] / (2 * (1 - load)) for family, load in stations)
    for _ in range(replications):
        works = [load * SERVICES[family][0](rng, n) for family, load in stations]
        resampling = queueing.Resampling(rng.exponential(1, n), works, Options(0.9, 999, rng))
        estimates = [resampling.estimates(*variant)[-1] for variant in variants]
        results.append(
            [(e.low <= truth <= e.high, e.high - e.low, e.reliable, (e.high - e.low) / e.value) for e in estimates]
        )
    return np.transpose(results, (1, 2, 0))


def study():
    cases = [(model, n) for model in MODELS for n in SIZES]
    cells = dict(zip(cases, in_parallel(cell, cases, "Queues"), strict=True))
    methods = []
    for index, (method, calibrate) in enumerate(VARIANTS):
        for n in SIZES:
            held, length, _, relative = np.concatenate([cells[model, n][index] for model in MODELS], axis=1)
            length, relative = (np.mean(each[np.isfinite(each)]) for each in (length, relative))
            methods.append(
                {"method": f"{method}{', calibrated' if calibrate else ''}", "n": n, "covered": share(held)}
                | {"length": f"{length:.2f}", "relative coverage": f"{held.mean() / length:.2f}"}
                | {"relative length": f"{relative:.2f}"}
            )
    return {"queue methods": methods}


def default_row(model):
    row, ((family, load), *later) = {"model": model}, MODELS[model]
    for n in (*SIZES, 1000):
        held, _, reliable, _ = cell(model, n, 1000, [(queueing.DEFAULT, False)])[0]
        target = 0 if later or family not in ("M", "E4") else 0.87 if n >= 100 else 0.82 if load <= 0.5 else 0
        row[f"n = {n:,}"] = f"{share(held, lambda x, t=target: x < t)} ({share(reliable * (1 - held))})"
    return row


def default():
    return {"queue default": in_parallel(default_row, [(model,) for model in MODELS], "The default for queues")}
