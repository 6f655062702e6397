"""How often overload is reported, and how often a requirement passes that should not, or does not that should."""

import heapq

import numpy as np

import timingkit as tk
from benchmarks.harness import in_parallel, seeded, share
from benchmarks.workloads import SERIES, as_events

# Service times of mean 1, and the number of servers.
SERVERS = {
    "constant service": (lambda rng, n: np.ones(n), 1),
    "exponential service": (lambda rng, n: rng.exponential(1, n), 1),
    "exponential service, 8 servers": (lambda rng, n: rng.exponential(1, n), 8),
    "log-normal service": (lambda rng, n: rng.lognormal(-(1.25**2) / 2, 1.25, n), 1),
}
# The fewest events that hold about ten of a workload's rare events.
LONG_ENOUGH = {"slow spells": 5000, "rare pauses": 5000}


def served(server, load, n, rng):
    """An open loop's events, with nothing but starts and durations."""
    (draw, count), responses = SERVERS[server], []
    arrivals, free = np.cumsum(rng.exponential(1 / (load * count), n)), [0.0] * count
    for arrival, work in zip(arrivals.tolist(), draw(rng, n).tolist(), strict=True):
        heapq.heapreplace(free, end := max(arrival, free[0]) + work)
        responses.append(end - arrival)
    return as_events(np.array(responses), arrivals)


def called_overloaded(server, load, n, replications):
    rng = seeded("overload", server, load, n)
    reports = (tk.report(served(server, load, n, rng)) for _ in range(replications))
    return [any(finding.code == "overloaded" for finding in report.findings) for report in reports]


def overload_row(server, n):
    loads = {f"load {load}": share(called_overloaded(server, load, n, 400)) for load in (0.7, 0.9, 1.2, 1.5)}
    return {"server": server, "requests": f"{n:,}"} | loads


def overload():
    cases = [(server, n) for server in SERVERS for n in (300, 1000, 5000)]
    return {"overload": in_parallel(overload_row, cases, "Overload")}


def passes(report, requirement):
    try:
        report.require(requirement)
    except AssertionError:
        return False
    return True


def outcomes(name, n, replications):
    """For the mean and p95, whether a limit passed that is truly missed by 10%, and one that is 50 times the truth."""
    workload, rng, rows = SERIES[name], seeded("gates", name, n), []
    truths = {"mean": workload.mean} | ({"p95": workload.quantile(0.95)} if workload.cdf else {})
    for _ in range(replications):
        report = tk.report(as_events(workload.draw(rng, n)))
        rows.append([[passes(report, f"{s} < {truth * f}s") for f in (1 / 1.1, 50)] for s, truth in truths.items()])
    return dict(zip(truths, np.transpose(rows, (1, 2, 0)), strict=True))


def gates_row(name):
    sizes = [n for n in (10, 100, 1000, 5000) if n >= LONG_ENOUGH.get(name, 0)]
    results = {n: outcomes(name, n, 500) for n in (*sizes, 100)}
    worst = max((flags[0] for n in sizes for flags in results[n].values()), key=np.mean)
    far = {
        f"50 times the {s}, n = 100": share(results[100][s][1]) if s in results[100] else "" for s in ("mean", "p95")
    }
    return {"workload": name, "missed by 10%, at worst": share(worst)} | far


def gates():
    return {"gates": in_parallel(gates_row, [(name,) for name in SERIES], "Gates")}
