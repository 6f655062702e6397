"""Throughput is what was served, however the requests were sent."""

import re

import numpy as np
import pytest

import timingkit as tk
from benchmarks.harness import seeded
from benchmarks.workloads import as_events
from tests.support import assert_share_at_least, holds
from tests.support.streaming import Pieces, lower_the_limits
from timingkit.events.sources import Sources


def served_in_turn(start, service):
    ends = np.empty(len(start))
    free_at = 0.0
    for number, (arrival, length) in enumerate(zip(start, service, strict=True)):
        ends[number] = free_at = max(free_at, arrival) + length
    return as_events(ends - start, start, name="a").assign(kind="request")


@pytest.mark.parametrize("sent_over", [0, 0.6, 30, 150])
def test_a_burst_has_the_rate_at_which_it_was_served(sent_over):
    events = served_in_turn(np.linspace(0, sent_over, 600), np.full(600, 0.5))
    report = tk.report(events)
    assert report["a"].throughput.value == pytest.approx(2, rel=0.02)
    with pytest.raises(AssertionError):
        report.require("a throughput > 3")


def test_a_burst_that_is_answered_all_at_once_counts_its_wait():
    events = as_events(np.full(100, 10.0), np.linspace(0, 0.1, 100), name="a")
    assert tk.report(events)["a"].throughput.value == pytest.approx(10, rel=0.02)


def test_a_streamed_burst_has_the_rate_at_which_it_was_served(monkeypatch):
    lower_the_limits(monkeypatch, held=2000, sampled=3000)
    events = served_in_turn(np.linspace(0, 1, 20_000), seeded("burst").exponential(0.01, 20_000))
    assert tk.report(Sources([Pieces(events)]))["a"].throughput.value == pytest.approx(100, rel=0.05)


def test_slow_answers_that_keep_up_leave_the_rate_as_it_was_sent():
    held = []
    for seed in range(30):
        rng = seeded("keeping up", seed)
        events = as_events(rng.exponential(2, 1500), np.cumsum(rng.exponential(0.02, 1500)), name="a")
        held.append(holds(tk.report(events, assume_steady=True)["a"].throughput, 50))
    assert_share_at_least(held, 0.95)


@pytest.mark.parametrize(("bursts", "period"), [(2, 20), (2, 60), (5, 20)])
def test_bursts_with_pauses_have_the_rate_of_the_whole_run(bursts, period):
    start = np.concatenate([period * burst + np.arange(1000) / 1000 for burst in range(bursts)])
    rate = tk.report(served_in_turn(start, np.full(len(start), 0.01)))["a"].throughput
    assert rate.value == pytest.approx(len(start) / (period * (bursts - 1) + 10), rel=0.02)


@pytest.mark.parametrize("seconds", [5, 20, 40])
def test_answers_that_all_take_long_keep_the_rate_at_which_they_were_sent(seconds):
    events = as_events(seeded("long", seconds).normal(seconds, 0.1, 6000), np.arange(6000) / 100, name="a")
    assert tk.report(events)["a"].throughput.value == pytest.approx(100, rel=0.02)


def test_an_overload_is_said_to_serve_what_the_table_shows():
    rng = seeded("mostly quick")
    events = as_events(
        np.where(rng.random(1000) < 0.4, np.linspace(1, 30, 1000), 0.005), np.arange(1000) / 1000, name="a"
    )
    report = tk.report(events)
    [overload] = [each for each in report.findings if each.code == "overloaded"]
    served = float(re.search(r"only ([\d.]+) a second", overload.message)[1])
    assert served == pytest.approx(report["a"].throughput.value, rel=0.1)
    assert served < 40
