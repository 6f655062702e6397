"""Code to time without editing it, and checks of that. It needs only the standard library, so any Python can run it."""

import asyncio
import collections
import contextlib
import gc
import inspect
import struct
import sys
import threading
import time
import traceback
import types

import timingkit as tk
from timingkit.api.collector import memory_of
from timingkit.model.record import CODE_MASK, LINK_BITS, RECORD
from timingkit.recording import engine
from timingkit.recording.tracing import tracer

SOURCE = """
import asyncio, contextlib, dataclasses, sys, time

def leaf(n=0):
    return n

def fails():
    raise KeyError

HANDLERS = {"leaf": leaf}

def dispatch():
    def inner():
        return HANDLERS["leaf"]()
    return [inner() for _ in range(2)]

def caller_of_me():
    return sys._getframe(1).f_code.co_name

def down(n):
    return n and down(n - 1)

@dataclasses.dataclass
class Cart:
    size: int = 0
    def add(self): return leaf()
    @property
    def total(self): return 1
    @staticmethod
    def empty(): return 2

def numbers():
    try:
        for n in range(3):
            yield leaf(n)
    except ValueError:
        yield "caught"

def relay():
    return (yield from numbers())

@contextlib.contextmanager
def guard():
    yield

async def wait(seconds):
    await asyncio.sleep(seconds)
    leaf()

async def both():
    await asyncio.gather(wait(0.05), wait(0.05))

async def stream():
    for n in range(2):
        await asyncio.sleep(0.025)
        yield leaf(n)
"""
CHECKS = []
check = CHECKS.append
Event = collections.namedtuple("Event", "name callers duration failed call caller user channel")
USES_A_PROFILER = not (engine.native or hasattr(sys, "monitoring"))


@contextlib.contextmanager
def timing(part=lambda shop: shop):
    shop = types.ModuleType("shop")
    sys.modules["shop"] = shop
    exec(compile(SOURCE, "shop.py", "exec"), vars(shop))
    collector = tk.Collector()
    events = []
    assert tk.instrument(part(shop), collector=collector) is part(shop)
    try:
        yield shop, events
    finally:
        tk.uninstrument(part(shop))
    shop.leaf()
    snapshot = memory_of(collector).snapshot()
    for _, duration, detail, _, user, code in RECORD.iter_unpack(b"".join(snapshot.chunks)):
        in_detail = struct.unpack("<I", struct.pack("<f", detail))[0] - LINK_BITS if detail < 0 else 0
        caller, call = (sum(x // 2 for x in (-user, in_detail) if x > 1 and x % 2 == is_own) for is_own in (0, 1))
        channel = snapshot.channels[(code & CODE_MASK) >> 1]
        callers = tuple(each.removeprefix("shop.") for each in channel["callers"])
        events.append(
            Event(channel["name"].removeprefix("shop."), callers, duration, code & 1, call, caller, user, channel)
        )


def counts(events):
    return collections.Counter((*each.callers, each.name) for each in events)


def only(events, name):
    (event,) = (each for each in events if each.name == name)
    return event


@check
def references_that_were_taken_earlier_are_seen():
    with timing() as (shop, events):
        shop.dispatch()
    inner = ("dispatch", "dispatch.inner")
    assert counts(events) == {("dispatch",): 1, inner: 2, (*inner, "leaf"): 2}
    assert [each.caller for each in events if each.name == "dispatch.inner"] == [only(events, "dispatch").call] * 2


@check
def the_code_sees_no_difference():
    with timing() as (shop, events):
        assert shop.caller_of_me() == "the_code_sees_no_difference"
        assert type(shop.leaf) is types.FunctionType and str(inspect.signature(shop.leaf)) == "(n=0)"
        try:
            shop.fails()
        except KeyError as error:
            assert [each.name for each in traceback.extract_tb(error.__traceback__)][1:] == ["fails"]
    failure = only(events, "fails")
    assert failure.failed and failure.channel["labels"] == ({} if USES_A_PROFILER else {"error": "KeyError"})


@check
def a_class_has_its_own_methods_timed():
    with timing(lambda shop: shop.Cart) as (shop, events):
        cart = shop.Cart()
        assert (cart.add(), cart.total, cart.empty()) == (0, 1, 2)
    assert counts(events) == {("Cart.add",): 1, ("Cart.total",): 1, ("Cart.empty",): 1}


@check
def a_generator_is_one_event_without_its_consumers_time():
    with timing() as (shop, events):
        began = time.perf_counter()
        for _ in shop.relay():
            time.sleep(0.02)
        whole = time.perf_counter() - began
        shop.numbers()  # It is never started.
    assert counts(events) == {("relay",): 1, ("relay", "numbers"): 1, ("relay", "numbers", "leaf"): 3}
    assert only(events, "relay").duration < whole - 0.06
    assert {each.caller for each in events if each.name == "leaf"} == {only(events, "numbers").call}


@check
def a_generator_may_be_thrown_into_or_closed():
    with timing() as (shop, events):
        numbers = shop.numbers()
        assert (next(numbers), numbers.throw(ValueError())) == (0, "caught")
        numbers.close()
        with shop.guard():
            shop.leaf()
    assert counts(events) == {("numbers",): 1, ("numbers", "leaf"): 1, ("guard",): 1, ("leaf",): 1}
    assert not any(each.failed for each in events)


@check
def coroutines_include_their_waiting_and_tasks_nest():
    async def main(shop):
        await shop.both()
        assert [each async for each in shop.stream()] == [0, 1]
        task = asyncio.ensure_future(shop.wait(9))
        await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task])

    with timing() as (shop, events):
        asyncio.run(main(shop))
    nested = {("both",): 1, ("both", "wait"): 2, ("both", "wait", "leaf"): 2, ("stream",): 1, ("stream", "leaf"): 2}
    assert counts(events) == nested | {("wait",): 1}
    assert min(only(events, "both").duration, only(events, "stream").duration) > 0.045
    assert [each.name for each in events if each.failed] == ["wait"]


@check
def threads_are_timed_and_do_not_mix():
    with timing() as (shop, events):
        threads = [threading.Thread(target=lambda: [shop.dispatch() for _ in range(300)]) for _ in range(3)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert sorted(counts(events).values()) == [900, 1800, 1800]


@check
def recursion_goes_as_deep_and_ends_as_it_would():
    limit = sys.getrecursionlimit()
    uses_the_c_stack = engine.native and not hasattr(sys, "monitoring") and not engine.native.has_spare_stacks
    depth = 50_000 if sys.implementation.name == "cpython" and not uses_the_c_stack else 500
    with timing() as (shop, events):
        sys.setrecursionlimit(depth + 200)
        try:
            assert shop.down(depth) == 0
        finally:
            sys.setrecursionlimit(limit)
    assert len(events) == depth + 1
    with timing() as (shop, events), contextlib.suppress(RecursionError):
        shop.down(10**8)
        raise AssertionError


@check
def a_decorated_function_is_timed_once():
    with timing() as (shop, events):
        tk.Collector().timed(shop.caller_of_me)()
    assert events == []


@check
def a_tiny_hot_function_keeps_only_its_sums():
    usual = tracer._EVENTS_KEPT_IN_ANY_CASE
    tracer._EVENTS_KEPT_IN_ANY_CASE = 1
    try:
        with timing() as (shop, events):
            for _ in range(10_000):
                shop.leaf()
    finally:
        tracer._EVENTS_KEPT_IN_ANY_CASE = usual
    assert len(events) < 300
    assert sum(each.user if each.channel.get("summed") else 1 for each in events) == 10_000


if __name__ == "__main__":
    for each in CHECKS:
        each()
        gc.collect()
    print(len(CHECKS), "passed with", engine.NAME)
