import asyncio
import contextlib
import functools
import gc
import inspect
import pickle
import sys
import threading
import time
import weakref
from unittest import mock

import cloudpickle
import pytest

import timingkit as tk
from tests.support import python, script

NAP = 0.02


def durations(collector):
    return collector.events()["duration"].tolist()


def outcomes(collector):
    return collector.events()["ok"].tolist()


@tk.timed
def importable(x):
    return x + 1


def test_a_function_keeps_its_result_name_and_signature(collector):
    @collector.timed
    def add(a: int, b: int = 2) -> int:
        """Adds."""
        time.sleep(NAP)
        return a + b

    before = time.time()
    assert add(1, b=5) == 6
    assert (add.__name__, add.__doc__, str(inspect.signature(add))) == ("add", "Adds.", "(a: int, b: int = 2) -> int")
    (event,) = collector.events().itertuples()
    assert (event.name, event.kind, event.ok) == ("add", "call", True)
    assert event.duration >= NAP
    assert event.start == pytest.approx(before, abs=0.5)


@pytest.mark.parametrize("error", [ValueError("x"), KeyboardInterrupt()])
def test_an_exception_passes_through_untouched_and_is_a_failure(collector, error):
    @collector.timed("f")
    def fail():
        raise error

    with pytest.raises(type(error)) as caught:
        fail()
    with pytest.raises(type(error)), collector.timed("block"):
        raise error
    assert caught.value is error
    assert outcomes(collector) == [False, False]


def test_a_coroutine_is_timed_across_its_awaits(collector):
    @collector.timed
    async def wait():
        async with collector.timed("block"):
            await asyncio.sleep(NAP)
        return 7

    assert inspect.iscoroutinefunction(wait)
    assert asyncio.run(wait()) == 7
    assert [each >= 0.9 * NAP for each in durations(collector)] == [True, True]


def test_a_generator_is_timed_by_its_steps_and_not_its_consumer(recorder):
    clock = [0.0]
    collector = tk.Collector(clock=tk.Clock(lambda: clock[0], tick=1))

    @collector.timed
    def steps():
        for _ in range(3):
            clock[0] += 1
            yield

    for _ in steps():
        clock[0] += 100
    assert inspect.isgeneratorfunction(steps)
    assert durations(collector) == [3]


def test_a_generator_gets_send_throw_and_close(collector):
    log = []

    @collector.timed
    def echo():
        try:
            while True:
                try:
                    log.append((yield len(log)))
                except KeyError:
                    log.append("thrown")
        finally:
            log.append("closed")

    generator = echo()
    assert [next(generator), generator.send("a"), generator.throw(KeyError())] == [0, 1, 2]
    generator.close()
    assert log == ["a", "thrown", "closed"]
    assert outcomes(collector) == [True]


def test_an_async_generator_gets_send_throw_and_close(collector):
    log = []

    @collector.timed
    async def echo():
        try:
            while True:
                try:
                    log.append((yield len(log)))
                except KeyError:
                    log.append("thrown")
        finally:
            await asyncio.sleep(NAP)
            log.append("closed")

    async def use():
        generator = echo()
        results = [await anext(generator), await generator.asend("a"), await generator.athrow(KeyError())]
        await generator.aclose()
        return results

    assert inspect.isasyncgenfunction(echo)
    assert asyncio.run(use()) == [0, 1, 2]
    assert log == ["a", "thrown", "closed"]
    assert durations(collector)[0] >= 0.9 * NAP


@pytest.mark.parametrize("outermost", [True, False])
def test_a_context_manager_function_is_timed_in_either_order(collector, outermost):
    def resource():
        time.sleep(NAP)
        yield "held"
        time.sleep(NAP)

    timed = collector.timed
    manager = contextlib.contextmanager
    with (timed(manager(resource)) if outermost else manager(timed(resource)))() as value:
        assert value == "held"
    assert durations(collector)[0] >= 2 * NAP


def test_methods_of_every_kind_work_in_either_order(collector):
    class Shape:
        @collector.timed
        def plain(self):
            return self

        @collector.timed
        @staticmethod
        def static_inside(x):
            return x

        @staticmethod
        @collector.timed
        def static_outside(x):
            return x

        @collector.timed
        @classmethod
        def class_inside(cls):
            return cls

        @classmethod
        @collector.timed
        def class_outside(cls):
            return cls

        @collector.timed
        @property
        def area(self):
            return 4

    shape = Shape()
    results = [
        shape.plain(),
        shape.static_inside(1),
        shape.static_outside(2),
        shape.class_inside(),
        Shape.class_outside(),
    ]
    assert [*results, shape.area] == [shape, 1, 2, Shape, Shape, 4]
    assert collector.events()["name"].tolist()[::5] == ["Shape.plain", "Shape.area"]


def test_any_callable_works(collector):
    class Doubler:
        def __call__(self, x):
            return 2 * x

    results = [collector.timed(each)(3) for each in (functools.partial(pow, 2), Doubler(), abs, lambda x: -x)]
    assert results == [8, 6, 3, -3]
    assert collector.events()["name"].tolist() == ["pow", "Doubler", "abs", "<lambda>"]


def test_recursion_threads_and_tasks_each_have_their_own_start(collector):
    shared = collector.timed("shared")

    def nap(depth):
        with shared:
            time.sleep(NAP)
            if depth:
                nap(depth - 1)

    async def task(delay, length):
        await asyncio.sleep(delay)
        async with shared:
            await asyncio.sleep(length)

    async def tasks():
        await asyncio.gather(task(0, 3 * NAP), task(2 * NAP, 4 * NAP))

    nap(2)
    asyncio.run(tasks())
    assert all(got >= 0.95 * naps * NAP for got, naps in zip(durations(collector), (1, 2, 3, 3, 4), strict=True))


def test_threads_lose_no_event(collector):
    work = collector.timed("work")(lambda: None)
    threads = [threading.Thread(target=lambda: [work() for _ in range(20_000)]) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(collector.events()) == 80_000


def test_pickle_finds_an_importable_function_again():
    assert pickle.loads(pickle.dumps(importable)) is importable


def test_a_cloudpickled_function_records_to_the_same_collector(collector):
    copy = pickle.loads(cloudpickle.dumps(collector.timed("local")(lambda x: x + 1)))
    assert copy(1) == 2
    assert len(collector.events()) == 1


def test_a_cloudpickled_function_runs_in_another_process(recorder, tmp_path):
    maker = """if True:
        import cloudpickle, timingkit as tk
        @tk.timed
        def f(x): return x + 1
        open("f", "wb").write(cloudpickle.dumps(f))
    """
    user = """if True:
        import pickle, timingkit as tk
        f = pickle.load(open("f", "rb"))
        print(f(1), len(tk.default_collector().events()))
    """
    python("-c", maker, cwd=tmp_path)
    assert python("-c", user, cwd=tmp_path).stdout == "2 1\n"


def test_autospec_checks_the_signature(collector):
    fake = mock.create_autospec(collector.timed(lambda a, b: None), return_value=3)
    assert fake(1, 2) == 3
    with pytest.raises(TypeError):
        fake(1)


def test_a_timed_function_in_a_cycle_is_collected(collector):
    def make():
        @collector.timed
        def recursive():
            return recursive

        return weakref.ref(recursive)

    reference = make()
    gc.collect()
    assert reference() is None


def test_calls_leak_no_references(collector):
    token = object()
    identity = collector.timed("f")(lambda x, fail=False: 1 / 0 if fail else x)

    def exercise():
        for _ in range(1000):
            identity(token)
            with contextlib.suppress(ZeroDivisionError), collector.timed("block"):
                identity(token, fail=True)
        gc.collect()
        return sys.getrefcount(token), sys.getrefcount(identity), sys.getallocatedblocks()

    first = exercise()
    second = exercise()
    assert first[:2] == second[:2]
    assert second[2] - first[2] < 500


@pytest.mark.parametrize("limit", [1000, 1_000_000])
def test_runaway_recursion_raises_and_does_not_crash(recorder, limit):
    if recorder == "Python" and limit > 1000:
        pytest.skip("only the C path watches the C stack; Python's own limit must fit it")
    source = f"""if True:
        import sys, timingkit as tk
        sys.setrecursionlimit({limit})
        @tk.timed
        def f(): f()
        try:
            f()
        except RecursionError:
            print("ok")
    """
    assert python("-c", source).stdout == "ok\n"


def test_it_works_as_a_view_an_endpoint_and_a_fixture(recorder, tmp_path):
    source = """
        import fastapi, flask, pytest, timingkit as tk
        from fastapi.testclient import TestClient

        site, api = flask.Flask("site"), fastapi.FastAPI()

        @site.get("/<int:n>")
        @tk.timed
        def view(n): return str(n + 1)

        @api.get("/{n}")
        @tk.timed
        def endpoint(n: int, plus: int = 1): return n + plus

        @pytest.fixture
        @tk.timed
        def folder(tmp_path): return tmp_path

        @pytest.fixture
        @tk.timed
        def resource(folder): yield folder.name

        @tk.timed
        def test_all(resource):
            assert site.test_client().get("/1").text == "2" and resource
            assert TestClient(api).get("/1?plus=5").json() == 6
            assert set(tk.default_collector().events()["name"]) == {"view", "endpoint", "folder"}
    """
    assert "1 passed" in python("-m", "pytest", "-p", "no:locust", script(tmp_path, source), cwd=tmp_path).stdout


def test_recording_is_safe_from_signal_handlers_finalisers_and_gc_callbacks(recorder, tmp_path):
    source = """
        import gc, itertools, signal, timingkit as tk
        collector = tk.Collector("run")
        calls = itertools.count()
        work = collector.timed("work")(calls.__next__)

        class Litter:
            def __init__(self): self.cycle = self
            def __del__(self): work()

        gc.callbacks.append(lambda *_: work())
        signal.signal(signal.SIGALRM, lambda *_: work())
        signal.setitimer(signal.ITIMER_REAL, 0.0005, 0.0005)
        for _ in range(60_000):
            work(), Litter()
        signal.setitimer(signal.ITIMER_REAL, 0)
        gc.callbacks.clear()
        gc.collect()
        print(next(calls) - len(collector.events()))
    """
    assert python(script(tmp_path, source), cwd=tmp_path).stdout == "0\n"


def test_greenlets_record_without_deadlock(recorder, tmp_path):
    source = """
        from gevent import monkey; monkey.patch_all()
        import gevent, timingkit as tk
        collector = tk.Collector("run")
        timer = collector.timed("nap")

        def nap(length):
            with timer:
                gevent.sleep(length)
            collector.flush()

        gevent.joinall([gevent.spawn_later(n / 100, nap, 0.1) for n in range(20)])
        print((collector.events()["duration"] > 0.09).sum())
    """
    assert python(script(tmp_path, source), cwd=tmp_path).stdout == "20\n"


def test_the_switch_stops_and_resumes_recording(collector):
    work = collector.timed("work")(lambda: 5)
    tk.disable()
    try:
        with collector.timed("block"), collector.user() as user, user.request("page"):
            assert work() == 5
    finally:
        tk.enable()
    work()
    assert collector.events()["name"].tolist() == ["work"]


def test_the_environment_can_disable_recording(recorder, monkeypatch):
    monkeypatch.setenv("TIMINGKIT_DISABLE", "1")
    source = "import timingkit as tk; print(tk.timed(abs)(-1), len(tk.default_collector().events()))"
    assert python("-c", source).stdout == "1 0\n"


def test_recording_in_memory_imports_nothing_heavy(recorder):
    source = """if True:
        import sys, timingkit as tk
        with tk.user() as user, user.request("page"), tk.timed("block", clock="coarse"):
            user.think(tk.exponential(0.001))
        print(sorted({"numpy", "pandas", "scipy", "pyarrow", "locust", "asyncio"} & set(sys.modules)))
    """
    assert python("-c", source).stdout == "[]\n"


@pytest.mark.parametrize("options", [{"name": ""}, {"name": 3}, {"name": "x", "clock": "sundial"}])
def test_bad_options_are_refused(collector, options):
    with pytest.raises(tk.InputError):
        collector.timed(**options)
