import json

import pandas as pd
import pytest

import timingkit as tk
from tests.readers.support import T
from tests.support import codes
from timingkit.readers.document import Document
from timingkit.readers.formats import FORMATS
from timingkit.readers.hints import Hints
from timingkit.readers.opened import OpenedFile

JMETER = "timeStamp,elapsed,label,responseMessage,threadName,success\n"
K6 = {"metric": "http_req_duration", "type": "Point"}

# Each holds two events of one name, of 10 and 30 ms, the second failed where the format can say so.
FILES = {
    "JMeter CSV": (
        "home",
        f'{JMETER}{T}000,10,home,OK,t,true\n{T}000,4,home-0,OK,t,true\n{T}020,30,home,"two\nlines",t,false\n'
        f'{T}000,40,all,"Number of samples in transaction : 2",t,false\n',
    ),
    "JMeter without a header": (
        "home",
        f"{T}000,10,home,200,OK,t,text,true,1,1\n{T}020,30,home,200,OK,t,text,false,1,1\n",
    ),
    "JMeter XML": (
        "home",
        f'<testResults><sample t="40" ts="{T}000" s="false" lb="all" rm="Number of samples in transaction">'
        f'<httpSample t="10" ts="{T}000" s="true" lb="home"><httpSample t="4" ts="{T}000" s="true" '
        'lb="hop"/></httpSample>'
        f'<httpSample t="30" ts="{T}020" s="false" lb="home" rm="&#x0;"/></sample></testResults>',
    ),
    "k6 CSV": (
        "GET /a/{id}",
        f"metric_name,timestamp,metric_value,method,name,status\nhttp_reqs,{T},1,GET,http://h/a/1,200\n"
        f"http_req_duration,{T}.01,10,GET,http://h/a/1,200\nhttp_req_duration,{T}.05,30,GET,http://h/a/2?k=v,0\n",
    ),
    "k6 JSON": (
        "login",
        "".join(
            json.dumps(
                K6
                | {
                    "data": {
                        "time": f"2023-11-14T23:13:20.0{end}+01:00",
                        "value": ms,
                        "tags": {"name": "login", "expected_response": ok},
                    }
                }
            )
            + "\n"
            for end, ms, ok in ((1, 10, "true"), (5, 30, "false"))
        ),
    ),
    "Gatling 3.4": (
        "g / home",
        f"RUN\ts\tid\t{T}000\t "
        f"\t3.9\nREQUEST\tg\thome\t{T}000\t{T}010\tOK\nREQUEST\tg\thome\t{T}020\t{T}050\tKO\twhy\n",
    ),
    "Gatling 2.1": (
        "home",
        f"s\t1\tREQUEST\t\thome\t{T}000\t{T}001\t{T}009\t{T}010\tOK\t "
        f"\ns\t1\tREQUEST\t\thome\t{T}020\t{T}021\t{T}049\t{T}050\tKO\t \n",
    ),
    "vegeta": (
        "GET /",
        f"{T}000000000,200,10000000,0,0,,,,0,GET,http://h/,\n{T}020000000,0,30000000,0,0,refused,,,1,GET,http://h/,\n",
    ),
    "nginx": (
        "GET /a",
        f'::1 - - [14/Nov/2023:22:13:20 +0000] "GET /a HTTP/1.1" 200 1 "-" "a b" rt=0.010 urt="0.004, 0.005" {T}.010\n'
        f'::1 - - [14/Nov/2023:22:13:20 +0000] "GET /a HTTP/1.1" 502 1 "-" "\\"" rt=0.030 urt="-" {T}.050\n',
    ),
    "JSON Lines": (
        "q",
        f'{{"op":"q","ts":{T},"t":{{"latencyMs":10}},"error":null}}\n{{"op":"q","ts":{T}.02,"t":{{"latencyMs":30}},"error":"x"}}\n',
    ),
    "start and end": (
        "q",
        "name,start,end,status\nq,2023-11-14 22:13:20.000,2023-11-14 22:13:20.010,200\nq,2023-11-14 "
        "22:13:20.020,2023-11-14 22:13:20.050,500\n",
    ),
}
RUNS = [{"warmups": [[1, 9]]}, {"values": [0.01]}, {"values": [0.03]}]
BENCHMARKS = {
    "hyperfine": {"results": [{"command": "b", "times": [0.01, 0.03], "exit_codes": [0, 0]}]},
    "pytest-benchmark": {"benchmarks": [{"name": "b", "fullname": "f::b", "stats": {"data": [0.01, 0.03]}}]},
    "pyperf": {"metadata": {"name": "b"}, "benchmarks": [{"runs": RUNS}]},
    "JMH": [
        {"benchmark": "b", "mode": "thrpt", "primaryMetric": {"scoreUnit": "ops/s", "rawData": [[100], [100 / 3]]}}
    ],
    "Google Benchmark": {
        "context": {},
        "benchmarks": [
            {"name": name, "real_time": ms, "time_unit": "ms"} for name, ms in (("b", 10), ("b", 30), ("b_mean", 20))
        ],
    },
}


@pytest.mark.parametrize("format", FILES)
def test_load_test_formats(read, format):
    name, text = FILES[format]
    events = read(text)
    assert events["name"].tolist() == [name, name]
    assert events["duration"].tolist() == pytest.approx([0.01, 0.03])
    assert (events["start"] - T).tolist() == pytest.approx([0, 0.02], abs=1e-5)
    assert events["ok"].tolist() == [True, False]


@pytest.mark.parametrize("format", BENCHMARKS)
def test_benchmark_formats(read, format):
    events = read(json.dumps(BENCHMARKS[format], indent=1))
    assert events["duration"].tolist() == pytest.approx([0.01, 0.03])
    assert ("run" in events) == (format in ("pyperf", "JMH"))
    assert not next(iter(tk.report(events).values())).throughput.reliable


def test_hey_and_ab_admit_what_they_hide(read):
    hey = tk.report(read("response-time,DNS+dialup,status-code,offset\n0.01,0,200,0.1\n0.03,0,503,0.2\n"))
    ab = tk.report(
        read(f"starttime\tseconds\tctime\tdtime\tttime\twait\nTue\t{T}\t0\t9\t10\t9\nTue\t{T}\t0\t9\t30\t9\n")
    )
    assert hey["request"].mean.value == ab["request"].mean.value == pytest.approx(0.02)
    assert "hidden_failures" in codes(hey) & codes(ab)
    assert json.loads(ab.to_json())["operations"][0]["error_rate"]["value"] is None


def test_samplers_merely_named_like_sub_results_are_kept(read):
    assert len(read(f"{JMETER}{T}000,10,step,OK,t,true\n{T}010,10,step-0,OK,t,true\n")) == 2


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("latency_ms\n12.5\n1500\n", {}),
        ("id;Duration (s)\n1;0,0125\n2;1,5\n", {}),
        ("12.5ms\n1.5 s\n", {}),
        ("12,5\n1500\n", {"unit": "ms"}),
        ("[12500, 1500000]", {"unit": "us"}),
        ('n,Response time [ms]\n1,12.50\n2,"1,500.00"\n', {}),
        ("elapsed\n0:00:00.0125\n0m1.5s\n", {}),
        ("a|b\n7|12.5\n8|1500\n", {"duration": "b", "unit": "ms"}),
        ("7,12.5,x\n8,1500,y\n", {"duration": "2", "unit": "ms"}),
        (f"time,time_ms\n{T},12.5\n{T + 1},1500\n", {}),
    ],
)
def test_plain_tables(read, text, options):
    assert read(text, **options)["duration"].tolist() == pytest.approx([0.0125, 1.5])


def test_parquet_with_native_types(tmp_path):
    frame = pd.DataFrame(
        {
            "Timestamp": pd.to_datetime([T, T + 1], unit="s"),
            "Latency": pd.to_timedelta([5, 7], "ms"),
            "ok": [True, False],
        }
    )
    frame.assign(name=pd.Categorical(["a", "b"])).to_parquet(tmp_path / "t.parquet")
    events = tk.read(tmp_path / "t.parquet")
    assert events[["name", "start", "duration", "ok"]].to_numpy().tolist() == [
        ["a", T, 0.005, True],
        ["b", T + 1, 0.007, False],
    ]


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("latency\n12\n13\n", "--unit"),
        ("12\n13\n", "--unit"),
        ("latency_ms,duration_ms\n1,2\n", "--duration"),
        ('n,latency_ms\n1,"1,234"\n', "--decimal"),
        ("date,latency_ms\n01/02/2024 23:59:59,1\n02/02/2024 00:00:01,1\n", "--date-order"),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, option):
    with pytest.raises(tk.InputError, match=option):
        read(text)


def test_a_bare_column_keeps_every_value(read):
    assert read("3\n1\n\n2\n1\n", unit="s")["duration"].tolist() == [3, 1, 2, 1]


def test_sorted_values_are_a_problem(read):
    assert "order_lost" in codes(tk.report(read("ms\n" + "\n".join(map(str, range(50))))))


@pytest.mark.parametrize("format", FILES)
def test_detection_changes_nothing(format):
    file = OpenedFile.of_text(Document("file", FILES[format][1].encode(), Hints()))

    def state():
        table = file.peek()
        document = file.document
        shared = repr((document.findings, document.conventions, document.used_hints))
        return document.data, shared, None if table is None else table.header

    before, claims = state(), [each.claims(file) for each in FORMATS]
    assert [each.claims(file) for each in reversed(FORMATS)] == claims[::-1]
    assert state() == before
