"""What a table still says once pandas or a file has had it."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest

import timingkit as tk
from benchmarks.harness import seeded
from benchmarks.workloads import as_events
from tests.support import ROOT, codes, command


def exported(suffix):
    def journey(path):
        assert command("export", path, "-o", path.with_name(f"export{suffix}"))[0] == 0
        return tk.read(path.with_name(f"export{suffix}"))

    return journey


def by_pandas_csv(path):
    tk.read(path).to_csv(path.with_name("copy.csv"), index=False)
    return pd.read_csv(path.with_name("copy.csv"))


JOURNEYS = {
    "CSV export": exported(".csv"),
    "Parquet export": exported(".parquet"),
    "pandas' CSV": by_pandas_csv,
    "concat": lambda path: pd.concat([tk.read(path), as_events([1.0], name="other")]),
    "records": lambda path: pd.DataFrame(tk.read(path).to_dict("records")),
    "pickle": lambda path: pickle.loads(pickle.dumps(tk.read(path))),
}


@pytest.mark.parametrize("journey", JOURNEYS)
def test_unknown_outcomes_and_times_stay_unknown(tmp_path, journey):
    pd.DataFrame({"latency_ms": seeded("bare").exponential(10, 2000)}).to_csv(
        path := tmp_path / "bare.csv", index=False
    )
    report = tk.report(JOURNEYS[journey](path))
    assert math.isnan(report["values"].error_rate.value)
    assert math.isnan(report["values"].throughput.value)
    assert report["values"].mean.high == pytest.approx(tk.report(path)["values"].mean.high)
    for rule in ("values error_rate < 1%", "values throughput > 1/s"):
        with pytest.raises(AssertionError, match="NOT ENOUGH DATA"):
            report.require(rule)


@pytest.mark.parametrize("journey", JOURNEYS)
def test_rounded_stamps_of_ends_keep_their_meaning(tmp_path, journey):
    rng, path = seeded("stamps"), tmp_path / "k6.csv"
    rows = {"timestamp": 1_700_000_000 + np.arange(3000) // 100, "metric_value": rng.exponential(200, 3000)}
    pd.DataFrame({"metric_name": "http_req_duration"} | rows).to_csv(path, index=False)
    original, copy = (tk.report(each).to_frame().loc["request"] for each in (path, JOURNEYS[journey](path)))
    assert copy["throughput"] == 100
    assert copy["mean_high"] == pytest.approx(original["mean_high"])


def test_one_operations_unknowns_do_not_spread_to_another():
    report = tk.report(pd.concat([as_events([1.0] * 9, ok=None, name="a"), as_events([1.0] * 9, name="b")]))
    assert np.isnan(report["a"].error_rate.value)
    assert report["b"].error_rate.value == 0
    assert "none failed" not in str(report)


@pytest.fixture
def evicted():
    collector = tk.Collector(max_events=100)
    for n, name in enumerate(["gone"] * 50 + ["a", "b"] * 100):
        collector.record(name, 1, start=n, ok=n > 60)
    return collector.events()


def test_a_filtered_table_reports_only_what_is_left(evicted):
    def counts(events, **options):
        return {name: operation.count for name, operation in tk.report(events, **options).items()}

    assert counts(evicted) == {"a": 100, "b": 100, "gone": 50}
    assert counts(evicted.copy()) == counts(pickle.loads(pickle.dumps(evicted))) == counts(evicted)
    assert counts(evicted[evicted["name"] == "a"]) == counts(evicted, names="a") == {"a": 100}
    assert counts(evicted[evicted["start"] >= 240]) == {"a": 5, "b": 5}
    assert counts(evicted.assign(name="all")) == {"all": 100}
    assert "window" not in codes(tk.report(evicted.iloc[:0]))


def test_unknown_keys_in_attrs_are_passed_over(evicted):
    evicted.attrs["timingkit"]["added later"] = 1
    assert tk.report(evicted)["gone"].count == 50


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ({"version": 99}, "Upgrade"),
        ("text", "damaged"),
        ({"findings": [3]}, "damaged"),
        (np.arange(3), "damaged"),
        ({"in_flight": [["a", 1, "x", "y"]]}, "damaged"),
    ],
)
def test_attrs_that_cannot_be_read_are_refused_by_name(evicted, stored, message):
    evicted.attrs["timingkit"] = stored
    with pytest.raises(tk.InputError, match=message):
        tk.report(evicted)


def test_editing_a_table_does_not_change_a_report_made_from_it():
    events = as_events(seeded("edit").exponential(1, 500))
    report, truth = tk.report(events, warmup=0), events["duration"].quantile(0.9)
    events.loc[:, "duration"] = 0.0
    assert report["work"].quantile(0.9).value == pytest.approx(truth)


def test_naming_the_duration_column_of_an_export_invents_nothing(tmp_path):
    old = ROOT / "tests/release/exports-0.1/bare.parquet"
    tk.read(old).to_csv(tmp_path / "new.csv", index=False)
    for path in (old, tmp_path / "new.csv"):
        events = tk.read(path, duration="duration", unit="s")
        assert events[["duration", "start", "ok"]].count().tolist() == [4, 0, 0]
