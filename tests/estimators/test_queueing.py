import math
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import timingkit as tk
from benchmarks.coverage import queues as study
from benchmarks.harness import seeded
from tests.support import assert_share_at_least, codes, holds
from timingkit.estimators.queues.queueing import DEFAULT


def mm1(load, n):
    rng = seeded("queue", load, n)
    return rng.exponential(1, n), rng.exponential(load, n)


def station(load, jobs=4000):
    return tk.simulate.open_loop(interarrival=tk.exponential(1), service=tk.exponential(load), jobs=jobs)


@given(st.lists(st.tuples(st.floats(0, 10), st.floats(0, 10)), min_size=1, max_size=40))
def test_response_times_follow_the_recurrence(jobs):
    expected = [jobs[0][1]]
    for gap, service in jobs[1:]:
        expected.append(max(expected[-1] - gap, 0) + service)
    assert tk.queueing.response_times(*zip(*jobs, strict=True)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("method", "scale"), [("normal", stats.norm), ("t", stats.t(99))])
def test_the_textbook_methods_match_their_formulas_and_are_distrusted(method, scale):
    times = tk.queueing.response_times(*mm1(0.5, 100))
    estimate = tk.queueing.mean_ci(*mm1(0.5, 100), method=method)
    assert estimate.high == pytest.approx(times.mean() + scale.ppf(0.975) * stats.sem(times))
    assert not estimate.reliable


def test_the_bootstrap_methods_are_their_definitions_of_one_set_of_resamples():
    percentile, basic, logged = (
        tk.queueing.mean_ci(*mm1(0.5, 200), method=m) for m in ("percentile", "bootstrap-t", "variance-stabilised")
    )
    assert basic.high - basic.low == pytest.approx(percentile.high - percentile.low)
    assert logged.low == pytest.approx(percentile.value**2 / percentile.high, rel=1e-3)


@pytest.mark.slow
def test_calibration_raises_the_normal_methods_poor_coverage():
    plain, calibrated = study.cell("M/M/1 at 0.5", 100, 150, [("normal", False), ("normal", True)])[:, 0]
    assert plain.mean() < 0.55
    assert (
        stats.binomtest(int((calibrated > plain).sum()), int((calibrated != plain).sum()), alternative="greater").pvalue
        < 0.001
    )


@pytest.mark.parametrize(("model", "n", "target"), [("M/M/1 at 0.5", 15, 0.82), ("M/E4/1 at 0.7", 100, 0.87)])
def test_the_default_covers(model, n, target):
    assert_share_at_least(study.cell(model, n, 300, [(DEFAULT, False)])[0, 0], target)


def test_a_tandem_replays_the_whole_line():
    by_hand = tk.queueing.tandem_mean_ci([1, 1, 1], [[3, 1, 1], [2, 2, 2]])  # leaving at 3, 4, 5, then at 5, 7, 9
    assert [each.value for each in (*by_hand.stations, by_hand.total)] == pytest.approx([3, 3, 6])


@pytest.mark.parametrize("load", [0.99, 1.3])
def test_overload_has_no_steady_mean(load):
    estimate = tk.queueing.mean_ci(*mm1(load, 2000))
    assert (estimate.high, estimate.reliable) == (math.inf, False)
    assert "no steady mean" in estimate.notes[0]


def test_resampling_takes_bounded_memory():
    tracemalloc.start()
    tk.queueing.mean_ci(*mm1(0.5, 20_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # all the resamples at once would take 160 MB for each array


def test_a_report_splits_a_station_and_answers_what_if():
    operation = tk.report(station(0.4))["station"]
    assert "queue" in operation.mean.method
    assert operation.station.waiting.value + operation.station.service.value == pytest.approx(operation.mean.value)
    assert operation.station.what_if(1.5).value == pytest.approx(1 / (2.5 - 1.5), rel=0.2)
    assert operation.station.what_if(3).high == math.inf


def test_the_what_if_covers():
    rng = seeded("what if")
    estimates = (
        tk.queueing.mean_ci(rng.exponential(1, 1100), rng.exponential(0.4, 1100), traffic=1.5, n_resamples=199)
        for _ in range(150)
    )
    assert_share_at_least([holds(each, 1) for each in estimates], 0.92)


def test_a_station_that_is_no_single_queue_gets_the_series_interval():
    events = station(0.7)
    operation = tk.report(events.assign(duration=events["service"]))["station"]
    assert "block" in operation.mean.method
    with pytest.raises(tk.InputError, match="one at a time"):
        operation.station.what_if(2)


def test_an_overloaded_station_is_a_problem():
    assert "overloaded" in codes(tk.report(station(1.2)))


def test_unequal_lengths_are_refused():
    with pytest.raises(tk.InputError, match="2 interarrival times but 1"):
        tk.queueing.mean_ci([1, 1], [1])
