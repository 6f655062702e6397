import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import timingkit as tk
from benchmarks.coverage import comparing as study
from benchmarks.harness import seeded
from benchmarks.workloads import as_events
from tests.support import assert_share_at_least, assert_share_at_most, codes, holds, scenarios
from timingkit.api.result import render


@pytest.mark.parametrize(("factor", "verdict"), [(1.3, "slower"), (0.7, "faster"), (1, "same"), (1.05, "inconclusive")])
@pytest.mark.parametrize("statistic", ["mean", "p95"])
def test_the_verdict_follows_the_interval(factor, verdict, statistic):
    before = seeded("verdict").lognormal(0, 0.3, 20_000)
    comparison = tk.compare(before, factor * before[::-1], statistic=statistic)
    assert (comparison.verdict, comparison.ratio.value) == (verdict, pytest.approx(factor))
    assert "run-to-run noise is not covered" in " ".join(str(comparison).split())
    assert ("inconclusive" in codes(comparison)) == (verdict == "inconclusive")


def test_the_ratio_covers_with_unequal_counts():
    rng = seeded("ratio")
    assert_share_at_least(
        [holds(tk.compare(rng.exponential(1, 3000), rng.exponential(1.5, 200)).ratio, 1.5) for _ in range(200)], 0.94
    )


def test_with_several_runs_each_counts_once():
    before, after = [1.0, 1.1, 0.9, 1.05], [1.3, 1.43, 1.17, 1.365]
    ratio = tk.compare(*([np.full(50, mean) for mean in side] for side in (before, after))).ratio
    assert np.log([ratio.low, ratio.high]) == pytest.approx(
        stats.ttest_ind(np.log(after), np.log(before)).confidence_interval()
    )


@pytest.mark.parametrize(
    ("case", "replications"),
    [
        ("M/M/1 at 0.9, one run of 2,000", 150),
        ("3 runs of 2,000, 5% noise", 100),
        ("50 operations, 5 runs of 30, 3% noise", 15),
    ],
)
@pytest.mark.slow
def test_false_alarms_are_rare_where_welchs_are_not(case, replications):
    ours, welch, _ = study.alarms(case, 1, replications)
    assert_share_at_most(ours, 0.06)
    assert welch.mean() > 0.3


@pytest.mark.parametrize(("before", "after"), [([1], [2]), ([1, 1, 1], [2]), ([0] * 50, [1] * 50)])
def test_a_test_that_cannot_be_made_is_inconclusive(before, after):
    comparison = tk.compare(before, after)
    assert comparison.verdict == "inconclusive"
    assert all(render(comparison, format) for format in ("text", "json", "markdown", "csv", "html"))


def run(**means):
    rng = seeded("run", means)
    return pd.concat(as_events(rng.normal(mean, mean / 10, 2000), name=name) for name, mean in means.items())


def test_whole_runs_compare_by_operation_and_list_what_came_and_went():
    comparison = tk.compare(tk.report(run(a=1, b=1, old=1)), run(a=2, b=1, new=1))
    assert {name: change.verdict for name, change in comparison.items()} == {"a": "slower", "b": "same"}
    assert (comparison.added, comparison.removed) == (("new",), ("old",))
    assert comparison["a"].ratio.confidence_level == pytest.approx(0.975)
    assert json.loads(comparison.to_json())["verdict"] == "slower"
    with pytest.raises(AssertionError, match=r"^FAIL: a mean changed by \+"):
        comparison.require_not_slower()


def test_failing_fast_is_not_getting_faster():
    comparison = tk.compare(run(a=1), run(a=0.5).assign(ok=np.arange(2000) % 2 == 0))
    assert comparison.verdict == "inconclusive"
    with pytest.raises(AssertionError, match="error rate rose from 0% to 50%"):
        comparison.require_not_slower()


def test_lower_throughput_is_slower():
    before = run(a=1)
    comparison = tk.compare(before, before.assign(start=2 * before["start"]), statistic="throughput")
    assert (comparison.verdict, comparison.ratio.value) == ("slower", pytest.approx(0.5))


@pytest.mark.parametrize(
    "options", [{"statistic": "max"}, {"margin": 5}, {"margin": -0.1}, {"statistic": "throughput"}]
)
def test_impossible_options_are_refused(options):
    with pytest.raises(tk.InputError):
        tk.compare([1, 2], [1, 2], **options)


def test_names_and_warmup_apply_to_reports():
    before, after = (
        tk.report(
            run(a=1, b=1).assign(duration=lambda t, f=f: t["duration"] * np.where(t["start"] < 900, f, 1)), warmup=0
        )
        for f in (1, 2)
    )
    assert tk.compare(before, after)["a"].ratio.value == pytest.approx(1.45, abs=0.01)
    assert {name: each.verdict for name, each in tk.compare(before, after, names="a", warmup=900).items()} == {
        "a": "same"
    }
    with pytest.raises(tk.InputError, match="No operation matches"):
        tk.compare(tk.report(run(a=1, b=1), names="a"), after, names="b")


def test_unlike_machines_and_clocks_are_pointed_out(tmp_path):
    def saved(name, python="3.11", **more):
        return scenarios.run_file(tmp_path / name, scenarios.calls(), machine=scenarios.machine(python), **more)

    before = saved("before")
    assert not {"unlike_machines", "mixed_clocks"} & codes(tk.compare(before, saved("same", clock="coarse")))
    assert "unlike_machines" in codes(tk.compare(before, saved("newer", "3.12")))
    assert "unlike_machines" not in codes(tk.compare(before, scenarios.calls()))
    assert tk.compare(before, saved("cpu", clock="thread_cpu")).verdict == "inconclusive"
