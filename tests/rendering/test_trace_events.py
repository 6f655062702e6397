"""The export for Perfetto and speedscope."""

import json

import pytest

from benchmarks.harness import seeded
from tests.support import command
from tests.support.families import Events, call, in_turn, random_tree


def exported(events, folder):
    events.table().to_csv(folder / "events.csv", index=False)
    assert command("export", folder / "events.csv", "-o", folder / "run.trace.json")[0] == 0
    return [each for each in json.loads((folder / "run.trace.json").read_text())["traceEvents"] if each["ph"] == "X"]


def test_calls_in_turn_share_their_callers_track(tmp_path):
    slices = exported(Events([in_turn('a "b"', 1, call("x", 2), call("y", 3), plan="large")]), tmp_path)
    assert [(each["name"], each["ts"], each["dur"], each["tid"], each.get("args", {})) for each in slices] == [
        ('a "b"', 0, 6000, 1, {"plan": "large"}),
        ("x", 0, 2000, 1, {}),
        ("y", 2000, 3000, 1, {}),
    ]


def test_every_event_is_there_and_the_slices_of_a_track_nest(tmp_path):
    rng = seeded("trace")
    events = Events([])
    for _ in range(200):
        events.add(random_tree(rng), 1.8e9 + rng.uniform(0, 1))
    slices = exported(events, tmp_path)
    assert sorted(each["dur"] for each in slices) == pytest.approx(sorted(1e6 * events.table()["duration"]), abs=4)
    open_until = {}
    for each in slices:
        ends = [end for end in open_until.get(each["tid"], []) if end > each["ts"]]
        assert each["ts"] + each["dur"] <= min(ends, default=float("inf"))
        open_until[each["tid"]] = [*ends, each["ts"] + each["dur"]]
    assert len(open_until) < 40


def test_a_trace_is_not_misread_as_a_table(tmp_path):
    exported(Events([call("x", 1)]), tmp_path)
    assert "is a trace for a viewer" in command("report", tmp_path / "run.trace.json")[2]


def test_events_without_times_are_refused(tmp_path):
    (tmp_path / "bare.csv").write_text("latency_ms\n1\n2\n")
    status, _, error = command("export", tmp_path / "bare.csv", "-o", tmp_path / "run.trace.json")
    assert status == 2
    assert "no timestamps" in error
