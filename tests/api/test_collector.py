import asyncio
import math
import threading
import tracemalloc

import pytest
from scipy import stats

import timingkit as tk
from tests.support import codes
from timingkit.api.collector import batch_of


@pytest.mark.parametrize("duration", [-1, math.nan, math.inf, "0.1", None])
def test_a_bad_duration_is_refused(collector, duration):
    with pytest.raises(tk.InputError, match="duration"):
        collector.record("x", duration)


def test_record_keeps_what_it_is_given_until_a_reset(collector):
    collector.record("x", 0.25, start=10.0, ok=False)
    assert collector.events().loc[0, ["name", "start", "duration", "ok"]].tolist() == ["x", 10.0, 0.25, False]
    collector.reset()
    assert collector.events().empty


def test_the_cap_keeps_the_newest_events_and_exact_counts(recorder):
    collector = tk.Collector(max_events=1000)
    collector.record("early", 1)
    for n in range(10_000):
        collector.record("x", 1, start=n, ok=n % 10 > 0)
    report = collector.report()
    assert collector.events()["start"].tolist() == list(range(9000, 10_000))
    assert (report["x"].count, report["x"].failed, report["early"].count) == (10_000, 1000, 1)
    assert "newest 1,000 events" in str(report)


def test_names_beyond_the_cap_share_one_group(recorder):
    collector = tk.Collector(max_names=3)
    for n in range(50):
        with collector.timed(f"/item/{n}"):
            pass
    report = collector.report()
    assert [operation.count for operation in report.values()] == [1, 1, 1, 47]
    assert "too_many_names" in codes(report)


def test_an_event_takes_at_most_40_bytes(collector):
    work = collector.timed("work")(lambda: None)
    tracemalloc.start()
    for _ in range(100_000):
        work()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 3_000_000 < held <= 4_000_000


def test_users_in_threads_and_tasks_keep_their_events_apart(collector):
    def in_thread():
        with collector.user() as user:
            with user.request("page"):
                pass
            user.think(0.01)

    async def in_task():
        async with collector.user() as user:
            async with user.request("page"):
                await asyncio.sleep(0)
            await user.athink(0.01)

    async def everyone():
        await asyncio.gather(in_task(), in_task(), asyncio.to_thread(in_thread), asyncio.to_thread(in_thread))

    asyncio.run(everyone())
    events = collector.events()
    thinks = events[events["kind"] == "think"]
    assert events.groupby("user")["kind"].agg(list).tolist() == [["request", "think"]] * 4
    assert (thinks["planned_think"] == 0.01).all()
    assert (thinks["duration"] > 0.009).all()
    assert list(collector.report()) == ["page"]


@pytest.mark.parametrize("think", [tk.exponential(0.001), stats.uniform(0, 0.002)])
def test_a_distribution_leaves_its_true_mean(collector, think):
    with collector.user() as user:
        user.think(think)
    assert collector.events()["think_mean"].tolist() == [0.001]


def test_a_request_in_flight_is_reported_and_not_counted(collector):
    started, release = threading.Event(), threading.Event()

    def hang():
        with collector.user() as user, user.request("page"):
            started.set()
            release.wait()

    thread = threading.Thread(target=hang)
    thread.start()
    started.wait()
    during = collector.report()
    release.set()
    thread.join()
    assert "in_flight" in codes(during) - codes(collector.report())
    assert "page" not in during


def test_the_recorders_own_cost_is_pointed_out():
    collector = tk.Collector()
    work = collector.timed("nothing")(lambda: None)
    for _ in range(1000):
        work()
    collector.record("slow", 0.01)
    assert [f.operation for f in collector.report().findings if f.code == "recorder_overhead"] == ["nothing"]


def test_a_duration_from_elsewhere_does_not_take_the_collectors_tick():
    collector = tk.Collector(clock=tk.Clock(lambda: 0.0, tick=0.004))
    for n in range(100):
        collector.record("x", 0.001 + n % 7 * 1.37e-5 + n * 1e-9, start=n)
    assert collector.report()["x"].tick == 0
    assert collector.report()["x"].p50.high < 0.0011


@pytest.mark.parametrize("is_stray", [True, False])
def test_a_user_dies_of_a_cancellation_that_nobody_aimed_at_it(collector, is_stray):
    async def visit():
        async with collector.user() as user, user.request("page"):
            inner = asyncio.create_task(asyncio.sleep(1))
            (inner if is_stray else asyncio.current_task()).cancel()
            await inner

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(visit())
    assert [each.error for each in batch_of(collector).facts.died] == ["CancelledError"] * is_stray
