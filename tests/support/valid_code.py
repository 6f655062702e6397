"""Valid code that timing must leave working. It needs only the standard library, so that any Python can run it."""

import asyncio
import collections.abc
import contextlib
import functools
import gc
import inspect
import json
import os
import sys
import threading
import types
import warnings
import weakref

import timingkit as tk
from timingkit.recording import engine

CHECKS = []


def check(function):
    CHECKS.append(function)


def priming(start):
    def decorate(function):
        @functools.wraps(function)
        def primed():
            start(generator := function())
            return generator

        return primed

    return decorate


def finish(awaitable):
    try:
        awaitable.send(None)
    except StopIteration as stop:
        return stop.value


class Thing:
    pass


@check
def primed_generators():
    @tk.timed("primed")
    @priming(next)
    def total():
        n = 0
        while True:
            try:
                n += yield n
            except KeyError:
                n = 0

    @tk.timed
    @priming(lambda generator: finish(generator.asend(None)))
    async def echo():
        yield (yield)

    generator = total()
    assert [generator.send(5), generator.send(2), generator.throw(KeyError())] == [5, 7, 0]
    generator.close()
    assert finish(echo().asend("a")) == "a"


@check
def methods_that_python_makes_class_or_static_methods():
    class Base:
        @tk.timed("subclass")
        def __init_subclass__(cls, size=0):
            cls.size = size

        @tk.timed
        def __class_getitem__(cls, item):
            return cls, item

        @tk.timed
        def __new__(cls):
            return super().__new__(cls)

    class Child(Base, size=3):
        pass

    assert (Child.size, Child[int], type(Child().__new__(Base))) == (3, (Child, int), Base)


@check
def generator_based_coroutines():
    @tk.timed("native")
    async def native():
        await asyncio.sleep(0.02)
        return 1, 2

    @tk.timed("generator-based")
    @types.coroutine
    def old():
        return (yield from native())

    async def main():
        return await old()

    assert asyncio.run(main()) == (1, 2)


@check
def a_coroutine_is_still_one():
    @tk.timed("work")
    async def work(result=None, seconds=0):
        await asyncio.sleep(seconds)
        return result

    async def main():
        task = asyncio.create_task(work(seconds=9))
        await asyncio.sleep(0)
        assert "work" in repr(task)
        assert task.get_stack()
        task.cancel()
        return await asyncio.gather(task, work((1,)), work(KeyError()), work(), return_exceptions=True)

    results = asyncio.run(main())
    assert list(map(type, results)) == [asyncio.CancelledError, tuple, KeyError, type(None)]
    coroutine = work(7)
    assert inspect.iscoroutinefunction(work)
    assert inspect.iscoroutine(coroutine)
    assert isinstance(coroutine, collections.abc.Coroutine)
    assert inspect.getcoroutinestate(coroutine) == inspect.CORO_CREATED
    assert asyncio.run(coroutine) == 7
    work().close()
    dropped = work()
    dropped.send(None)
    del dropped
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
        gc.collect()
    assert ["never awaited" in str(each.message) for each in caught] == [True]


@check
def deep_recursion():
    @tk.timed
    def down(n):
        if n:
            return down(n - 1) + 1
        json.dumps(functools.reduce(lambda inner, _: [inner], range(200), []))  # C code must still have room to recurse
        return 0

    @tk.timed
    async def down_async(n):
        return n and await down_async(n - 1) + 1

    def descend(depth):
        assert down(depth) == depth
        assert finish(down_async(min(depth, 5000))) == min(depth, 5000)

    @tk.timed
    def count_up(n):
        yield from count_up(n - 1) if n else ()
        yield n

    assert list(count_up(250)) == list(range(251))
    if engine.NAME == "C":
        descend(750)
    if engine.NAME == "C" and engine.native.has_spare_stacks:
        sys.setrecursionlimit(200_000)
        descend(100_000)
        threading.stack_size(512 << 10)
        reached = []
        thread = threading.Thread(target=lambda: reached.append(down(20_000)))
        thread.start()
        thread.join()
        assert reached == [20_000]
        sys.setrecursionlimit(1000)


@check
def nothing_is_kept_alive():
    @tk.timed
    def generator(argument):
        del argument
        while True:
            yield Thing()

    @tk.timed
    async def async_generator(argument):
        del argument
        while True:
            yield Thing()

    @tk.timed
    async def coroutine(argument):
        del argument
        await asyncio.sleep(0)

    @tk.timed
    def block(argument):
        stack.enter_context(tk.timed("left open"))
        return Thing()

    with contextlib.ExitStack() as stack:
        things = [Thing() for _ in range(6)]
        held = generator(things[0]), async_generator(things[1]), coroutine(things[2])
        things += next(held[0]), held[0].send(things[3]), finish(held[1].asend(None)), finish(held[1].asend(things[4]))
        things.append(block(things[5]))
        held[2].send(None)
        references = list(map(weakref.ref, things))
        del things
        gc.collect()
        assert [each() for each in references] == [None] * 11


@check
def a_fork_draws_no_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if not os.fork():
            tk.timed("child")(abs)(1)
            os._exit(0)
    os.wait()
    assert not caught


if __name__ == "__main__":
    for each in reversed(CHECKS):
        each()
    print(engine.NAME)
