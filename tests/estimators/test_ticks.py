import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import timingkit as tk
from benchmarks.coverage import ticks as study
from benchmarks.harness import seeded
from benchmarks.workloads import as_events
from tests.support import assert_share_at_least, assert_share_at_most, codes, holds

TICK = 0.016666
CHAN = seeded("chan").permutation([TICK] * 400 + [0.0] * 1600)


def test_chans_worked_example():
    estimate = tk.ticks.estimate(CHAN, TICK, method="wald")
    assert (estimate.value, estimate.low, estimate.high) == pytest.approx((3.3332e-3, 3.041e-3, 3.625e-3), abs=5e-7)


def test_chans_sample_sizes():
    sizes = [tk.ticks.sample_size(0.2 * TICK, TICK, confidence_level=level) for level in (0.95, 0.9, 0.85, 0.8)]
    assert sizes == [1537, 1083, 829, 657]


def test_two_tick_values_give_clopper_and_pearsons_interval():
    estimate, exact = tk.ticks.estimate(CHAN, TICK), stats.binomtest(400, 2000).proportion_ci()
    assert (estimate.low, estimate.high) == pytest.approx((exact.low * TICK, exact.high * TICK))


@pytest.mark.parametrize(
    ("shape", "ticks", "n"),
    [("constant", 0.001, 20), ("constant", 0.05, 200), ("constant", 1, 20), ("exponential", 3.3, 200)],
)
def test_the_default_covers(shape, ticks, n):
    assert_share_at_least(study.held(shape, ticks, n, 300)[0], 0.94)


def test_equal_readings_leave_room_on_both_sides():
    zero, whole = tk.ticks.estimate([0.0] * 100, 1), tk.ticks.estimate([2.0] * 100, 1)
    assert zero.low == 0 < zero.high < 0.05
    assert 1.95 < whole.low < 2 < whole.high < 2.05
    assert tk.ticks.sample_size(1, 1) > 20


@given(st.lists(st.integers(0, 30), min_size=1, max_size=100), st.sampled_from([1e-6, 0.004, 1.0]))
def test_the_interval_always_has_width_and_holds_the_mean_reading(counts, tick):
    estimate = tk.ticks.estimate(np.array(counts) * tick, tick)
    assert estimate.low <= estimate.value < estimate.high
    assert estimate.value == pytest.approx(np.mean(counts) * tick)


def test_readings_in_another_unit_are_refused():
    with pytest.raises(tk.InputError, match="whole number of ticks"):
        tk.ticks.estimate([0, 0.004, 0.004], 4)


def test_a_report_notices_whole_milliseconds_by_itself():
    readings = np.floor(seeded("ms").random(2000) + 0.3) / 1000
    operation = tk.report(as_events(readings))["work"]
    assert operation.tick == pytest.approx(0.001)
    assert operation.p50.value > 0
    assert holds(operation.p50, 0.0003)
    assert holds(operation.p99, 0.0003)


@pytest.mark.slow
def test_spot_checks_seldom_accuse_a_random_phase():
    rng, alarms = seeded("phase"), []
    for _ in range(200):
        true = rng.exponential(0.2, 1000)
        events = as_events(np.floor(rng.random(1000) + true))
        checked = events.assign(tick=1.0, fine_duration=np.where(rng.random(1000) < 1 / 16, true, np.nan))
        alarms.append("in_step" in codes(tk.report(checked)))
    assert_share_at_most(alarms, 0.02)
