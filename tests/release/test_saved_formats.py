"""The released JSON keys, event table, run folder and exports. Pins may be added, but never changed or removed."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import timingkit as tk
from tests.release.test_names import MEMBERS, MEMBERS_OF_THE_SECOND_RELEASE, stepped_test
from tests.support import codes, command
from tests.support.histories import Repository, work

HERE = Path(__file__).parent
INPUTS, EXPORTS, VERSION_1 = HERE / "inputs", HERE / "exports-0.1", HERE / "run-format-1"
VERSION_2 = HERE / "run-format-2"


def fields(kind):
    members = MEMBERS.get(kind, {}) | MEMBERS_OF_THE_SECOND_RELEASE.get(kind, {})
    return {name for name, expected in members.items() if not isinstance(expected, str)}


def test_the_keys_of_a_report():
    document = json.loads(tk.report(INPUTS / "shop.jtl").to_json())
    assert set(document) >= {"schema", "confidence_level", "operations", "law", "source", "machine", "findings"}
    assert (document["schema"], document["source"], document["machine"]) == (1, "JMeter", {})
    assert set(document["operations"][0]) >= fields("operation")
    assert set(document["operations"][0]["p95"]) >= fields("estimate")
    assert set(document["findings"][0]) >= fields("finding")
    assert set(document["law"]) >= fields("law") - {"covariance"}
    recorded = json.loads(tk.report(VERSION_1).to_json())
    assert set(recorded["machine"]) >= {"system", "processor", "cores", "python", "recorder", "overhead"}
    assert set(next(each["station"] for each in recorded["operations"] if each["station"])) >= fields("split")


def test_the_keys_of_a_comparison():
    document = json.loads(tk.compare(INPUTS / "before.csv", INPUTS / "after.csv").to_json())
    assert set(document) >= {"schema", "operations"} | fields("comparison") - {"ratio"}
    assert set(document["operations"][0]) >= fields("change")


def test_the_columns_of_a_recorded_table():
    events = tk.read(VERSION_1)
    assert list(events)[:6] == ["name", "kind", "start", "duration", "ok", "user"]
    assert set(events) >= {"tick", "process", "planned_think", "think_mean", "service", "fine_duration"}
    assert events.dtypes[["start", "duration", "ok"]].tolist() == [float, float, bool]
    assert events.attrs["timingkit"]


def test_each_optional_column_of_a_users_table_is_obeyed():
    events = pd.read_csv(INPUTS / "station.csv")
    plain = events.drop(columns="service")
    assert tk.report(events)["station"].station.service.value == pytest.approx(events["service"].mean())
    assert tk.report(plain.assign(tick=0.001))["station"].tick == 0.001
    assert "in 2 runs" in str(tk.report(plain.assign(run=events.index % 2)))
    assert "generator_behind" in codes(tk.report(plain.assign(start_delay=plain["duration"] / 2)))
    assert "in_step" in codes(tk.report(plain.assign(tick=0.004, duration=0.0, fine_duration=0.001)))


def test_a_version_1_run_opens_whole():
    events = tk.read(VERSION_1)
    assert events["name"].value_counts().to_dict() == {"parse": 30, "page": 20, "think": 20, "queue": 5, "short": 5}
    assert (events["process"].nunique(), events["user"].nunique(), (~events["ok"]).sum()) == (2, 2, 3)
    assert events.loc[events["name"] == "parse", "duration"].sum() == pytest.approx(0.465)
    assert events[["planned_think", "think_mean", "service"]].count().tolist() == [20, 20, 5]
    assert tk.report(VERSION_1)["short"].tick == pytest.approx(0.004, rel=0.01)


def test_a_version_1_file_written_from_the_docs_alone_opens(tmp_path):
    header = {"format": 1, "run": "r", "pid": 1, "began": 0, "machine": {}}
    types = {"start": "f8", "duration": "f8", "detail": "f8", "code": "u4", "user": "i4"}
    schema = pa.schema(types, metadata={"timingkit": json.dumps(header)})
    channel = {"name": "page", "kind": "request", "clock": "monotonic", "tick": 1e-9, "detail": "start_delay"}
    status = {"channels": {"3": channel | {"think_mean": None}}, "time": 12, "clock_offset": 100, "closed": True}
    status |= {"in_flight": [["page", 0, 11.9]], "died": [[1, 12, "KeyError"]], "dropped": [[6, 5], [7, 1]]}
    with pa.ipc.new_stream(file := tmp_path / "r.1.0.arrows", schema) as stream:
        batch = pa.record_batch([[10.0, 11.0], [0.5, 0.25], [0.0, 0.001], [6, 7], [0, -1]], schema=schema)
        stream.write_batch(batch, custom_metadata={"timingkit": json.dumps(status)})
    file.write_bytes(file.read_bytes()[:-8])  # the format has no end marker
    (tmp_path / f"{file.name}.unsaved-4").touch()
    events, report = tk.read(tmp_path), tk.report(tmp_path)
    assert events[["start", "ok", "start_delay"]].to_numpy().tolist() == [[110, True, 0], [111, False, 0.001]]
    assert events["user"].isna().tolist() == [False, True]
    assert (report["page"].count, report["page"].failed) == (8, 2)
    assert codes(report) >= {"in_flight", "user_error", "window", "lost_events"}
    assert "unfinished_file" not in codes(report)


@pytest.mark.parametrize("file", ["recorded.parquet", "recorded.csv"])
def test_a_released_export_gives_the_report_of_its_run(file):
    original, copy = (tk.report(path).to_frame().sort_index() for path in (VERSION_1, EXPORTS / file))
    pd.testing.assert_frame_equal(original, copy)


def test_a_released_parquet_export_keeps_what_rows_could_not_say():
    bare, evicted = tk.report(EXPORTS / "bare.parquet")["values"], tk.report(EXPORTS / "evicted.parquet")
    assert (bare.mean.value, str(bare.error_rate.value), str(bare.throughput.value)) == (0.0025, "nan", "nan")
    assert (evicted["x"].count, evicted["x"].failed) == (20, 1)
    assert codes(evicted) >= {"window", "in_flight"}
    assert tk.report(EXPORTS / "bare.csv")["values"].mean.value == 0.0025


def test_a_formula_is_quoted_in_an_export_and_unquoted_on_reading(tmp_path):
    assert command("export", INPUTS / "shop.jtl", "-o", tmp_path / "events.csv")[0] == 0
    assert "\n'=search" in (tmp_path / "events.csv").read_text()
    assert "=search <b>|*" in set(tk.read(tmp_path / "events.csv")["name"])


def test_a_version_2_run_opens_whole():
    """Its parent was killed with a request open and a user dead, and its child closed properly."""
    events, report = tk.read(VERSION_2), tk.report(VERSION_2, warmup=0)
    assert {name: (each.count, each.failed) for name, each in report.items() if each.count} == {
        "outside": (40, 4),
        "page": (5, 0),
        "nested": (5, 0),
        "queue": (3, 0),
        "in the child": (6, 0),
    }
    assert report["outside"].mean.value == pytest.approx(0.0205)
    assert (events["process"].nunique(), events["service"].count(), events["planned_think"].count()) == (2, 3, 5)
    assert set(events["region"].dropna()) == {"eu"} and set(events["callers"].dropna()) == {"page"}
    assert codes(report) >= {"in_flight", "dead_user"}
    assert not {"unfinished_file", "lost_events", "several_runs"} & codes(report)


def test_both_versions_open_in_one_folder(tmp_path):
    for version in (VERSION_1, VERSION_2):
        shutil.copytree(version, tmp_path, dirs_exist_ok=True)
    assert tk.read(tmp_path).groupby("run").size().tolist() == [len(tk.read(VERSION_1)), len(tk.read(VERSION_2))]


def test_the_keys_that_the_second_release_added_to_a_report():
    report = tk.report(INPUTS / "shop.jtl")
    report.require("checkout p95 < 1s")
    document = json.loads(report.to_json())
    assert set(document) >= {"all_requests", "against_fastest", "tree", "steps", "passed", "requirements"}
    assert set(document["all_requests"]) >= fields("operation")
    assert set(document["tree"][0]) >= fields("branch")
    assert set(document["requirements"][0]) >= {"requirement", "operation", "outcome", "passed", "reason"}


def test_the_keys_of_a_capacity():
    document = json.loads(tk.load.capacity(stepped_test(), require="mean < 50ms").to_json())
    assert set(document) >= {"schema", "outcome", "require", "limited_by", "knee"} | fields("capacity")
    assert document["limited_by"] == {"requirement": "mean < 50ms", "operation": "a"}
    assert set(document["steps"][0]) >= fields("step")


def with_limits(*names):
    return {name + suffix for name in names for suffix in ("", "_low", "_high", "_reliable")}


def test_the_columns_of_each_results_frame():
    report = tk.report(INPUTS / "shop.jtl")
    figures = with_limits("mean", "p50", "p95", "p99", "throughput", "error_rate")
    assert set(report.to_frame()) >= figures | {"count", "failed", "total", "self_time", "share", "max"}
    assert list(report.to_frame().index) == list(report)
    comparison = tk.compare(INPUTS / "before.csv", INPUTS / "after.csv").to_frame()
    assert set(comparison) >= {"verdict"} | with_limits(
        "ratio", "before", "after", "error_rate_before", "error_rate_after"
    )
    steps = tk.load.capacity(stepped_test(), require="mean < 1s").to_frame()
    assert set(steps) >= {"load", "start", "seconds", "count", "failed", "outcome"} | with_limits(
        "throughput", "mean", "p95"
    )


@pytest.mark.parametrize("file", ["recorded.parquet", "recorded.csv"])
def test_an_export_of_the_second_release_gives_the_figures_of_its_run(file):
    original, copy = (tk.report(path).to_frame() for path in (VERSION_2, HERE / "exports-0.2" / file))
    columns = ["count", "failed", "max", "total", "self_time"]
    pd.testing.assert_frame_equal(original.loc[copy.index, columns], copy[columns])
    assert set(copy.index) >= {"outside", "page", "nested", "queue", "in the child"}


@pytest.mark.parametrize("file", ["sorted.parquet", "sorted.csv"])
def test_an_export_of_the_second_release_keeps_what_stops_a_gate(file):
    status, output, _ = command("report", HERE / "exports-0.2" / file, "--require", "mean < 1h")
    assert (status, "order_lost" in codes(tk.report(HERE / "exports-0.2" / file))) == (3, True), output


def test_a_history_store_of_version_1_still_spares_every_launch(tmp_path):
    repository = Repository(tmp_path, {}, work(1000, "a"), work(3000), work(3000, "b"))
    shutil.copytree(HERE / "history-store-1", repository.root / "store")
    _, found = repository.history("main~3..main", "--store=store")
    (change,) = found["changes"]
    assert (found["launches"], change["commit"]) == (0, "233725f8f301afd83585a6ca8b5c4c1616f226f2")
    assert change["ratio"]["value"] == pytest.approx(3.1569, abs=1e-4)


def test_a_run_of_version_3_keeps_its_links_sums_and_pauses():
    events = tk.read(HERE / "run-format-3")
    report = tk.report(events, where={"plan": "large"})
    assert {name: each.count for name, each in report.items()} == {"request": 1, "load": 3, "query": 3}
    assert tk.report(events)["shop.tiny"].count == 1000
    assert events.attrs["timingkit"]["pauses"]
