import numpy as np
import pytest
from scipy import stats

import timingkit as tk
from benchmarks.coverage.law import EXACT
from timingkit.simulation.closed import POLICIES, ClosedSystem

# Three requests arrive at 0, 1 and 2, needing 4, 2 and 0.5 seconds. These are their departures.
BY_HAND = {
    "fcfs": [4, 6, 6.5],
    "lcfs": [6.5, 3.5, 2.5],
    "srpt": [6.5, 3.5, 2.5],
    "ps": [6.5, 5.5, 3.5],
    "las": [6.5, 4.5, 2.5],
}


@pytest.mark.parametrize(
    ("policy", "works", "expected"),
    [*((p, [4, 2, 0.5], d) for p, d in BY_HAND.items()), ("srpt", [2, 3, 1], [2, 6, 3])],
)
def test_each_policy_on_a_schedule_worked_out_by_hand(policy, works, expected):
    remaining = iter([*works, *[1] * 1000])
    system = ClosedSystem(
        policy,
        np.array([[0.0], [1], [2]]),
        lambda n: np.array([next(remaining) for _ in range(n)]),
        lambda n: np.full(n, 1e3),
    )
    (batch,) = system.until(100)
    ends = dict(zip(batch.user[batch.is_request], batch.end[batch.is_request], strict=True))
    assert [ends[user] for user in range(3)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("users", "think", "x", "r"), [(10, 10, 0.7854, 2.7321), (5, 10, 0.4360, 1.4666), (10, 5, 0.9816, 5.1873)]
)
def test_the_study_matches_the_exact_table(users, think, x, r):
    study = tk.simulate.study(users=users, service=tk.exponential(1), think=tk.exponential(think), duration=2000)
    assert (study.throughput, study.response_time) == pytest.approx((x, r), rel=0.01)
    assert (study.c_r, study.c_x) == pytest.approx(EXACT[users, think][:2], rel=0.08)
    assert study.more_efficient == "throughput"
    assert study.table["throughput_error"].is_monotonic_decreasing


@pytest.mark.parametrize("policy", POLICIES)
def test_only_a_policy_that_sees_sizes_changes_the_mean(policy):
    study = tk.simulate.study(
        users=10, service=tk.exponential(1), think=tk.exponential(10), duration=1000, runs=300, policy=policy
    )
    if policy == "srpt":
        assert study.response_time < 2.2
    else:
        assert study.response_time == pytest.approx(2.7321, rel=0.025)


@pytest.mark.parametrize("policy", POLICIES)
def test_constant_times_and_ties_keep_the_server_fully_used(policy):
    events = tk.simulate.closed_loop(users=4, service=1, think=0, duration=400, policy=policy)
    assert (events["kind"] == "request").sum() == pytest.approx(400, abs=8)


def test_processor_sharing_is_insensitive_to_the_distributions():
    study = tk.simulate.study(users=10, service=stats.uniform(0, 2), think=10, duration=1000, runs=300)
    assert study.response_time == pytest.approx(2.7321, rel=0.025)


def test_stations_in_tandem_have_their_theoretical_means():
    events = tk.simulate.open_loop(interarrival=tk.exponential(1), service=[tk.exponential(0.5), 0.4], jobs=100_000)
    means = {name: operation.mean.value for name, operation in tk.report(events).items()}
    assert means == pytest.approx({"station 1": 1, "station 2": 0.5333, "end to end": 1.5333}, rel=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"policy": "random"}, "fcfs"),
        ({"users": 0}, "users"),
        ({"service": 0}, "service"),
        ({"duration": 1e12}, "limit"),
        ({"think": stats.norm()}, "negative"),
    ],
)
def test_a_bad_model_is_refused(change, message):
    with pytest.raises(tk.InputError, match=message):
        tk.simulate.closed_loop(**{"users": 2, "service": 1, "think": 1, "duration": 10} | change)
