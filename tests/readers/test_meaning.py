"""What a file states is kept: its failures, its units, its batches and its parts."""

import contextlib
import gzip
import json

import numpy as np
import pandas as pd
import pytest

import timingkit as tk
from tests.readers.support import LOGS, T, gatling_log, lines_of
from tests.readers.test_formats import BENCHMARKS, FILES
from tests.support import codes, command
from timingkit.analysis.operations import grouping
from timingkit.readers import loading, spool

K6 = "metric_name,timestamp,metric_value,expected_response,group,method,name,status,extra_tags\n"
JMETER = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,success,Hostname\n"


@pytest.mark.parametrize(
    "text",
    [
        "ms,status,error\n1,200,\n2,200,wrong body\n",
        "ms,Exitval\n1,0\n2,1\n",
        "ms,status,timeout\n1,200,false\n2,200,true\n",
        "ms,status,timeout\n1,2xx,30\n2,5xx,30\n",
        "ms,error\n1,\\N\n2,x\n",
        '{"ms": 1}\n{"ms": 2, "success": false}\n',
        lines_of("haproxy")[0] + lines_of("haproxy")[0].replace("----", "SD--"),
        lines_of("envoy")[0] + lines_of("envoy")[0].replace("200 -", "200 UT"),
        lines_of("envoy JSON")[0] + lines_of("envoy JSON")[0].replace("{", '{"grpc_status": "Unavailable", '),
        "".join(json.dumps({"log": line, "stream": "stdout"}) + "\n" for line in lines_of("nginx")),
        "#Fields: date time sc-status ms\n2024-01-01 10:00:00 200 1\n2024-01-01 10:00:01 500 2\n",
        "ms,failed\n1,f\n2,t\n",
        "ms,code\n1,0\n2,127\n",
        "ms,result\n1,0\n2,101\n",
        "ms,exit_code\n1,0\n2,1\n",
        "ms,status\n1,OK\n2,DEADLINE_EXCEEDED\n",
        "ms,status\n1,200\n2,0\n",
        "ms,status,grpc_status\n1,200,0\n2,200,14\n",
        "ms,status,result\n1,200,pass\n2,200,fail\n",
        "ms,success,status\n1,true,404\n2,false,200\n",
        "ms,status,error\n1,200,0.25\n2,500,0.5\n",
        '{"ms": 1}\n{"ms": 2, "error": {"type": "Timeout"}}\n',
        f"{K6}grpc_req_duration,{T},1,,,,/a,0,\ngrpc_req_duration,{T},2,,,,/a,4,\n",
    ],
)
def test_a_failure_that_the_file_states_is_kept(read, text):
    assert read(text)["ok"].tolist() == [True, False]


@pytest.mark.parametrize("cell", ["", "-1", "timeout"])
def test_a_failure_without_a_duration_counts_but_stays_out_of_the_times(read, path, tmp_path, cell):
    rows = [f"{T + n},a,{cell if n % 5 == 0 else 10 + n % 3},{504 if n % 5 == 0 else 200}\n" for n in range(600)]
    read("ts,name,ms,status\n" + "".join(rows))
    for copy in ("events.csv", "events.parquet"):
        assert command("export", path, "-o", tmp_path / copy)[0] == 0
    for source in (path, tmp_path / "events.csv", tmp_path / "events.parquet"):
        operation = tk.report(source, warmup=0)["a"]
        assert (operation.count, operation.failures, operation.error_rate.value) == (600, {"504": 120}, 0.2)
        assert operation.mean.value == pytest.approx(0.011)
        assert [command("report", source, "--require", rule)[0] for rule in ("error_rate < 1%", "p95 < 1s")] == [1, 3]
    healthy = tk.read(path).dropna(subset="duration")
    assert "more_errors" in codes(tk.compare(healthy, path)) & codes(tk.compare([healthy] * 3, [path] * 3))
    assert tk.report(path, by="status")["a {status=504}"].failed == 120


@pytest.mark.parametrize(
    ("text", "options", "seconds"),
    [
        ("start_ns,end_ns\n1700000000000000,1700000061000000\n", {}, 0.061),
        ("start_ns,end_ns\n1700000000000000001,1700000000000000062\n", {}, 61e-9),
        (f"start,end\n{T}.000000001,{T}.000000062\n", {}, 61e-9),
        ("start,end\n2024-01-01T00:00:00.000000001Z,2024-01-01T00:00:00.000000062Z\n", {}, 61e-9),
        ("start,end\n1000,1061\n", {"unit": "ms"}, 0.061),
        ("start_s,end_ms\n1,1061\n", {}, 0.061),
        ("total_ns,iterations\n6100,100\n", {}, 61e-9),
        ("ns_per_op,iterations\n61,100\n", {}, 61e-9),
        ("duration_ns,n\n6100,100\n", {"iterations": "n"}, 61e-9),
        ("total_ns,iterations\n61,100\n", {"iterations": "none"}, 61e-9),
        ("duration,unit\n61,ms\n", {}, 0.061),
    ],
)
def test_durations_are_exact_in_the_unit_that_is_stated(read, text, options, seconds):
    assert read(text, **options)["duration"].tolist() == [pytest.approx(seconds, rel=1e-12)]


@pytest.mark.parametrize(
    ("text", "code"), [("duration_ms,iterations\n5,9\n", "batch_totals"), ("start,end\n1,7\n", "time_unit")]
)
def test_what_cannot_be_told_is_a_problem(read, text, code):
    assert (code, "problem") in {(each.code, each.severity) for each in tk.report(read(text)).findings}


def test_jmeters_sample_counts_are_samples(read):
    events = read(
        f"timeStamp,elapsed,label,success,SampleCount,ErrorCount\n{T}000,80,a,false,4,1\n{T}500,7,a,true,1,0\n"
    )
    assert events["duration"].tolist() == [0.02] * 4 + [0.007]
    assert events["ok"].tolist() == [False, True, True, True, True]


@pytest.mark.parametrize(
    "text",
    [
        '{"ts": 1, "label": "a", "elapsed": 0.25, "responseCode": 200}\n' * 2,
        '{"uri": "/a", "status": 200, "request_time": 250}\n' * 2,
        '{"uri": "/a", "remote_addr": "::1", "request_time": 250.5}\n' * 2,
        "elapsed,threadName\n250,a\n",
        "metric_name,timestamp,metric_value\ncpu,1,250\n",
    ],
)
def test_one_heading_does_not_make_a_format(read, text):
    with pytest.raises(tk.InputError, match=r"--unit|--duration"):
        read(text)


def test_a_format_can_be_named(read):
    assert read("elapsed,threadName\n250,a\n", format="JMeter")["duration"].tolist() == [0.25]
    assert len(read(FILES["JMeter CSV"][1], format="table", unit="ms")) == 4


ALL = {name: text for name, (_, text) in FILES.items()} | {name: json.dumps(each) for name, each in BENCHMARKS.items()}
ALL |= {f"{server} log": "".join(lines_of(server)) for server in LOGS} | {"binary": gatling_log()}
CONTRARY = {"unit": "min", "time_unit": "min", "encoding": "utf-16", "sheet": "a", "format": "pyperf"}
CONTRARY |= dict.fromkeys(("name", "user", "ok", "start", "end", "duration", "iterations"), "no such column")


@pytest.mark.parametrize("format", ALL)
def test_every_option_is_obeyed_or_refused(read, format):
    plain = read(ALL[format])
    for option, value in CONTRARY.items():
        with contextlib.suppress(tk.InputError):
            assert format == value or not read(ALL[format], **{option: value}).equals(plain), option
    with contextlib.suppress(tk.InputError):
        events = read(ALL[format], name="3", user="3")
        assert events["user"].astype(object).fillna("(unnamed)").tolist() == events["name"].tolist()


def test_k6s_tags_are_labels_and_its_setup_is_left_out(read):
    rows = [
        f"http_req_duration,{T},5,true,{group},GET,http://{host}/a,200,eu=1&b=2\n"
        for group, host in (("::setup", "x"), ("::buy", "x"), ("::buy", "y:80"), ("::teardown::z", "x"))
    ]
    events = read(K6 + "".join(rows))
    assert events[["name", "group", "eu"]].to_numpy().tolist() == [["GET x/a", "::buy", "1"], ["GET y/a", "::buy", "1"]]
    assert "2 requests in setup" in str(tk.report(events).findings)


def jmeter_run(began, count=300):
    """Two engines with one name for their threads, and samplers that have sub-results and messages of several lines."""
    rng, rows = np.random.default_rng(began), []
    for n in range(count):
        stamp, ms, code = (began + n // 2) * 1000, int(rng.integers(20, 60)), 500 if n % 7 == 0 else 200
        ending = f'{code},"a\nb",t-1,{code == 200},engine {n % 2}\n'
        rows += [f"{stamp},{ms},page,{ending}", f"{stamp},9,page-0,{ending}", f"{stamp + 9},9,page-1,{ending}"]
    return JMETER + "".join(rows)


def test_appended_runs_and_engines_are_kept_apart(read):
    report = tk.report(read(jmeter_run(T) + jmeter_run(T + 7200)))
    assert (report["page"].count, report.law.users) == (600, 2)
    assert report["page"].throughput.value == pytest.approx(2, rel=0.01)
    assert read(jmeter_run(T + 7200) + jmeter_run(T), run="latest")["start"].min() == T + 7200
    assert "run" not in read(jmeter_run(T) + jmeter_run(T + 170))
    assert read("response-time,DNS+dialup,offset\n0.01,0,0.1\n" * 2)["run"].tolist() == ["1", "2"]


def test_a_slow_pace_is_no_break_between_runs(read):
    assert "run" not in read(JMETER + "".join(f"{T + 600 * n}000,5,a,200,OK,t,true,e\n" for n in range(50)))


@pytest.mark.parametrize("row", ["1,a,-5,200", "1,a,fast,200", "a,b", "1,a,5,200,6,7"])
def test_a_few_odd_rows_are_counted_and_many_are_refused(read, row):
    good = "ts,name,ms,status\n" + "1,a,5,200\n" * 30
    events = read(f"{good}{row}\n{row}\n1,a,5,200\n")
    message = next(each.message for each in tk.report(events).findings if each.code == "odd_rows")
    assert (len(events), "2 rows" in message, "line 32" in message) == (31, True, True)
    with pytest.raises(tk.InputError, match=r"line 32: .* 4 of 34 rows"):
        read(good + f"{row}\n" * 4)


def test_a_row_of_units_and_a_row_of_totals_are_no_events(read):
    events = read("ts,name,latency_ms,status\n-,-,(ms),-\n" + f"{T},a,5,200\n" * 30 + ",Total,150,\n")
    assert (len(events), events["ok"].all(), "2 lines" in str(tk.report(events).findings)) == (30, True, True)
    assert len(read("name,ms\n" + "total,5\nsum,5\n" * 9)) == 18


@pytest.mark.parametrize("header", ["name,status,latency_ms", "name,latency_us,status", "name,latency_ms"])
def test_a_second_header_with_other_columns_is_refused(read, header):
    with pytest.raises(tk.InputError, match=r"line 52: a header"):
        read("name,latency_ms,status\n" + "a,10,200\n" * 50 + f"{header}\na,200,20\n")


def test_a_log_whose_duration_may_have_moved_is_refused(read):
    line = lines_of("nginx")[0]
    with pytest.raises(tk.InputError, match="line 21"):
        read(line * 20 + line.replace("0.010", "0.001 0.010") * 10)


@pytest.mark.parametrize("shape", ["{host}:443 {line}", "{line} host={host}"])
def test_a_logs_hosts_are_kept_apart_and_its_tracebacks_passed_over(read, shape):
    lines = [shape.format(host=host, line=lines_of("gunicorn")[0].strip()) + "\n" for host in ("a.test", "b.test")]
    events = read('Traceback (most recent call last):\n  File "x.py", line 1\n    f()\nKeyError: 1\n'.join(lines))
    assert events["name"].tolist() == ["GET a.test/a/{id}", "GET b.test/a/{id}"]


def test_short_lines_at_the_top_of_a_log_are_mentioned(read):
    first, second = lines_of("nginx")
    events = read(first.rpartition(" ")[0] + "\n" + second * 20)
    assert (len(events), "line 1" in str(tk.report(events).findings)) == (20, True)


LONG = {
    "JMeter": jmeter_run(T) + jmeter_run(T + 7200) + "odd\n" + f"0,5,late,200,OK,t-1,true,engine 0\n{T + 7400}000,5,cu",
    "XML": "<testResults>\n" + "".join(f'<sample t="{n}" ts="{T + n}001" s="true" lb="é"/>\n' for n in range(900)),
    "JSON": "".join(
        json.dumps({"ms": n % 9 + 0.5, "url": f"//{n}", "error": "x" * (n > 700)}) + "\n" for n in range(900)
    ),
    "hosts": K6 + "".join(f"http_req_duration,{T + n},5,true,,GET,http://{n // 800}/a,200,\n" for n in range(900)),
    "Gatling": gatling_log() * 200,
    **{server: ("".join(lines_of(server)) * 99 + "[error] x\n") * 2 for server in ("nginx", "haproxy", "caddy")},
}


@pytest.mark.parametrize("format", LONG)
@pytest.mark.parametrize("saved", ["plain", "gzip", "UTF-16 with CRLF"])
@pytest.mark.slow
def test_a_file_reads_the_same_in_pieces(read, monkeypatch, format, saved):
    data = LONG[format]
    if isinstance(data, str):
        data = data.replace("\n", "\r\n").encode("utf-16") if "UTF" in saved else data.encode()
    whole = read(data := gzip.compress(data) if saved == "gzip" else data)
    monkeypatch.setattr(loading, "PIECE_BYTES", 9001)
    pieces = read(data)
    pd.testing.assert_frame_equal(pieces.astype(object), whole.astype(object), check_like=True)
    assert sorted(map(str, pieces.attrs["timingkit"]["findings"])) == sorted(
        map(str, whole.attrs["timingkit"]["findings"])
    )


def test_a_long_files_events_wait_on_disk_and_give_the_same_report(read, path, monkeypatch):
    whole = tk.report(read(LONG["JMeter"]), by="engine")
    for module, name, value in ((loading, "PIECE_BYTES", 9001), (spool, "MOST_HELD", 50), (grouping, "MOST_HELD", 50)):
        monkeypatch.setattr(module, name, value)
    streamed = tk.report(path, by="engine")
    assert {key: (each.count, each.failures, each.p50.value) for key, each in streamed.items()} == {
        key: (each.count, each.failures, each.p50.value) for key, each in whole.items()
    }
    assert json.loads(command("report", path, "--run", "1", "--format", "json")[1])["operations"][0]["count"] == 300


def test_nginxs_msec_is_in_seconds(tmp_path):
    line = '{"msec": %.3f, "uri": "/a", "status": 200, "request_time": 0.010, "upstream_response_time": "0.009"}\n'
    (path := tmp_path / "access.log").write_text("".join(line % (1_797_544_106.001 + n / 10) for n in range(200)))
    assert tk.report(path)["/a"].throughput.value == pytest.approx(10, rel=0.01)


def test_one_run_is_the_same_from_a_file_and_from_its_event_table(read):
    events = read(gatling_log() * 2)
    from_file, from_table = read(gatling_log() * 2, run="2"), tk.read(events, run="2")
    pd.testing.assert_frame_equal(from_table, from_file)
    assert "appended_runs" in codes(tk.report(events)) - codes(tk.report(from_table)) - codes(tk.report(from_file))
