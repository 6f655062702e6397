"""Real traces: NumPy archives of durations in time order. `make traces` records some on this machine."""

import argparse
import functools
import hashlib
import json
import os
import random
import time
import zlib
from pathlib import Path

import numpy as np
from rich.progress import track

ROOT = Path(__file__).parent.parent
WINDOWS, HORIZON = (200, 1000, 4000), 10
STATISTICS = {"mean": np.mean, "p50": np.median, "p95": lambda x: np.quantile(x, 0.95)}


@functools.cache
def archives():
    """Those in the folder that TRACES names, or else those beside the checkout and those recorded here."""
    folders = (
        [Path(os.environ["TRACES"])] if os.environ.get("TRACES") else [ROOT.parent / "shared/traces", ROOT / "traces"]
    )
    return {path.stem: list(np.load(path).values()) for folder in folders for path in sorted(folder.glob("*.npz"))}


def datasets():
    return {name: arrays for name, arrays in archives().items() if arrays[0].ndim == 1}


def launches():
    """For each benchmark, an array with a row for each launch."""
    return [array for arrays in archives().values() for array in arrays if array.ndim == 2]


def windows(traces, count, rng):
    """Windows, each with the stretch ten times as long that holds it."""
    for _ in range(count):
        trace = traces[rng.integers(len(traces))]
        n = min(rng.choice(WINDOWS), len(trace) // HORIZON)
        stretch = np.asarray(trace[rng.integers(len(trace) - HORIZON * n + 1) :][: HORIZON * n], float)
        yield stretch[rng.integers(HORIZON) * n :][:n], stretch


def record(seconds):
    rng = random.Random(0)
    numbers, data = [rng.random() for _ in range(5000)], rng.randbytes(200_000)
    workloads = {
        "sort": lambda: sorted(numbers),
        "json": lambda: json.loads(json.dumps(numbers[:500])),
        "hash": lambda: hashlib.sha256(data).digest(),
        "compress": lambda: zlib.compress(data[:20_000]),
        "sleep": lambda: time.sleep(0.001),
    }
    traces = {name: [] for name in workloads}
    for _ in track(range(seconds), "Recording"):
        end = time.perf_counter() + 1
        while time.perf_counter() < end:
            for name, work in workloads.items():
                began = time.perf_counter()
                work()
                traces[name].append(time.perf_counter() - began)
    return traces


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Record five small workloads, in turn, on this machine.")
    parser.add_argument("--seconds", type=int, default=900)
    parser.add_argument("--output", type=Path, default=ROOT / "traces/this_machine.npz")
    arguments = parser.parse_args()
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(arguments.output, **record(arguments.seconds))
    print(f"Wrote {arguments.output}")
