"""timingkit demo: the four jobs, each done for real on a small local shop."""

from __future__ import annotations

import contextlib
import random
import tempfile
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

from timingkit.api.collector import Collector
from timingkit.api.files import format_of, write
from timingkit.api.report import report
from timingkit.api.result import Result, name_the_source, render
from timingkit.api.results import Report, judge_report
from timingkit.cli import console
from timingkit.cli.demo_shoppers import Shop, running_shop
from timingkit.driving.bench.in_process import measure_in_turns
from timingkit.driving.bench.plan import BenchPlan
from timingkit.driving.capacity.capacity_test import CapacityTest
from timingkit.driving.load.load_test import LoadTest
from timingkit.model.distributions import exponential
from timingkit.model.errors import positive
from timingkit.model.spellings import Spellings, as_flags
from timingkit.rendering.progress import ProgressBar

_USERS = 12
_THINK = exponential(0.025)
_FLAGS = as_flags(["verbose", "warmup"])
_LIMIT = "GET /checkout p95 < 50ms"


def run(arguments: Namespace) -> None:
    format_of(arguments.output)
    seconds = positive(arguments.duration, "--duration")
    _tell("1. Where does the time go?", "@tk.timed on each function, then tk.report()")
    _show(_profile(seconds / 6))
    _tell("2. Is B faster than A?", "tk.bench(with_a_loop, with_sum)")
    _show(_benchmark(seconds / 3))
    with running_shop() as shop:
        _tell("3. How many users can it take?", 'tk.load.capacity(check_stock, require="p95 < 30ms")')
        _show(_capacity(shop, 1.3 * seconds))
        _tell("4. Does this file meet the limit?", f'timingkit report shop.csv --require "{_LIMIT}"')
        gated = _load_test(shop, seconds)
        _show(gated, _FLAGS)
    write(arguments.output, render(gated, format_of(arguments.output), spellings=_FLAGS))
    console.say(f"Wrote {arguments.output}, the page for job 4")


def _tell(question: str, how: str) -> None:
    print(f"{question}\n{'=' * len(question)}\n{how}\n", flush=True)


def _show(result: Result[Any], spellings: Spellings | None = None) -> None:
    print(f"{render(result, 'text', spellings=spellings or {})}\n", flush=True)


def _profile(seconds: float) -> Report:
    collector = Collector()
    prices = [random.random() for _ in range(3000)]
    query = collector.timed("query")(time.sleep)
    sort_prices = collector.timed("sort_prices")(sorted)
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        with collector.timed("list_products"):
            query(random.expovariate(1000))
            sort_prices(prices)
    return collector.report()


def _benchmark(seconds: float) -> Result[Any]:
    prices = [random.random() for _ in range(3000)]

    def with_a_loop() -> float:
        total = 0.0
        for price in prices:
            total += price
        return total

    def with_sum() -> float:
        return sum(prices)

    return measure_in_turns(BenchPlan.checked([with_a_loop, with_sum], None, 0.02, seconds, 0.95))


def _load_test(shop: Shop, seconds: float) -> Report:
    with ProgressBar(f"{_USERS} users are shopping", seconds) as bar, tempfile.TemporaryDirectory() as folder:
        collector = Collector()
        file = Path(folder, "shop.csv")
        LoadTest(
            shop.actions(),
            users=_USERS,
            think=_THINK,
            duration=seconds,
            setup=shop.connect,
            collector=collector,
            progress=lambda progress: bar.show(progress.elapsed),
        ).run(contextlib.nullcontext())
        collector.events().to_csv(file, index=False)
        gated = report(file)
    judge_report(gated, [_LIMIT if "GET /checkout" in gated else "p95 < 50ms"], strict=True)
    return gated


def _capacity(shop: Shop, seconds: float) -> Result[Any]:
    with ProgressBar("Raising the load", seconds) as bar:
        found = CapacityTest(
            shop.check_stock,
            "p95 < 30ms",
            0.95,
            think=_THINK,
            max_users=200,
            max_time=seconds,
            precision=0.15,
            setup=shop.connect,
            progress=lambda progress: bar.show(progress.elapsed),
        ).run(contextlib.nullcontext())
    name_the_source(found, "the shop")
    return found
