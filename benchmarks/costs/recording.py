"""What recording costs, beside codetiming, prometheus_client and OpenTelemetry."""

import asyncio
import functools
import itertools
import math
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from unittest import mock

import timingkit as tk
from benchmarks.harness import best_seconds, marked
from timingkit.recording import engine

_CALLS, _ROUNDS = 100_000, 12


def nothing():
    pass


async def async_nothing():
    pass


def repeated(function, calls=_CALLS):
    def loop():
        for _ in itertools.repeat(None, calls):
            function()

    return loop


def as_block(timer):
    def loop():
        for _ in itertools.repeat(None, _CALLS):
            with timer("block"):
                nothing()

    return loop


def within(timer, loop):
    def nested():
        with timer:
            loop()

    return nested


def awaited(function):
    async def loop():
        for _ in itertools.repeat(None, _CALLS):
            await function()

    return lambda: asyncio.run(loop())


def in_threads(function):
    def loop():
        threads = [threading.Thread(target=repeated(function, _CALLS // 4)) for _ in range(4)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()

    return loop


def two_clock_reads():
    read = time.perf_counter_ns
    for _ in itertools.repeat(None, _CALLS):
        read()
        nothing()
        read()


def never_mapped(folder):
    collector = tk.Collector(folder)
    collector._disk.journal._may_map = False
    return collector


def calls():
    import codetiming
    import prometheus_client
    from opentelemetry.sdk.metrics import MeterProvider
    from opentelemetry.sdk.metrics.export import InMemoryMetricReader

    histogram = MeterProvider([InMemoryMetricReader()]).get_meter("bench").create_histogram("otel")

    def with_opentelemetry():
        began = time.perf_counter()
        nothing()
        histogram.record(time.perf_counter() - began)

    with tempfile.TemporaryDirectory() as folder, tk.Collector(folder) as saving:
        native = tk.Collector(max_events=10**8)
        with mock.patch.object(engine, "native", None):
            portable = tk.Collector(max_events=10**8)
            in_python = portable.timed(nothing)
            portable.timed("block")
            plainly_in_python = never_mapped(f"{folder}/python").timed(nothing)
        plainly = never_mapped(f"{folder}/plain").timed(nothing)
        seconds = best_seconds(
            {
                "bare": repeated(nothing),
                "bare async": awaited(async_nothing),
                "decorator": repeated(native.timed(nothing)),
                "decorator, with labels": repeated(native.timed(nothing, labels={"region": "eu"})),
                "decorator, nested": within(native.timed("outer"), repeated(native.timed(nothing))),
                "decorator, coarse clock": repeated(native.timed("coarse", clock="coarse")(nothing)),
                "decorator, four threads": in_threads(native.timed("threads")(nothing)),
                "decorator, saving to disk": repeated(saving.timed(nothing)),
                "decorator, saving by plain writes": repeated(plainly),
                "the same, Python path": repeated(plainly_in_python),
                "decorator, async": awaited(native.timed(async_nothing)),
                "decorator, Python path": repeated(in_python),
                "with": as_block(native.timed),
                "with, Python path": as_block(portable.timed),
                "floor: two clock reads from Python": two_clock_reads,
                "codetiming decorator": repeated(codetiming.Timer("a", logger=None)(nothing)),
                "codetiming with": as_block(functools.partial(codetiming.Timer, logger=None)),
                "codetiming with, one timer reused": as_block({"block": codetiming.Timer("b", logger=None)}.get),
                "prometheus_client decorator": repeated(prometheus_client.Histogram("c", "").time()(nothing)),
                "OpenTelemetry histogram": repeated(with_opentelemetry),
            },
            _ROUNDS,
        )
        kept = [len(collector.events()) // (_CALLS * _ROUNDS) for collector in (native, portable, saving)]
    assert kept == [7, 2, 1], "events were lost"
    added = {
        name: each - seconds["bare async" if "async" in name else "bare"]
        for name, each in seconds.items()
        if "bare" not in name
    }
    targets = {"decorator": (14, 25), "with": (5, 0), "decorator, Python path": (1, 0), "with, Python path": (2 / 3, 0)}
    most = {"with": 2.5, "decorator, async": 3, "decorator, saving to disk": 2, "decorator, nested": 1.15}
    rows = []
    for name, cost in added.items():
        peers = (
            added["codetiming with" if name.startswith(("with", "codetiming with")) else "codetiming decorator"],
            added["prometheus_client decorator"],
        )
        ratios = [
            marked(f"{peer / cost:.1f}", peer / cost < target)
            for peer, target in zip(peers, targets.get(name, (0, 0)), strict=True)
        ]
        rows.append(
            {
                "": name,
                "added ns": f"{cost / _CALLS * 1e9:,.0f}",
                "times the decorator": marked(
                    f"{cost / added['decorator']:.2f}", cost / added["decorator"] > most.get(name, math.inf)
                ),
                "times cheaper than codetiming": ratios[0],
                "than prometheus_client": ratios[1],
            }
        )
    return {"recording": rows}


def importing():
    def importer(module):
        return lambda: subprocess.run([sys.executable, "-c", f"import {module}"], check=True)

    seconds = best_seconds({module: importer(module) for module in ("sys", "timingkit", "prometheus_client")}, 25)
    ours, theirs = (seconds[module] - seconds["sys"] for module in ("timingkit", "prometheus_client"))
    ratio = marked(f"{ours / theirs:.2f}", ours > theirs)
    return {
        "import": [{"timingkit": f"{ours * 1e3:.0f} ms", "prometheus_client": f"{theirs * 1e3:.0f} ms", "ratio": ratio}]
    }


_SAVING = """
import itertools, os, re, tempfile
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
with tempfile.TemporaryDirectory() as folder:
    before = peak()
    import timingkit as tk
    work = tk.Collector(folder).timed(abs)
    for count in (1, 9, 40):
        for _ in itertools.repeat(None, count * 10**6):
            work(1)
        print(peak() - before)
    assert sum(each.stat().st_size for each in os.scandir(folder)) > 32 * 50e6, "events were lost"
"""


def memory():
    tracemalloc.start()
    collector = tk.Collector()
    repeated(collector.timed(nothing), 2_000_000)()
    per_event = tracemalloc.get_traced_memory()[0] / 2_000_000
    tracemalloc.stop()
    growth = map(float, subprocess.check_output([sys.executable, "-c", _SAVING]).split())
    row = {"bytes for each event held": marked(f"{per_event:.1f}", per_event > 40)}
    for millions, each in zip((1, 10, 50), growth, strict=True):
        row[f"growth, saving {millions} million"] = marked(f"{each:.1f} MB", each > 15)
    return {"memory": [row]}
