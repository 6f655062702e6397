"""Real traces: coverage beside peers, whether advice comes true, and comparisons of real launches."""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import timingkit as tk
from benchmarks import traces
from benchmarks.harness import in_parallel, seeded, share
from benchmarks.workloads import as_events

BATCHES = 30


def reported(window, **options):
    return tk.report(as_events(window, np.cumsum(window) - window), warmup=0, **options)["work"]


def trials(name, count, **options):
    rows = []
    for window, stretch in traces.windows(traces.datasets()[name], count, seeded("real", name)):
        operation = reported(window, **options)
        for statistic, truth in traces.STATISTICS.items():
            e = getattr(operation, statistic)
            held = e.low <= truth(stretch) <= e.high
            rows.append((name, statistic, held, e.reliable, e.reliable and not held, (e.high - e.low) / 2 / e.value))
    return pd.DataFrame(rows, columns=["data set", "statistic", "held", "reliable", "misled", "width"])


def _batch_means(x):
    means = [part.mean() for part in np.array_split(x, BATCHES)]
    return stats.t.interval(0.95, BATCHES - 1, x.mean(), stats.sem(means))


def peer_trials(name, count):
    from arch.bootstrap import StationaryBootstrap, optimal_block_length

    rng, rows = seeded("real peers", name), []
    for x, stretch in traces.windows(traces.datasets()[name], count, rng):
        block = max(1.0, optimal_block_length(x)["stationary"].iloc[0])
        ours = [tk.mean_ci(x, assume_steady=steady) for steady in (False, True)]
        intervals = {
            "timingkit": (ours[0].low, ours[0].high),
            "timingkit, assuming steady": (ours[1].low, ours[1].high),
            "arch's block bootstrap": StationaryBootstrap(block, x, seed=rng)
            .conf_int(np.mean, 299, method="percentile")
            .ravel(),
            f"{BATCHES} batch means": _batch_means(x),
            "SciPy's bootstrap": stats.bootstrap(
                (x,), np.mean, n_resamples=299, method="percentile", rng=rng
            ).confidence_interval,
        }
        rows += [
            (tool, low <= stretch.mean() <= high, (high - low) / 2 / x.mean())
            for tool, (low, high) in intervals.items()
        ]
    return pd.DataFrame(rows, columns=["method", "held", "width"])


def advice_trials(name, count):
    """For a window too wide for a tolerance: what was advised, and the precision reached by following it."""
    rng, rows, arrays = seeded("real advice", name), [], traces.datasets()[name]
    for _ in range(count):
        trace, n = arrays[rng.integers(len(arrays))], rng.choice((100, 200, 1000))
        trace = np.asarray(trace[rng.integers(len(trace) // 2) :], float)
        first = tk.mean_ci(trace[:n])
        error = (first.high - first.low) / 2 / first.value
        for tolerance in (each for each in (0.1, 0.05, 0.02, min(error / 2, 0.9)) if each < error and n < len(trace)):
            needed = first.sample_size(tolerance)
            if needed == sys.maxsize or needed <= len(trace):
                later = tk.mean_ci(trace[:needed])
                reached = (later.high - later.low) / 2 / later.value / tolerance
                rows.append((needed < sys.maxsize, error / tolerance, reached))
    return pd.DataFrame(rows, columns=["advised", "narrowing", "reached"])


def _pooled(function, count, title):
    return pd.concat(in_parallel(function, [(name, count) for name in traces.datasets()], title))


def study():
    if not traces.datasets():
        print("There are no traces. Record some with: make traces")
        return {}
    found, peers, advice = (
        _pooled(trials, 600, "Traces"),
        _pooled(peer_trials, 200, "Peers"),
        _pooled(advice_trials, 300, "Advice"),
    )

    def width(rows):
        return f"{100 * rows['width'].median():.1f}"

    advised, refused = advice[advice["advised"]], advice[~advice["advised"]]["reached"]
    steps = {"less than 1.5": advised["narrowing"] < 1.5, "1.5 or more": advised["narrowing"] >= 1.5}
    return {
        "real peers": [
            {"method": tool, "covered": share(rows["held"]), "median half-width": width(rows)}
            for tool, rows in peers.groupby("method", sort=False)
        ],
        "real": [
            {"statistic": name, "covered": share(rows["held"]), "reliable": share(rows["reliable"])}
            | {"reliable and wrong": share(rows["misled"]), "median half-width": width(rows)}
            for name, rows in found.groupby("statistic")
        ],
        "real advice": [
            *(
                {"advice": f"run this much longer, to narrow by a factor of {label}", "cases": chosen.sum()}
                | {"came true": share(advised[chosen]["reached"] <= 1.5, lambda x: x < 0.8)}
                for label, chosen in steps.items()
            ),
            {"advice": "a longer run will not help", "cases": len(refused), "came true": share(refused > 1)},
        ],
    }


def called_changed(runs, operations, factor, count):
    """For each trial, whether a change was called: in any operation if there is none, and else in the one slowed."""
    rng, launches, flags = seeded("launches", runs, operations, factor), traces.launches(), []
    for _ in range(count):
        chosen = rng.choice(len(launches), operations, replace=False)
        picks = [launches[each][rng.permutation(len(launches[each]))[: 2 * runs]].astype(float) for each in chosen]
        picks[0][runs:] *= factor
        names = np.repeat([f"{n:03}" for n in range(operations)], [each.shape[1] for each in picks])
        tables = [
            as_events(np.concatenate([each[run] for each in picks]), name=names).assign(start=np.nan)
            for run in range(2 * runs)
        ]
        changes = list(tk.compare(tables[:runs], tables[runs:]).values())
        flags.append(any(each.verdict in ("slower", "faster") for each in changes[: None if factor == 1 else 1]))
    return flags


def launches_row(runs, operations, count):
    rates = {
        label: share(called_changed(runs, operations, factor, count))
        for label, factor in (("no change", 1), ("10% slower", 1.1), ("20% slower", 1.2))
    }
    return {"launches a side": runs, "benchmarks": operations} | rates


def launches():
    cases = [(5, 50, 60), (1, 1, 1000), (3, 1, 500), (5, 1, 500)]
    return {"launches": in_parallel(launches_row, cases, "Launches")} if traces.launches() else {}
