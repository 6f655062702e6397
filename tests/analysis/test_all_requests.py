import contextlib
import json
import pickle

import numpy as np
import pytest

import timingkit as tk
from benchmarks.harness import seeded
from benchmarks.workloads import as_events
from tests.support import assert_share_at_least
from tests.support import scenarios as s
from tests.support.streaming import Pieces, lower_the_limits
from timingkit.events.sources import Sources


def mixture(n=3000, seed=0):
    """Poisson arrivals, 100 a second. A fifth take 50 ms on average and the rest 10 ms, and one in 20 fails."""
    rng = seeded("mixture", seed)
    is_slow = rng.random(n) < 0.2
    durations, names = rng.exponential(np.where(is_slow, 0.05, 0.01)), np.where(is_slow, "slow", "quick")
    return as_events(durations, np.cumsum(rng.exponential(0.01, n)), rng.random(n) > 0.05, names).assign(kind="request")


def together(events, **options):
    return json.loads(tk.report(events, **options).to_json())["all_requests"]


def test_the_figures_are_those_of_the_requests_under_one_name():
    events = mixture()
    found = together(s.both(events, s.calls(name="no request")), warmup=0, percentiles=[90])
    one = json.loads(tk.report(events.assign(name="one"), warmup=0, percentiles=[90]).to_json())["operations"][0]
    for statistic in ("mean", "p50", "p95", "p99", "throughput", "error_rate"):
        for part in ("value", "low", "high", "reliable"):
            assert found[statistic][part] == pytest.approx(one[statistic][part]), (statistic, part)
    assert found["other_percentiles"]["p90"]["value"] == pytest.approx(events["duration"].quantile(0.9))
    assert (found["count"], found["failed"], found["max"]) == (3000, (~events["ok"]).sum(), events["duration"].max())


@pytest.mark.slow
def test_its_intervals_hold_the_truth():
    rows = [together(mixture(1000, seed)) for seed in range(60)]
    for statistic, truth in {"mean": 0.018, "throughput": 100, "error_rate": 0.05}.items():
        assert_share_at_least([row[statistic]["low"] <= truth <= row[statistic]["high"] for row in rows], 0.95)


def test_one_kinds_warmup_does_not_tilt_the_mix():
    events = mixture(20_000)
    events.loc[(events["name"] == "quick") & (events.index < 6000), "duration"] *= 10
    mean = together(events)["mean"]
    assert mean["reliable"]
    assert mean["value"] == pytest.approx(events["duration"][6000:].mean(), rel=0.02)


def test_a_warmup_that_is_set_applies_to_it():
    events = mixture()
    later, found = events[events["start"] >= events["start"].min() + 10], together(events, warmup=10)
    assert found["mean"]["value"] == pytest.approx(later["duration"].mean())
    assert found["error_rate"]["value"] == pytest.approx(1 - later["ok"].mean())


def test_the_time_between_runs_is_no_part_of_its_rate():
    runs = [mixture(seed=seed).eval(f"start = start + {1000 * seed}") for seed in range(3)]
    assert together(runs)["throughput"]["value"] == pytest.approx(100, rel=0.05)


def test_it_is_no_surer_than_its_parts():
    events = mixture()
    backlog = s.calls(300, name="jobs", kind="request").assign(start=lambda t: t["start"] * 10)
    backlog["duration"] = 0.05 * np.arange(1, 301)
    found = together(s.both(events, backlog))
    assert [(found[each]["reliable"], found[each]["high"]) for each in ("mean", "p99")] == [(False, None)] * 2


def test_a_servers_own_outgoing_requests_are_not_counted_again():
    outgoing = s.calls(name="GET /inventory", kind="request", callers="slow")
    assert together(s.both(mixture(), outgoing))["count"] == 3000


def test_one_kind_has_no_such_row():
    assert together(s.both(s.calls(kind="request"), s.calls(name="call"))) is None


def test_a_report_can_still_be_pickled_once_it_is_shown():
    text = str(report := tk.report(mixture()))
    assert str(pickle.loads(pickle.dumps(report))) == text


def test_a_kind_that_ran_only_during_anothers_warmup_is_not_lost():
    events = mixture(20_000)
    events.loc[(events["name"] == "quick") & (events.index < 6000), "duration"] *= 10
    found = together(s.both(events, s.calls(2000, 5.0, "import", kind="request")))
    assert found["p95"]["value"] > 3


def outcomes(events, *rules):
    report = tk.report(events)
    with contextlib.suppress(AssertionError):
        report.require(*rules)
    return [each["outcome"] for each in json.loads(report.to_json())["requirements"]]


def test_it_can_be_gated():
    rules = ["mean < 25ms", "mean < 12ms", "throughput > 85", "throughput > 120", "error_rate < 8%", "error_rate < 2%"]
    assert outcomes(mixture(), *(f"all requests {rule}" for rule in rules)) == ["pass", "fail"] * 3


def test_what_stops_one_kinds_pass_stops_its_pass():
    events = mixture().assign(start_delay=lambda t: np.where(t["name"] == "slow", 0.02, 0))
    assert outcomes(events, "all requests mean < 1s") == ["not enough data"]


def test_splitting_by_status_makes_no_problem():
    report = tk.report(mixture().assign(status=lambda t: np.where(t["ok"], "200", "503")), by="status")
    assert "problem" not in {finding.severity for finding in report.findings}
    assert str(report).startswith("95% of requests took")


@pytest.mark.parametrize("names", [["slow"], ["slow", "quick"]])
def test_every_place_that_takes_a_name_takes_it(names):
    events = mixture().query("name in @names")
    mean = tk.report(events, warmup=0)["all requests"].mean.value
    assert mean == pytest.approx(events["duration"].mean())
    assert tk.report(events, names="all requests", warmup=0)["all requests"].mean.value == pytest.approx(mean)
    assert outcomes(events, "all requests mean < 1s") == ["pass"]
    slower = events.assign(duration=3 * events["duration"])
    assert tk.compare(events, slower, names="all requests")["all requests"].verdict == "slower"


def test_where_nothing_is_a_request_it_is_all_the_calls():
    events = mixture().assign(kind="call")
    assert tk.report(events, warmup=0)["all requests"].count == len(events)


def test_on_a_streamed_run_the_gate_sees_every_slow_request(monkeypatch):
    lower_the_limits(monkeypatch, held=5000, sampled=2000)
    events = mixture(100_000)
    events.loc[50_000::10_000, "duration"] = 200
    report = tk.report(Sources([Pieces(events)]), warmup=0)
    assert report["all requests"].mean.value == pytest.approx(events["duration"].mean())
    with pytest.raises(AssertionError):
        report.require("all requests mean < 20ms")


def test_a_kind_with_only_untimed_failures_is_not_blamed_on_a_warmup():
    events = mixture()
    events.loc[events["name"] == "slow", ["duration", "ok"]] = np.nan, False
    report = tk.report(events)
    assert {each.code for each in report.findings if each.operation == "slow"} == {"untimed_failures", "failures"}
    assert report["all requests"].failed == (~events["ok"]).sum()
