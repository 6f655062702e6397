import numpy as np
import pytest

from benchmarks.harness import seeded
from tests.support import assert_share_at_least, assert_share_at_most, holds
from timingkit.estimators.ratios import paired, unpaired


def turns(rng, n, factor=1.0, noise=0.1):
    """Both sides share a level that wanders twofold, and now and then one is interrupted."""
    level = np.exp(np.cumsum(rng.normal(0, 0.02, (n, 1)), axis=0).clip(-0.4, 0.4))
    times = level * rng.lognormal(0, noise, (n, 2)) * (1 + (rng.random((n, 2)) < 0.01) * rng.exponential(2, (n, 2)))
    return times * [1, factor]


def ratio(times, error=0.05, margin=0.02):
    return paired.of_rounds(times, times, error, margin).ratio


@pytest.mark.parametrize("factor", [1, 1.01, 0.5])
@pytest.mark.parametrize("n", [5, 40, 3000])
@pytest.mark.slow
def test_the_interval_holds_the_true_ratio(n, factor):
    rng = seeded("paired", n, factor)
    assert_share_at_least([holds(ratio(turns(rng, n, factor)), factor) for _ in range(400)], 0.95)


@pytest.mark.slow
def test_looking_again_and_again_keeps_false_alarms_to_the_level(monkeypatch):
    monkeypatch.setattr(paired, "LAYOUT", 0.0)
    rng, alarms = seeded("looks"), []
    for _ in range(600):
        times, looks = turns(rng, 2048, noise=0.5), paired.Looks(0.05)
        found = [ratio(times[: 2**k], looks.early()) for k in range(3, 11)] + [ratio(times, looks.last())]
        alarms.append(not all(holds(each, 1) for each in found))
    assert_share_at_most(alarms, 0.05)


def test_endless_looks_leave_a_share_for_the_last():
    looks = paired.Looks(0.05)
    assert sum(looks.early() for _ in range(60)) + looks.last() == pytest.approx(0.05)
    assert looks.last() == pytest.approx(0.05 * 5 / 12)


@pytest.mark.parametrize("n", [180, 600, 6000])
@pytest.mark.parametrize("total", [0.04, 0.3])
def test_a_slowdown_in_one_call_of_60_is_never_the_same(n, total):
    rng = seeded("rare", n, total)
    for _ in range(100):
        times = rng.lognormal(0, 0.02, (n, 2))
        times[rng.integers(60) :: 60, 1] += 60 * total
        assert unpaired.verdict(ratio(times), 0.02, False) in ("slower", "inconclusive")
        assert ratio(times).value == pytest.approx(1 + total, abs=0.01)


def test_a_lone_stall_is_left_out_unless_a_pass_would_rest_on_that():
    times = seeded("stall").lognormal(0, 0.01, (4000, 2))
    times[7, 1] += 40
    result = paired.of_rounds(times, times, 0.05, 0.02)
    assert (result.stalls, round(result.whole, 2), round(result.ratio.value, 2)) == (1, 1.01, 1.0)
    assert ratio(times, margin=0.007).high > 1.01


def test_waiting_for_a_core_is_left_out_unless_one_side_causes_it():
    rng = seeded("queued")
    own = rng.lognormal(0, 0.01, (2000, 2))
    wall = own + (rng.random((2000, 2)) < 0.05) * 30
    assert paired.of_rounds(wall, own, 0.05, 0.02).ratio.high < 1.01
    assert holds(paired.of_rounds(own * [1, 1.5], own, 0.05, 0.02).ratio, 1.5)


def test_across_launches_the_pair_is_the_unit():
    rng = seeded("launches")
    found = [paired.of_launches(rng.lognormal(0, 0.02, (6, 2)) * [1, 1.03], 0.05).ratio for _ in range(1000)]
    assert_share_at_least([holds(each, 1.03) for each in found], 0.95)
    assert_share_at_most([holds(each, 1.03) for each in found], 0.97)
