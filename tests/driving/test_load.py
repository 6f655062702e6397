import asyncio
import itertools
import threading
import time
import urllib.request

import pytest

import timingkit as tk
from benchmarks.coverage import stopping
from tests.support import assert_share_at_least, codes, free_port


def nap():
    time.sleep(0.005)


async def async_nap():
    await asyncio.sleep(0.005)


@pytest.mark.parametrize("action", [nap, async_nap, lambda: async_nap()])
def test_a_closed_loop_has_its_users_and_thinks(action):
    updates = []
    report = tk.load.run(action, users=3, think=tk.exponential(0.02), duration=1, name="nap", progress=updates.append)
    assert report.law.users == 3
    assert report["nap"].p50.value >= 0.004
    assert report["nap"].failed == 0
    assert 0 < updates[-1].requests <= report["nap"].count


@pytest.mark.parametrize("action", [nap, async_nap])
def test_an_open_loop_keeps_its_rate(action):
    collector = tk.Collector()
    report = tk.load.run(action, rate=100, arrivals="constant", duration=1, collector=collector)
    assert report[action.__name__].count == pytest.approx(99, abs=10)
    starts = collector.events()["start"].sort_values()
    gaps = starts.diff().dropna().tolist()
    assert gaps == pytest.approx([0.01] * (len(starts) - 1), abs=1e-5)


def test_an_open_loop_shows_a_freeze_that_a_closed_loop_hides(server):
    def freeze():
        with server.running:
            time.sleep(1)

    def p90(**load):
        threading.Timer(0.5, freeze).start()
        report = tk.load.run(
            lambda: urllib.request.urlopen(server.url, timeout=10).close(), duration=2, warmup=0, **load
        )
        return report["action"].quantile(0.9).value

    assert p90(users=1, think=0.01) < 0.3 < 0.6 < p90(rate=100)


def test_a_generator_that_cannot_keep_up_says_so():
    report = tk.load.run(nap, rate=1000, max_in_flight=1, duration=0.6)
    assert "never sent" in " ".join(
        finding.message for finding in report.findings if finding.code == "generator_behind"
    )
    assert report["nap"].p95.value > 0.2


def test_it_stops_on_precision_or_at_the_time_limit():
    assert "precision_reached" in codes(tk.load.run(async_nap, users=5, precision=0.9, duration=60))
    assert "precision_not_reached" in codes(tk.load.run(async_nap, precision=1e-6, duration=0.3))


def test_coverage_holds_at_an_early_stop():
    assert_share_at_least(stopping.stops("M/M/1 at 0.5", 0.1, 150, 50_000)[0], 0.92)


def test_exceptions_are_failures_and_are_named():
    report = tk.load.run(lambda: 1 / 0, think=0.01, duration=0.3)
    assert report["action"].failed == report["action"].count > 0
    assert "ZeroDivisionError" in str(report)


def test_an_unreachable_target_ends_the_test():
    url = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(tk.InputError, match=r"cannot be reached.*refused"):
        tk.load.run(lambda: urllib.request.urlopen(url), duration=3600)


def test_inside_an_event_loop_arun_is_the_way():
    async def notebook():
        with pytest.raises(tk.InputError, match="arun"):
            tk.load.run(nap)
        return await tk.load.arun(async_nap, duration=0.2)

    assert asyncio.run(notebook())["async_nap"].count > 0


@pytest.mark.parametrize(
    "options",
    [{"users": 2, "rate": 5}, {"users": 0}, {"rate": -1}, {"duration": 0}, {"precision": 2}, {"think": "long"}],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(tk.InputError):
        tk.load.run(nap, **options)


@pytest.mark.parametrize("kind", ["inner task", "own task", "sync"])
def test_a_stray_cancellation_is_a_failure_and_its_user_goes_on(kind):
    calls = itertools.count()

    async def action():
        task = asyncio.create_task(asyncio.sleep(0.002))
        if next(calls) == 1:
            (asyncio.current_task() if kind == "own task" else task).cancel()
        await task

    report = tk.load.run((lambda: asyncio.run(action())) if kind == "sync" else action, duration=0.5, name="x")
    assert report["x"].failed == 1 < report["x"].count - 2
    assert "CancelledError" in str(report)
