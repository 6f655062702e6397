import functools
import threading
import time

import numpy as np
import pandas as pd
import pytest

import timingkit as tk
from benchmarks.coverage import law as study
from benchmarks.harness import seeded
from tests.support import assert_share_at_least, assert_share_at_most, codes, holds
from timingkit.events.table import COLUMNS


@functools.cache
def base_case():
    return list(study.checks(10, 10, 10_000, 100))


def closed_test(rng, users=8, length=600.0, think=None, per_think=1, overhead=0.0, join=None, leave=None, pace=None):
    """Independent users, written apart from the simulator. Events still going on at the end are left out."""
    rows = []
    for user in range(users):
        now, end = (join(user) if join else 0.0), (leave(user) if leave else length)
        while now < end:
            began = now
            for _ in range(per_think):
                rows.append(("page", "request", now, rng.exponential(0.2), True, user))
                now += rows[-1][3] + overhead
            pause = max(pace - (now - began), 0) if pace else rng.exponential(1) if think is None else think
            if pause:
                rows.append(("think", "think", now, pause, True, user))
            now += pause
    events = pd.DataFrame(rows, columns=COLUMNS)
    return events[events["start"] + events["duration"] <= length]


@pytest.mark.slow
def test_the_variances_are_those_of_theory():
    means = [np.mean([getattr(law, name) for law in base_case()]) for name in ("v_r", "v_z", "v_rz", "c_r", "c_x")]
    assert means == pytest.approx([53.11, 127.32, -32.29, 2.667, 0.845], rel=0.12)
    assert_share_at_least([law.more_efficient == "throughput" for law in base_case()], 0.95)


def test_the_matrix_is_lemma_1s():
    law = base_case()[0]
    m, cycle = 10, law.direct_response_time.value + law.think_time.value
    v_x = m**2 * (law.v_r + law.v_z + 2 * law.v_rz) / cycle**4
    assert law.covariance[2] == pytest.approx(
        [-m * (law.v_r + law.v_rz) / cycle**2, -m * (law.v_z + law.v_rz) / cycle**2, v_x]
    )
    assert law.run_length(0.01)["throughput"] == pytest.approx((196 * law.c_x) ** 2, rel=1e-3)


@pytest.mark.parametrize("metric", ["throughput", "response_time", "indirect_throughput", "indirect_response_time"])
def test_the_estimates_cover(metric):
    truth = 0.78542 if "throughput" in metric else 2.7321
    assert_share_at_least([holds(getattr(law, metric), truth) for law in base_case()], 0.92)


@pytest.mark.slow
def test_the_known_think_mean_sharpens_throughput():
    errors = (
        np.array([(law.direct_throughput.value, law.throughput.value) for law in study.checks(5, 10, 10_000, 100)])
        - 0.43605
    )
    assert np.mean(errors[:, 0] ** 2) > 10 * np.mean(errors[:, 1] ** 2)


def test_the_report_uses_the_sharper_estimate_and_says_so():
    report = tk.report(
        tk.simulate.closed_loop(users=5, service=tk.exponential(1), think=tk.exponential(10), duration=5000)
    )
    assert report["request"].throughput == report.law.throughput != report.law.direct_throughput
    assert "sharpen" in report.to_text(verbose=True)
    assert "sharpen" not in str(report)


def test_corollary_2():
    constant, none = (tk.law.check(closed_test(seeded("corollary"), think=think)) for think in (0.5, 0))
    assert (constant.more_efficient, constant.v_z) == ("throughput", 0)
    assert none.more_efficient == "undecided"
    assert none.c_x == pytest.approx(none.c_r)


def test_variable_thinks_with_steady_responses_favour_response_time():
    events = tk.simulate.closed_loop(users=2, service=1, think=tk.exponential(20), duration=20_000)
    assert tk.law.check(events).more_efficient == "response_time"


SOUND = {
    "plain": {},
    "ramps": {"join": lambda user: 10.0 * user, "leave": lambda user: 200 - 6.0 * user},
    "several requests per think": {"per_think": 3},
    "no think time": {"think": 0},
    "pacing": {"pace": 1.0},
}


@pytest.mark.parametrize("shape", SOUND)
@pytest.mark.slow
def test_sound_runs_raise_no_alarm(shape):
    rng = seeded("sound", shape)
    assert_share_at_most(
        [not tk.law.check(closed_test(rng, length=200, **SOUND[shape])).holds for _ in range(60)], 0.02
    )


def test_nested_calls_and_users_numbered_per_process_are_ordinary():
    events = closed_test(seeded("nested"))
    events = events.assign(process=events["user"] // 4, user=events["user"] % 4)
    law = tk.law.check(pd.concat([events, events[events["kind"] == "request"].assign(kind="call")]))
    assert (law.holds, law.users) == (True, 8)


def test_pacing_falls_back_on_the_direct_estimate():
    law = tk.law.check(closed_test(seeded("pacing"), pace=2.0), think_mean=1.8)
    assert "pacing" in codes(law)
    assert law.throughput == law.direct_throughput


def faulty(code):
    rng = seeded("fault", code)
    events = closed_test(rng, overhead=0.2 if code == "generator_overhead" else 0)
    outside = events[(events["user"] != 3) | ~events["start"].between(200, 450)]
    resumed = outside.loc[(outside["user"] == 3) & (outside["start"] > 450), "start"].min()
    paused = (outside["start"] + outside["duration"])[(outside["user"] == 3) & (outside["start"] < 200)].max()
    hang = pd.DataFrame([("page", "request", paused, resumed - paused, True, 3)], columns=COLUMNS)
    return {
        "dead_user": events[(events["user"] != 3) | (events["start"] < 200)],
        "stalled_user": outside,
        "hung_request": pd.concat([outside, hang]),
        "overlapping_requests": events.assign(user=events["user"] // 2),
    }.get(code, events)


@pytest.mark.parametrize(
    "code", ["dead_user", "stalled_user", "hung_request", "overlapping_requests", "generator_overhead"]
)
def test_a_failure_of_the_law_names_its_cause(code):
    report = tk.report(faulty(code))
    assert not report.law.holds
    assert [finding.code for finding in report.findings if finding.severity == "problem"] == [code]


def test_think_time_is_inferred_from_gaps_and_the_finding_says_so():
    events = closed_test(seeded("inferred"))
    law = tk.law.check(events[events["kind"] == "request"])
    assert law.think_time.value == pytest.approx(1, rel=0.1)
    assert "no independent check" in str(law)


def test_bad_input_names_its_cause():
    events = closed_test(seeded("bad"), length=60)
    with pytest.raises(tk.InputError, match="no requests"):
        tk.law.check(events[events["kind"] == "think"])
    with pytest.raises(tk.InputError, match="show 8"):
        tk.law.check(events, users=5)
    assert "missing_users" in codes(tk.law.check(events, users=12))


def test_real_sleep_overshoot_does_not_bias_the_sharper_throughput():
    collector, think, users = tk.Collector(), tk.exponential(0.0005), 3
    end = time.monotonic() + 2

    def emulate():
        with collector.user() as user:
            while time.monotonic() < end:
                with user.request("page"):
                    time.sleep(0.0001)
                user.think(think)

    threads = [threading.Thread(target=emulate) for _ in range(users)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    law = tk.law.check(collector.events())
    ignoring_overshoot = users / (law.direct_response_time.value + think.mean())
    assert ignoring_overshoot > 1.05 * law.direct_throughput.value
    assert law.indirect_throughput.value == pytest.approx(law.direct_throughput.value, rel=0.05)
    assert law.throughput.value == pytest.approx(law.direct_throughput.value, rel=0.05)


def test_a_real_hung_request_and_a_real_death_are_named():
    collector, release = tk.Collector(), threading.Event()
    end = time.monotonic() + 1.5

    def emulate(fate):
        with pytest.raises(KeyError), collector.user() as user:
            for turn in range(10**6):
                with user.request("page"):
                    release.wait(None if (fate, turn) == ("hangs", 10) else 0.002)
                if (fate, turn) == ("dies", 10) or time.monotonic() > end:
                    raise KeyError
                user.think(0.005)

    threads = [threading.Thread(target=emulate, args=(fate,)) for fate in ("lives", "lives", "dies", "hangs")]
    for thread in threads:
        thread.start()
    threads[0].join()
    report = collector.report()
    release.set()
    assert {"hung_request", "dead_user"} <= codes(report)
    assert "died of KeyError" in str(report)
