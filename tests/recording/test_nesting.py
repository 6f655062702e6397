import asyncio
import contextvars
import gc
import random
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

import timingkit as tk
from tests.support import assert_share_at_least, codes, python, script, spin
from timingkit.estimators.ticks import range_of_total


class ScriptedClock:
    """A clock that moves only when told to."""

    def __init__(self):
        self.time = 0.0
        self.collector = tk.Collector(clock=tk.Clock(lambda: self.time, tick=1e-9))

    def work(self, seconds):
        self.time += seconds


def shape(branches):
    return {each.name: shape(each.children) for each in branches}


def walk(branches):
    for each in branches:
        yield each
        yield from walk(each.children)


pytestmark = pytest.mark.usefixtures("recorder")


def test_the_tree_has_exact_totals_the_dearest_first():
    clock = ScriptedClock()
    timed = clock.collector.timed
    parse = timed("parse")(lambda: clock.work(2))
    with timed("main"):
        clock.work(1)
        parse()
        with timed("a > b\\"):
            clock.work(3)
            parse()
            parse()
    report = clock.collector.report()
    (main,) = report.tree
    assert [(each.name, each.count, each.total) for each in walk([main])] == [
        ("main", 1, 10),
        ("a > b\\", 1, 7),
        ("parse", 2, 4),
        ("parse", 1, 2),
    ]
    figures = {name: (each.total, each.self_time, each.share, each.max) for name, each in report.items()}
    assert figures["main"] == pytest.approx((10, 1, 1, 10))
    assert figures["parse"] == pytest.approx((6, 6, 0.6, 2))
    assert [each for each in report.findings if each.operation == "main"] == []
    assert "where the time went" in str(report) and "\nmain " not in str(report)


@pytest.mark.parametrize("seed", range(10))
def test_any_recursion_counts_each_second_once(seed):
    clock = ScriptedClock()
    rng = random.Random(seed)
    inside = dict.fromkeys("abcd", 0)
    own = dict.fromkeys("abcd", 0)

    def call(stack):
        with clock.collector.timed(stack[-1]):
            clock.work(1)
            own[stack[-1]] += 1
            for name in set(stack):
                inside[name] += 1
            for _ in range(rng.randint(1, 2) if len(stack) < 9 else 0):
                call([*stack, rng.choice("abcd")])

    call(["a"])
    report = clock.collector.report()
    assert {name: each.total for name, each in report.items()} == {name: inside[name] for name in report}
    assert {name: each.self_time for name, each in report.items()} == pytest.approx(
        {n: own[n] for n in report}, rel=1e-5
    )
    assert sum(each.self_time for each in walk(report.tree)) == pytest.approx(clock.time, rel=1e-5)


def test_brief_calls_nest_too_and_self_times_add_up(collector):
    inner = collector.timed("inner")(lambda: None)
    fib = collector.timed("fib")(lambda n: inner() if n < 2 else (fib(n - 1), fib(n - 2)))
    for _ in range(3000):
        fib(3)
    report = collector.report()
    assert shape(report.tree) == {"fib": {"inner": {}}}
    assert report["fib"].count == 15_000
    assert report["fib"].self_time + report["inner"].total == pytest.approx(report["fib"].total, rel=1e-5)


def test_concurrent_tasks_cover_their_caller_once_and_never_each_other(collector):
    @collector.timed("fetch")
    async def fetch():
        await asyncio.sleep(0.05)

    @collector.timed("main")
    async def main():
        early = asyncio.create_task(fetch())
        async with collector.timed("unrelated"):
            await asyncio.sleep(0.01)
        await asyncio.gather(early, *(fetch() for _ in range(9)), asyncio.to_thread(collector.timed("blocking")(dict)))
        time.sleep(0.03)

    asyncio.run(main())
    report = collector.report()
    assert shape(report.tree) == {"main": {"fetch": {}, "unrelated": {}, "blocking": {}}}
    assert 0.03 <= report["main"].self_time <= report["main"].total - 0.05
    assert report["fetch"].total > 0.5
    assert report["main"].share == 1


def test_a_task_that_outlives_its_caller_covers_only_the_overlap(collector):
    @collector.timed("later")
    async def later():
        await asyncio.sleep(0.05)

    async def main():
        with collector.timed("caller"):
            time.sleep(0.02)
            first = asyncio.create_task(later())
            await asyncio.sleep(0.01)
            second = asyncio.create_task(later())
        await first
        await second

    asyncio.run(main())
    report = collector.report()
    assert shape(report.tree) == {"caller": {"later": {}}, "later": {}}
    assert 0.02 <= report["caller"].self_time < report["caller"].total - 0.005


def test_a_thread_nests_only_if_it_is_given_the_context(collector):
    with collector.timed("main"), ThreadPoolExecutor(4) as pool:
        for _ in range(4):
            pool.submit(contextvars.copy_context().run, collector.timed("shared")(time.sleep), 0.02)
        thread = threading.Thread(target=collector.timed("apart")(dict))
        thread.start()
        thread.join()
    report = collector.report()
    assert shape(report.tree) == {"main": {"shared": {}}, "apart": {}}
    assert 0 <= report["main"].self_time <= report["main"].total - 0.02


def test_a_generator_has_its_steps_and_not_its_consumers_work():
    clock = ScriptedClock()
    timed = clock.collector.timed

    @timed("rows")
    def rows():
        with timed("open file"):
            for _ in range(3):
                yield timed("read")(clock.work)(1), clock.work(2)

    with timed("main"):
        for _ in rows():
            timed("use")(clock.work)(10)
    report = clock.collector.report()
    assert {each.name: each.total for each in report.tree[0].children} == {"use": 30, "rows": 9}
    assert (report["main"].self_time, report["read"].total) == (0, 3)


def test_other_collectors_and_cpu_clocks_keep_to_their_own_trees(collector):
    other = tk.Collector()
    with collector.timed("outer"), other.timed("foreign"), collector.timed("cpu", clock="thread_cpu"):
        collector.timed("inner", clock="coarse")(spin)(0.02)
    report = collector.report()
    assert shape(report.tree) == {"outer": {"inner": {}}, "cpu": {}}
    assert shape(other.report().tree) == {"foreign": {}}
    assert (report["outer"].share, report["cpu"].share) == (1, 1)


def test_a_caller_that_is_still_running_is_shown_with_no_count(collector):
    with collector.timed("main"):
        collector.timed("step")(spin)(0.001)
        (main,) = collector.report().tree
    assert (main.name, main.count, main.total) == ("main", 0, main.children[0].total)


def test_evicted_calls_stay_in_the_totals():
    clock = ScriptedClock()
    collector = tk.Collector(clock=clock.collector._clock, max_events=64)
    with collector.timed("main"):
        collector.timed("early")(clock.work)(500)
        for _ in range(1000):
            collector.timed("step")(clock.work)(1)
    report = collector.report()
    assert [(each.name, each.total) for each in report.tree[0].children] == [("step", 1000), ("early", 500)]
    assert report["early"].max == 500


def test_too_many_chains_of_callers_are_grouped_and_counted():
    collector = tk.Collector(max_names=60)
    for outer in range(60):
        with collector.timed(str(outer)):
            for inner in range(60):
                collector.timed(str(inner))(dict)()
    report = collector.report(assume_steady=True)
    assert sum(each.count for each in walk(report.tree)) == 3660
    assert "too_many_names" in codes(report)


def test_on_a_coarse_clock_a_total_has_an_interval_that_holds():
    rng = random.Random(1)
    covered = []
    for count, length in [(1, 2.3), (20, 0.02), (200, 0.4), (50, 3.5)] * 200:
        ticks = sum(int(rng.random() + length) for _ in range(count))
        low, high = range_of_total(ticks, count, 1.0, 0.025)
        covered.append(low <= count * length <= high)
    assert_share_at_least(covered, 0.95)
    collector = tk.Collector(clock="coarse")
    with collector.timed("main"):
        for _ in range(50):
            collector.timed("step")(spin)(3e-4)
    step = collector.report()["step"]
    assert step.total_interval[0] < step.total < step.total_interval[1]


def test_a_finaliser_may_be_timed_while_a_context_variable_is_being_set(tmp_path):
    source = """
        import contextvars, gc, timingkit as tk
        class Litter:
            def __init__(self): self.cycle = self
            @tk.timed
            def __del__(self): pass
        variables = [contextvars.ContextVar(str(n)) for n in range(40)]
        def work():
            for each in variables:
                Litter(), each.set([])
        gc.set_threshold(3)
        for _ in range(300):
            contextvars.Context().run(work)
        gc.collect()
        print(len(tk.default_collector().events()))
    """
    assert python("-X", "dev", script(tmp_path, source)).stdout.strip() == "12000"


def test_nesting_holds_on_to_nothing(collector):
    outer = collector.timed("outer")(lambda: collector.timed("inner")(dict)())
    for _ in range(2):
        tracemalloc.start()
        for _ in range(2000):
            contextvars.copy_context().run(outer)
        collector.reset()
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert held < 30_000


def test_running_out_of_stack_raises_the_programs_own_error(collector):
    for name in "abcdef":
        endless = collector.timed(name)(lambda: endless())  # noqa: B023
        with pytest.raises(RecursionError):
            endless()


def test_a_generator_goes_under_its_chief_consumer():
    clock = ScriptedClock()
    rows = clock.collector.timed("rows")(lambda: (yield from map(clock.work, [1] * 10)))()
    with clock.collector.timed("most"):
        for _ in range(9):
            next(rows)
    with clock.collector.timed("rest"):
        list(rows)
    assert shape(clock.collector.report().tree) == {"most": {"rows": {}}, "rest": {}}


def test_a_split_of_recursive_calls_has_no_total_below_its_longest():
    clock = ScriptedClock()
    with clock.collector.timed("a", labels={"n": 0}), clock.collector.timed("a", labels={"n": 1}):
        clock.work(1)
        clock.collector.timed("b")(clock.work)(3)
    inner = clock.collector.report(by="n")["a {n=1}"]
    assert (inner.total, inner.share) == pytest.approx((4, 1))
