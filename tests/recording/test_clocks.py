import platform
import resource
import time
from pathlib import Path

import pytest
from freezegun import freeze_time

import timingkit as tk
from tests.support import codes, holds, python, spin
from timingkit.recording import engine
from timingkit.recording.clocks import BUILT_IN, COARSE

needs_coarse = pytest.mark.skipif(not COARSE.is_coarse, reason="this system has no coarse clock")


@pytest.mark.parametrize("clock", BUILT_IN)
def test_every_clock_has_a_tick_and_a_start_on_the_epoch(collector, clock):
    with collector.timed("work", clock=clock):
        spin(0.03)
    (event,) = collector.events().itertuples()
    assert 0 < event.tick < 0.02
    assert event.duration > 0
    assert event.start == pytest.approx(time.time(), abs=2)


def test_a_cpu_clock_leaves_out_sleep(collector):
    with collector.timed("nap", clock="thread_cpu"):
        time.sleep(0.1)
    assert collector.events()["duration"][0] < 0.05


def test_the_tick_of_ones_own_clock_is_measured():
    readings = iter(range(10**6))
    assert tk.Clock(lambda: next(readings) // 7 * 0.25).tick == 0.25


@needs_coarse
def test_short_work_on_the_real_coarse_clock_holds_its_fine_mean(collector):
    work = collector.timed("fine")(collector.timed("coarse", clock="coarse")(spin))
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_nivcsw
    for _ in range(2500):
        work(0.0003)
    preemptions = resource.getrusage(resource.RUSAGE_THREAD).ru_nivcsw - before
    report = collector.report(warmup=0, confidence_level=0.999)  # one unseeded run, so as sure as the other tests
    assert holds(report["coarse"].mean, report["fine"].mean.value)
    assert report["coarse"].p50.low == 0
    assert report["coarse"].p50.high >= COARSE.tick * 0.99
    # The scheduler takes a busy core away on a tick, and gives it back on one, which does put the calls in step.
    assert "in_step" not in codes(report) or preemptions > 20


@needs_coarse
def test_work_that_starts_on_the_real_tick_is_caught(collector):
    work = collector.timed("work", clock="coarse")(spin)
    for _ in range(500):
        last = COARSE.read()
        while COARSE.read() == last:
            pass
        work(COARSE.tick / 3)
    report = collector.report()
    assert "in_step" in codes(report)
    assert not report["work"].mean.reliable


def test_tick_arithmetic_is_exact_under_a_frozen_clock(recorder):
    tick = 1 / 64
    with freeze_time("2024-01-01") as frozen:
        collector = tk.Collector(clock=tk.Clock(lambda: time.monotonic() // tick * tick, tick=tick))
        work = collector.timed("work")(frozen.tick)
        for _ in range(625):
            work(0.0036)  # 625 of these make exactly 144 ticks
    readings = collector.events()["duration"] / tick
    assert readings.value_counts().to_dict() == {0: 481, 1: 144}
    assert collector.report()["work"].mean.value == pytest.approx(0.0036, rel=1e-12)


@pytest.mark.parametrize("clock", ["monotonic", "coarse"])
def test_a_freeze_that_begins_in_the_call_changes_nothing(collector, clock):
    freezer = freeze_time("1999-01-01")
    with collector.timed("work", clock=clock), collector.user() as user, user.request("page"):
        freezer.start()
        time.sleep(0.03)
    freezer.stop()
    events = collector.events()
    assert events["duration"].between(0.015, 20).all()
    assert (events["start"] - time.time()).abs().max() < 20


def test_importing_during_a_freeze_still_gives_real_time(recorder):
    source = """if True:
        import time, freezegun
        with freezegun.freeze_time("1999-01-01"):
            import timingkit as tk
            tk.timed(time.sleep)(0.03)
        event = tk.default_collector().events().iloc[0]
        print(0.03 <= event.duration < 20, abs(event.start - time.time()) < 60)
    """
    assert python("-c", source).stdout == "True True\n"


def test_a_broken_clock_does_not_break_the_timed_code(collector):
    assert collector.timed("f", clock=tk.Clock(lambda: 1 / 0, tick=1))(abs)(-2) == 2
    assert "bad_clock" in codes(collector.report())


def test_timed_calls_agree_with_the_monotonic_clock(collector):
    """Each call lies between two readings, and holds two more, so no noise can fail this: only a wrong clock."""

    @collector.timed
    def work(seconds):
        began = time.monotonic()
        spin(seconds)
        return time.monotonic() - began

    bounds = []
    for seconds in [0, 1e-5, 1e-3, 4e-3] * 40 + [0.05]:
        began = time.monotonic()
        bounds.append((work(seconds), time.monotonic() - began))
    for (least, most), duration in zip(bounds, collector.events()["duration"], strict=True):
        assert least * (1 - 1e-4) - 1e-6 <= duration <= most * (1 + 1e-4) + 1e-6


def test_the_cycle_counter_is_used_only_where_the_kernel_uses_it():
    source = Path("/sys/devices/system/clocksource/clocksource0/current_clocksource")
    is_allowed = (
        engine.NAME == "C" and platform.machine() == "x86_64" and source.exists() and source.read_text() == "tsc\n"
    )

    def is_used_after_an_anchor():
        time.sleep(0.011)
        return engine.uses_cycle_counter()

    assert any(is_used_after_an_anchor() for _ in range(30)) == is_allowed
