"""Intervals, reports, reading and simulating, each beside the usual way to do it."""

import compileall
import functools
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import timingkit as tk
from benchmarks.harness import best_seconds, in_new_process, marked, peak_megabytes, seeded
from benchmarks.workloads import SERIES, as_events


def intervals():
    from arch.bootstrap import StationaryBootstrap

    x = SERIES["M/M/1 at 0.8"].draw(seeded("speed"), 200_000)
    ours = best_seconds({"": lambda: tk.mean_ci(x, n_resamples=999, rng=1)}, 10)[""]
    peers = {
        "scipy.stats.bootstrap": lambda: stats.bootstrap((x,), np.mean, n_resamples=999, method="percentile", batch=50),
        "arch StationaryBootstrap": lambda: StationaryBootstrap(500, x).conf_int(np.mean, 999, method="percentile"),
    }
    return {
        "intervals": [
            {
                "peer": name,
                "its time": f"{each:.1f} s",
                "mean_ci": f"{ours * 1e3:.1f} ms",
                "times faster": marked(f"{each / ours:,.0f}", each < 100 * ours),
            }
            for name, each in best_seconds(peers, 2).items()
        ]
    }


def _report_on(size, shuffled):
    rng = seeded("scale")
    names = pd.Categorical.from_codes(rng.integers(10, size=size, dtype=np.int8), list("abcdefghij"))
    start = np.cumsum(rng.exponential(0.001, size))
    events = as_events(
        SERIES["M/M/1 at 0.5"].draw(rng, size),
        rng.permutation(start) if shuffled else start,
        rng.random(size) > 0.01,
        names,
    )

    def with_pandas():
        groups = events.groupby("name", observed=True)["duration"]
        return groups.mean(), groups.quantile([0.5, 0.95, 0.99])

    tk.report(events)
    peak = peak_megabytes()
    return *best_seconds({"ours": lambda: tk.report(events), "pandas": with_pandas}, 3).values(), peak


def scale():
    rows = []
    for shuffled in (False, True):
        (small, _, _), (ours, theirs, peak) = (in_new_process(_report_on, size, shuffled) for size in (10**6, 10**7))
        rows.append(
            {
                "rows": "shuffled" if shuffled else "in time order",
                "report": f"{ours:.2f} s",
                "times pandas": marked(f"{ours / theirs:.1f}", ours > 5 * theirs),
                "times 1 million": marked(f"{ours / small:.1f}", ours > 12 * small),
                "peak memory": marked(f"{peak:,.0f} MB", peak > 1500),
            }
        )
    return {"scale": rows}


def _write_jmeter(path, rows, first=0):
    header = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,"
    header += "failureMessage,bytes,sentBytes,grpThreads,allThreads,URL,Latency,IdleTime,Connect"
    with open(path, "a" if first else "w") as file:
        file.write("" if first else f"{header}\n")
        for n, ms in enumerate(seeded("jmeter", first).geometric(0.05, rows).tolist(), first):
            label = '"pay, then ship"' if n % 7 == 0 else f"page {n % 7}"
            outcome = "200,OK,Users 1-{},text,true" if n % 97 else "503,Busy,Users 1-{},text,false"
            file.write(
                f"{1_700_000_000_000 + 2 * n},{ms},{label},{outcome.format(n % 200)},"
                f",118,122,200,200,http://127.0.0.1/{n % 7},{ms},0,1\n"
            )


def _read(path, ours):
    reader = tk.read if ours else pd.read_csv
    return best_seconds({"": lambda: reader(path)}, 2)[""], peak_megabytes()


def _report_on_file(path):
    began, report = time.perf_counter(), tk.report(path)
    return time.perf_counter() - began, peak_megabytes(), sum(each.count for each in report.values())


def starting():
    """Whole commands, with compiled bytecode, as an installed copy has."""
    compileall.compile_dir(Path(tk.__file__).parent, quiet=1)
    file = Path(__file__).parents[2] / "tests/release/inputs/shop.jtl"
    commands = {
        "import pandas": ["-c", "import pandas"],
        "timingkit report, on 395 rows": ["-m", "timingkit", "report", file],
        "timingkit --help": ["-m", "timingkit", "--help"],
        "timingkit report, on a missing file": ["-m", "timingkit", "report", "missing.jtl"],
    }
    run = functools.partial(subprocess.run, capture_output=True)
    seconds = best_seconds(
        {name: functools.partial(run, [sys.executable, *each]) for name, each in commands.items()}, 15
    )
    ratios = {name: each / seconds["import pandas"] for name, each in seconds.items()}
    rows = [
        {
            "command": name,
            "time": f"{each:.2f} s",
            "times importing pandas": marked(f"{ratios[name]:.2f}", ratios[name] > 1.5),
        }
        for name, each in seconds.items()
    ]
    return {"start": rows}


def reading():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (1_000_000, 2_500_000, 5_000_000):
            _write_jmeter(path := Path(folder, "results.jtl"), size)
            (ours, our_peak), (theirs, their_peak) = (in_new_process(_read, path, each) for each in (True, False))
            rows.append(
                {
                    "rows": f"{size:,}",
                    "tk.read": f"{ours:.1f} s, {our_peak:,.0f} MB",
                    "pandas.read_csv": f"{theirs:.1f} s, {their_peak:,.0f} MB",
                    "ratio of times": marked(f"{ours / theirs:.2f}", ours > 1.2 * theirs),
                }
            )
        while path.stat().st_size < 5 << 30:
            _write_jmeter(path, 1_000_000, size)
            size += 1_000_000
        seconds, peak, count = in_new_process(_report_on_file, path)
        gigabytes = path.stat().st_size / 2**30
    long = {
        "file": f"{gigabytes:.1f} GB",
        "rows": f"{count:,}",
        "tk.report": f"{seconds:.0f} s",
        "peak memory": f"{peak:,.0f} MB",
    }
    return {"reading": rows, "reading-long": [long]}


def _simpy_run(policy, length):
    """The response times of one run of ten users, with exponential service (mean 1) and thinks (mean 10)."""
    import simpy

    environment, responses = simpy.Environment(), []
    server, jobs, state = simpy.Resource(environment), {}, {"updated": 0.0, "timer": None}

    def reschedule(timer=None, arrival=None):
        if timer is not None and timer is not state["timer"]:
            return
        for job in jobs:
            jobs[job] -= (environment.now - state["updated"]) / len(jobs)
        if arrival is None:
            del jobs[finished := min(jobs, key=jobs.get)]
            finished.succeed()
        else:
            jobs[arrival] = random.expovariate(1)
        state["updated"], state["timer"] = environment.now, None
        if jobs:
            state["timer"] = environment.timeout(max(min(jobs.values()), 0) * len(jobs))
            state["timer"].callbacks.append(reschedule)

    def user():
        while True:
            yield environment.timeout(random.expovariate(0.1))
            began = environment.now
            if policy == "ps":
                reschedule(arrival=(done := environment.event()))
                yield done
            else:
                with server.request() as turn:
                    yield turn
                    yield environment.timeout(random.expovariate(1))
            responses.append(environment.now - began)

    for _ in range(10):
        environment.process(user())
    environment.run(length)
    return responses


def simulator():
    rows, model = [], {"users": 10, "service": tk.exponential(1), "think": tk.exponential(10), "warmup": 0}
    for policy in ("ps", "fcfs"):
        ours = theirs = 0
        for _ in range(5):
            began = time.perf_counter()
            study = tk.simulate.study(**model, duration=2000, policy=policy)
            middle = time.perf_counter()
            responses = _simpy_run(policy, 60_000)
            ours = max(ours, study.throughput * 2000 * study.runs / (middle - began))
            theirs = max(theirs, len(responses) / (time.perf_counter() - middle))
        assert abs(np.mean(responses) / study.response_time - 1) < 0.06, "the two models differ"
        ratio = marked(f"{ours / theirs:.0f}", ours < 30 * theirs)
        rows.append(
            {"policy": policy.upper(), "timingkit": f"{ours:,.0f}", "SimPy": f"{theirs:,.0f}", "times faster": ratio}
        )
    return {"simulator": rows}
