"""Access logs, traces, binary files and benchmark suites, each written here as its tool writes it."""

import base64
import contextlib
import json
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hdrh.histogram import HdrHistogram
from hypothesis import given
from hypothesis import strategies as st

import timingkit as tk
from tests.readers.support import LOGS, T, gatling_log, lines_of
from tests.support import codes


@pytest.mark.parametrize("server", LOGS)
def test_access_logs_with_a_banner_and_messages_among_them(read, server):
    first, second = lines_of(server)
    events = read(f"Starting up\n{first}2023/11/14 22:13:20 [error] 7#7: connect() failed\n{second}")
    assert events["name"].tolist() == ["GET /a/{id}"] * 2
    assert events["duration"].tolist() == pytest.approx([0.01, 0.03])
    assert (events["start"] - T).tolist() == pytest.approx([0, 0], abs=0.031)
    assert (events["ok"].tolist(), events["status"].tolist()) == ([True, False], ["200", "502"])
    assert "2 lines" in next(each.message for each in tk.report(events).findings if each.code == "other_lines")


def test_a_whole_number_in_a_log_needs_its_unit(read):
    log = "".join(lines_of("gunicorn")).replace("0.0", "")
    with pytest.raises(tk.InputError, match=r"--duration 10 .* --unit us"):
        read(log)
    with pytest.raises(tk.InputError, match="--unit"):
        read(log, duration="10")
    for options in ({"format": "apache"}, {"unit": "us"}, {"unit": "us", "duration": "10"}):
        assert read(log, **options)["duration"].tolist() == [0.01, 0.03]


@pytest.mark.parametrize(
    ("server", "line"),
    [
        ("haproxy", "lb haproxy[1]: Server app/one is DOWN, reason: Layer4 timeout\n"),
        ("uwsgi", "Respawned uWSGI worker 1 (new pid: 9)\n"),
        ("nginx", 'I0304 10:00:01.000 7 controller.go:190] "Configuration changes detected"\n'),
        ("alb", lines_of("alb")[0].replace("0.001 0.009 0.000 200", "-1 -1 -1 301")),
    ],
)
def test_a_servers_other_lines_are_no_reason_to_refuse_its_log(read, server, line):
    events = read(line.join(lines_of(server)))
    assert len(events) == 2
    assert "line 2" in str(tk.report(events).findings)


def test_a_request_that_never_reached_its_target_is_a_failure_without_a_duration(read):
    first, second = lines_of("alb")
    events = read(first + second.replace("0.001 0.029 0.000", "-1 -1 -1"))
    assert (events["ok"].tolist(), events["duration"].isna().tolist()) == ([True, False], [False, True])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0 1 12500 0\n1 1 1500000 0\n", {"duration": "3", "unit": "us"}),
        ("name   latency_ms\na      12.5\nb      1500\n", {}),
        ('a "x, y" rt=0.0125\nb "x, y" rt=1.5\n', {"duration": "3", "unit": "s"}),
    ],
)
def test_columns_with_spaces_between_them(read, text, options):
    assert read(text, **options)["duration"].tolist() == [0.0125, 1.5]


def test_gatlings_binary_log(read):
    events = read(gatling_log())
    assert events["name"].tolist() == ["shop / щи"] * 2
    assert events[["start", "duration", "ok"]].to_numpy().tolist() == [[T, 0.01, True], [T + 0.02, 0.03, False]]
    assert events["error"].tolist()[1] == "found 503"
    assert {"missing_durations", "failed_checks"} <= codes(tk.report(events))
    assert read(gatling_log() * 2)["run"].tolist() == ["1", "1", "2", "2"]
    assert "cut_off" in codes(tk.report(read(gatling_log()[:-3])))


GO = """goos: linux
pkg: x/a
BenchmarkSum-8   \t 100\t 10.5 ns/op\t 3 B/op
BenchmarkSum-8   \tsomething it printed
     100\t 12.5 ns/op
BenchmarkOnly-8  \t 100\t 7 widgets/op\t 2 ns/op
pkg: x/b
BenchmarkSum-8   \t 100\t 30 ns/op
--- FAIL: BenchmarkBad-8
PASS
"""


@pytest.mark.parametrize("as_json", [False, True])
def test_go_benchmarks(read, as_json):
    lines = [json.dumps({"Action": "output", "Output": GO[n : n + 50]}) for n in range(0, len(GO), 50)]
    events = read("\n".join(lines) if as_json else GO)
    assert events["name"].tolist() == ["x/a.BenchmarkSum"] * 2 + ["BenchmarkOnly", "x/b.BenchmarkSum"]
    assert (events["duration"] * 1e9).tolist() == pytest.approx([10.5, 12.5, 2, 30])
    assert "failed_benchmark" in codes(tk.report(events))


STAGES = [("Pilot", 1, 999), ("Result", 1, 40), ("Result", 2, 120)]
BATCHES = {
    "criterion": {"sampling_mode": "Linear", "iters": [2.0, 4.0], "times": [20.0, 120.0]},
    "cargo": {
        "reason": "benchmark-complete",
        "id": "a",
        "iteration_count": [2, 4],
        "measured_values": [20, 120],
        "unit": "ns",
    },
    "raw": "group,function,value,sample_measured_value,unit,iteration_count\ng,f,,20,ns,2\ng,f,,120,ns,4\n",
    "dotnet": {
        "Benchmarks": [
            {
                "FullName": "a",
                "Statistics": {"Mean": 20},
                "Measurements": [
                    {"IterationStage": stage, "LaunchIndex": n, "Operations": 4, "Nanoseconds": ns}
                    for stage, n, ns in STAGES
                ],
            }
        ]
    },
}


@pytest.mark.parametrize("format", BATCHES)
def test_batches_are_divided_by_their_calls(read, format):
    events = read(text if isinstance(text := BATCHES[format], str) else json.dumps(text))
    assert (events["duration"] * 1e9).tolist() == pytest.approx([10, 30])
    assert "averaged_values" in codes(tk.report(events))


def otlp(*spans, service="shop"):
    made = [
        {"traceId": "t", "spanId": name, "parentSpanId": parent, "name": name, "status": {"code": code}}
        | {"startTimeUnixNano": str(T * 10**9 + start), "endTimeUnixNano": str(T * 10**9 + end)}
        for name, parent, start, end, code in spans
    ]
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]}
    return json.dumps({"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": made}]}]}) + "\n"


def test_spans_keep_their_nanoseconds_and_their_nesting(read):
    events = read(otlp(("b", "a", 10, 51, 2), ("c", "a", 30, 71, 0)) + otlp(("a", "", 0, 101, 1)))
    assert (events["duration"] * 1e9).tolist() == pytest.approx([41, 41, 101])
    assert (events["self_time"] * 1e9).tolist() == pytest.approx([41, 41, 40])
    assert (events["ok"].tolist(), events["callers"].tolist()[:2]) == ([False, True, True], ["a", "a"])
    assert set(tk.report(events, by="service")) == {f"{name} {{service=shop}}" for name in "abc"}
    assert read(otlp(("a", "", 0, 1, 0)) + otlp(("a", "", 0, 1, 0), service="pay"))["name"].tolist() == [
        "shop: a",
        "pay: a",
    ]


def jaeger():
    spans = [
        {
            "spanID": n,
            "operationName": "a",
            "startTime": T * 10**6,
            "duration": us,
            "tags": [{"key": "error", "value": bool(n)}],
        }
        for n, us in enumerate((10_000, 30_000))
    ]
    return json.dumps({"data": [{"spans": spans}]})


def har():
    entries = [
        {"startedDateTime": "2023-11-14T23:13:20.000+01:00", "time": ms, "response": {"status": status}}
        | {"request": {"method": "GET", "url": "https://u:secret@h/a?token=secret"}}
        for ms, status in ((10, 200), (30, 0))
    ]
    return json.dumps({"log": {"entries": entries}})


@pytest.mark.parametrize("make", [jaeger, har])
def test_jaeger_and_har(read, make):
    events = read(make())
    assert events[["start", "duration", "ok"]].to_numpy().tolist() == [[T, 0.01, True], [T, 0.03, False]]
    assert "secret" not in events.to_csv()


def histogram_log(count=3):
    histogram = HdrHistogram(1, 10**9, 3)
    histogram.record_value(123_456, count)
    histogram.record_value(7)
    return f"#[StartTime: {T}.000 (seconds since epoch)]\nTag=a,2.000,1.000,0.1,{histogram.encode().decode()}\n"


def test_a_histogram_log(read):
    events = read(histogram_log(), unit="us")
    assert sorted(events["duration"]) == pytest.approx([7e-6, *[0.123456] * 3], rel=1e-3)
    assert (set(events["name"]), events["start"].min()) == ({"a"}, T + 2)
    bomb = base64.b64encode(struct.pack(">II", 0x1C849314, 0) + zlib.compress(bytes(40 << 20))).decode()
    for text, message in ((histogram_log(10**9), "limit"), (f"0,1,1,{bomb}\n", "line 1")):
        with pytest.raises(tk.InputError, match=message):
            read(text, unit="us")
    with pytest.raises(tk.InputError, match="--unit"):
        read(histogram_log())


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SHEET = [["Nightly run"], [], ["time", "name", "latency_ms", "ok"]]
SHEET += [[pd.Timestamp(T + n, unit="s").to_pydatetime(), "a,b", ms, not n] for n, ms in enumerate((12.5, 1500))]


def test_a_workbooks_sheet_is_chosen_or_asked_for(tmp_path):
    events = tk.read(workbook(tmp_path / "a.xlsx", notes=[["hello"]], data=SHEET))
    assert events.iloc[:, [0, 2, 3, 4]].to_numpy().tolist() == [["a,b", T, 0.0125, True], ["a,b", T + 1, 1.5, False]]
    assert "not notes" in str(tk.report(events).findings)
    path = workbook(tmp_path / "b.xlsx", old=SHEET, new=[["ms"], [7]])
    assert tk.read(path, sheet="new")["duration"].tolist() == [0.007]
    with pytest.raises(tk.InputError, match="--sheet old"):
        tk.read(path)


@pytest.mark.parametrize(("size", "message"), [(0, "entities"), (257, "unpacks to more")])
def test_a_workbooks_limits(tmp_path, size, message):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(size << 20) or b'<!DOCTYPE a [<!ENTITY b "c">]>')
    with pytest.raises(tk.InputError, match=message):
        tk.read(tmp_path / "a.xlsx")


def test_a_dataframe_is_read_as_a_plain_table():
    frame = pd.DataFrame(
        {
            "op": ["a", "a", "a"],
            "latency_ms": [10, 30, np.nan],
            "status": [200, 200, 504],
            "region": ["eu", "us", None],
        },
        index=pd.to_datetime([T, T + 1, T + 2], unit="s"),
    )
    untouched, operation = frame.copy(), tk.report(frame)["a"]
    assert (operation.count, operation.failures, operation.mean.value) == (3, {"504": 1}, 0.02)
    assert tk.read(frame, name="region")[["name", "start"]].to_numpy().tolist()[:2] == [["eu", T], ["us", T + 1]]
    pd.testing.assert_frame_equal(frame, untouched)
    with pytest.raises(tk.InputError, match=r"tk\.read with unit"):
        tk.report(pd.DataFrame({"latency": [1, 2]}))


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("Label,# Samples,Average,Error %\na,9,41,0%\n", "-l results.jtl"),
        ('{"aggregate": {}, "intermediate": []}', "afterResponse"),
        ("command,mean,stddev,min,max\na,1,0.1,1,2\n", "one row for each"),
        ("latency_ms,count\n10,1000\n20,1\n", "one row for each"),
        ("ts,requests,errors,latency_ms\n1,1000,2,10\n", "one row for each"),
        ("endpoint,count,avg_ms\na,100,4\n", "one row for each"),
        ("This is ApacheBench, Version 2.3\nRequests per second: 9\n", "-g results.tsv"),
    ],
)
def test_aggregates_are_refused_with_the_way_to_raw_data(read, text, remedy):
    with pytest.raises(tk.InputError, match=remedy):
        read(text)


def test_our_own_report_points_to_export(read):
    with pytest.raises(tk.InputError, match="timingkit export"):
        read(tk.report(read("ms\n1\n")).to_json())


SEEDS = {server: "".join(lines_of(server)) * 8 for server in LOGS} | {
    "go": GO,
    "otlp": otlp(("b", "a", 1, 2, 0)) + otlp(("a", "", 0, 3, 0)),
    "jaeger": jaeger(),
    "har": har(),
    "histogram": histogram_log(),
    **{name: each if isinstance(each, str) else json.dumps(each) for name, each in BATCHES.items()},
}
INSERTS = st.one_of(st.binary(max_size=4), st.text(',;"\n\t<>{}[]:-019e. é/', max_size=6).map(str.encode))


@given(
    format=st.sampled_from([*SEEDS, "gatling", "gatling"]),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), INSERTS), min_size=1, max_size=3),
)
def test_a_damaged_file_gives_a_sound_table_or_an_input_error(read, format, edits):
    data = gatling_log() if format == "gatling" else SEEDS[format].encode()
    for position, removed, inserted in edits:
        data = data[: (at := int(position * len(data)))] + inserted + data[at + removed :]
    with contextlib.suppress(tk.InputError):
        events = read(data, **{"unit": "us"} if format == "histogram" else {})
        assert ((events["duration"] >= 0) | ~events["ok"]).all()
