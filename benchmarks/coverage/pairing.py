"""False alarms and power of paired benchmarks on real functions, beside pytest-benchmark and pyperf."""

import contextlib
import itertools
import json
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scipy import stats

import timingkit as tk
from benchmarks.harness import share

# Each function's work is in proportion to its size.
WORK = """
import hashlib, os, select, zlib
DATA, PIPE = bytes(range(256)) * 400, os.pipe()

def make(kind, size):
    data = DATA[: 50 * size]

    def python():
        total = 0
        for i in range(size):
            total += i * i % 7
        return total

    def c():
        return zlib.crc32(data), hashlib.sha256(data).digest(), data.upper()

    def allocating():
        return [{"a": i, "b": [i, None]} for i in range(size // 2)]

    def waiting():
        return select.select([PIPE[0]], [], [], size * 1e-6)

    return locals()[kind]
"""
KINDS = {"python": "pure Python", "c": "C-heavy", "allocating": "allocating", "waiting": "waiting on I/O"}
BURSTS = """
import random, time
while True:
    end = time.time() + random.uniform(0.05, 0.4)
    while time.time() < end: pass
    time.sleep(random.uniform(0.02, 0.2))
"""
SIZE = 1000


@contextlib.contextmanager
def machine(state):
    burners = [subprocess.Popen([sys.executable, "-c", BURSTS]) for _ in range(2 * (state == "busy"))]
    try:
        yield
    finally:
        for burner in burners:
            burner.kill()
            burner.wait()


@contextlib.contextmanager
def project():
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "work.py").write_text(WORK)
        yield Path(folder)


def run(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def verdicts(pair, runs, **options):
    return [tk.bench(*pair(), **options).verdict for _ in range(runs)]


def in_process_row(folder, kind, state, runs=25):
    def maker():
        return runpy.run_path(str(folder / "work.py"))["make"]

    make = maker()

    def of_size(size):
        return lambda: (make(kind, SIZE), make(kind, size))

    def rarely_slow():
        def repeating(counts):
            function, counts = make(kind, SIZE), itertools.cycle(counts)
            return lambda: [function() for _ in range(next(counts))]

        return repeating([1]), repeating([1] * 59 + [4])

    change, seconds = (0.01, 1) if state == "quiet" else (0.02, 2)
    unchanged = verdicts(of_size(SIZE), runs, margin=0, max_time=0.5)
    copies = verdicts(lambda: (maker()(kind, SIZE), maker()(kind, SIZE)), runs // 2, margin=0, max_time=0.5)
    slower = verdicts(of_size(round(SIZE * (1 + change))), runs, margin=0, max_time=seconds)
    return {
        "work": KINDS[kind],
        "machine": state,
        "false alarms": share([each != "inconclusive" for each in unchanged]),
        "the same, compiled twice": share([each != "inconclusive" for each in copies]),
        '"same" within 2 s': share([each == "same" for each in verdicts(of_size(SIZE), runs, max_time=2)]),
        "+1% in 1 s, or if busy +2% in 2 s": share([each == "slower" for each in slower]),
        'one slow call in 60 called "same"': share([each == "same" for each in verdicts(rarely_slow, runs // 2)]),
    }


def study():
    rows = []
    with project() as folder:
        for state in ("quiet", "busy"):
            with machine(state):
                rows += [in_process_row(folder, kind, state) for kind in KINDS]
    return {"bench": rows}


def against(folder, kinds, size, *options):
    """Each kind's verdict, with the working tree's functions at this size."""
    (folder / "sizes.py").write_text(f"SIZE = {size}")
    command = ["bench", *(f"bench.py:{kind}" for kind in kinds), "--against", "HEAD", "--format", "json", *options]
    return [
        each["verdict"] for each in json.loads(run(folder, sys.executable, "-m", "timingkit", *command))["operations"]
    ]


def revisions(runs=6):
    rows = []
    with project() as folder:
        (folder / "sizes.py").write_text(f"SIZE = {SIZE}")
        lines = [f"{kind} = work.make({kind!r}, sizes.SIZE)" for kind in KINDS]
        (folder / "bench.py").write_text("\n".join(["import sizes, work", *lines]))
        for command in ("init", "add .", "-c user.name=- -c user.email=- commit -m baseline"):
            run(folder, "git", *command.split())
        for state in ("quiet", "busy"):
            with machine(state):
                # Four at once share their launches. At this level, each is judged as one alone is at 95%.
                options = "--margin", "0", "--confidence", "80", "--max-time", "3"
                unchanged = [each for _ in range(runs) for each in against(folder, KINDS, SIZE, *options)]
                row = {"machine": state, "false alarms": share([each != "inconclusive" for each in unchanged])}
                for margin in ("0%", "2%"):
                    found, seconds = [], []
                    for kind in [*KINDS] * (runs // 2 if margin == "0%" else 2):
                        began = time.monotonic()
                        found += against(folder, [kind], round(1.03 * SIZE), "--margin", margin)
                        seconds.append(time.monotonic() - began)
                    row[f"+3% found, margin {margin}"] = share([each == "slower" for each in found])
                    row[f"longest, margin {margin}"] = f"{max(seconds):.0f} s"
                rows.append(row)
    return {"revisions": rows}


def by_pytest_benchmark(folder, kind, sizes):
    """Its gate is a threshold on the mean, which has no meaning at margin 0, so its rounds go to Welch's test."""
    test = f"@pytest.mark.parametrize('n', {sizes})\ndef test(benchmark, n): benchmark(work.make({kind!r}, n))"
    (folder / "test_it.py").write_text(f"import pytest, work\n{test}")
    options = "--disable-plugin-autoload -p pytest_benchmark.plugin --benchmark-max-time=0.5 --benchmark-json=out.json"
    run(folder, sys.executable, "-m", "pytest", *options.split())
    old, *others = (each["stats"]["data"] for each in json.loads((folder / "out.json").read_text())["benchmarks"])
    tests = [stats.ttest_ind(new, old, equal_var=False) for new in others]
    return ["inconclusive" if each.pvalue >= 0.05 else "slower" if each.statistic > 0 else "faster" for each in tests]


def by_pyperf(folder, kind, sizes):
    for number, size in enumerate(sizes):
        (folder / f"{number}.json").unlink(missing_ok=True)
        setup, options = f"import work; f = work.make({kind!r}, {size})", "-p 4 -n 3 -w 1 --min-time 0.02"
        run(
            folder,
            sys.executable,
            "-m",
            "pyperf",
            "timeit",
            *options.split(),
            "-o",
            f"{number}.json",
            "-s",
            setup,
            "f()",
        )
    texts = [run(folder, sys.executable, "-m", "pyperf", "compare_to", "0.json", f"{n}.json") for n in (1, 2)]
    return [next((word for word in ("slower", "faster") if word in text), "inconclusive") for text in texts]


def by_timingkit(folder, kind, sizes):
    make = runpy.run_path(str(folder / "work.py"))["make"]
    return [tk.bench(make(kind, sizes[0]), make(kind, size), margin=0, max_time=1).verdict for size in sizes[1:]]


def beside_peers(runs=3):
    rows = []
    with project() as folder:
        for name, tool in (
            ("timingkit", by_timingkit),
            ("pytest-benchmark", by_pytest_benchmark),
            ("pyperf", by_pyperf),
        ):
            rows.append({"tool": name})
            for state in ("quiet", "busy"):
                with machine(state):
                    found = [tool(folder, kind, [SIZE, SIZE, round(1.02 * SIZE)]) for kind in [*KINDS] * runs]
                rows[-1][f"{state}: false alarms"] = share([each[0] != "inconclusive" for each in found])
                rows[-1][f"{state}: +2% found"] = share([each[1] == "slower" for each in found])
                rows[-1][f"{state}: +2% called faster"] = share([each[1] == "faster" for each in found])
    return {"bench-peers": rows}
