"""Small runs with one fault each, and sound ones."""

import json
import time

import numpy as np
import pandas as pd
import pyarrow as pa

import timingkit as tk
from benchmarks.harness import seeded
from benchmarks.workloads import as_events


def calls(n=2000, mean=0.01, name="work", seed=0, **columns):
    """Sound calls, a hundred a second."""
    rng = seeded("calls", n, seed)
    return as_events(rng.lognormal(0, 0.2, n) * mean, np.arange(n) / 100, name=name).assign(**columns)


def users(count=4, seconds=1500, **model):
    model = {"service": tk.exponential(0.3), "think": tk.exponential(1)} | model
    return tk.simulate.closed_loop(users=count, duration=seconds, **model)


def run_file(folder, events, run="r", machine=None, clock="monotonic", **status):
    """A run folder's file as docs/formats.md describes it, for states that a real process takes long to reach."""
    folder.mkdir(exist_ok=True)
    names = list(dict.fromkeys(events["name"]))
    header = {"format": 1, "run": run, "pid": 1, "began": float(events["start"].min()), "machine": machine or {}}
    types = {"start": "f8", "duration": "f8", "detail": "f8", "code": "u4", "user": "i4"}
    schema = pa.schema(types, metadata={"timingkit": json.dumps(header)})
    channel = {"kind": "request", "clock": clock, "tick": 1e-9, "detail": None, "think_mean": None}
    channels = {number: channel | {"name": name} for number, name in enumerate(names)}
    status = {"channels": channels, "time": float(events["start"].max()), "closed": True} | status
    code = 2 * events["name"].map(names.index).astype(int) + ~events["ok"]
    user = pd.to_numeric(events.get("user", pd.Series(-1, events.index))).fillna(-1).astype("i4")
    columns = [events["start"], events["duration"], np.full(len(events), np.nan), code, user]
    with pa.ipc.new_stream(file := folder / f"{run}.1.0.arrows", schema) as stream:
        batch = pa.record_batch([np.asarray(column) for column in columns], schema=schema)
        stream.write_batch(batch, custom_metadata={"timingkit": json.dumps(status)})
    file.write_bytes(file.read_bytes()[:-8])
    return folder


def hanging(folder, one_in=5, **more):
    events = calls()
    hangs = events.index % one_in == 0
    return run_file(folder, events[~hangs], in_flight=[["work", -1, start] for start in events["start"][hangs]], **more)


def machine(python):
    return {"system": "Linux", "processor": "X", "cores": 2, "python": python, "recorder": "C", "overhead": 0}


def written(folder, content):
    (path := folder / "input").write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def google_benchmark(folder, name, **errors):
    """Two benchmarks of 50 repetitions. `errors` says how many of each's ended in one."""
    rows = [
        {"name": each, "real_time": value, "error_occurred": n < errors.get(each, 0)}
        for each in "ab"
        for n, value in enumerate(seeded(name, each).normal(100, 1, 50))
    ]
    (path := folder / name).write_text(json.dumps({"context": {}, "benchmarks": rows}))
    return path


def jmh(path, methods=("parse", "render", "validate"), sizes=(10, 1000, 100_000)):
    """The first method at the first size is the fastest, at 1 µs."""
    entries = [
        {
            "benchmark": f"org.example.shop.performance.benchmarks.CatalogueBenchmark.{method}",
            "mode": "avgt",
            "params": {"cache": "warm", "payloadSizeInBytes": str(size), "encoding": "utf8" if size < 99 else "latin1"},
            "primaryMetric": {
                "scoreUnit": "us/op",
                "rawData": [(seeded(method, size).normal(1, 0.001, 10) * n * size / sizes[0]).tolist()],
            },
        }
        for n, method in enumerate(methods, 1)
        for size in sizes
    ]
    path.write_text(json.dumps(entries))
    return path


def in_step():
    return calls(duration=0.0, tick=0.004, fine_duration=0.001)


def sleeper(seconds=0.002):
    return lambda: time.sleep(seconds)


def both(*tables):
    return pd.concat(tables, ignore_index=True)


def wandering(n, size=0.05, seed=0):
    """Factors whose logs have a 1/f spectrum, as a real machine's speed does, and this standard deviation."""
    rng, frequencies = seeded("wandering", n, seed), np.arange(1, n // 2 + 1)
    logs = np.fft.irfft(np.append(0, (rng.normal(size=n // 2) + 1j * rng.normal(size=n // 2)) / frequencies**0.5), n)
    return np.exp(size * logs / logs.std())
