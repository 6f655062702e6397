"""A run that says it failed passes no gate."""

import json

import pytest

import timingkit as tk
from tests.readers.support import T
from tests.support import codes, command

HEADER = "goos: linux\ngoarch: amd64\npkg: x/a\n"
VALUES = [1000 + n * 7 % 9 for n in range(30)]
RESULTS = "".join(f"BenchmarkSum-8 \t 1000\t {ns} ns/op\n" for ns in VALUES)
PASSED = "PASS\nok  \tx/a\t1.5s\n"
SOUND = HEADER + RESULTS + PASSED
PANIC = "panic: nil map\n\ngoroutine 7 [running]:\nx/a.BenchmarkPay(0xc0)\n"
FAILED = "FAIL\tx/a\t0.5s\nFAIL\n"
NOT_BUILT = "FAIL\tx/b [build failed]\n"
ENDINGS = {
    "panic": f"{PANIC}exit status 2\n{FAILED}",
    "panic of a test program run by itself": f"BenchmarkPay-8 \t{PANIC}",
    "panic, and then a sound run": PANIC + SOUND,
    "deadlock": "fatal error: all goroutines are asleep - deadlock!\n",
    "timeout": "panic: test timed out after 10m0s\n",
    "timeout of go test": "*** Test killed with quit: ran too long (11m0s).\n",
    "killed": "BenchmarkPay-8 \tsignal: killed\n",
    "exit": "exit status 1\n",
    "bare FAIL": "FAIL\n",
    "FAIL after PASS": f"PASS\n{FAILED}",
    "FAIL with its tabs made spaces": f"FAIL    x/a  0.5s\n{SOUND}",
    "build": f"{PASSED}{NOT_BUILT}FAIL\n",
    "setup": f"{PASSED}FAIL\tx/b [setup failed]\n{SOUND}",
    "test": f"{PASSED}--- FAIL: TestPay (0.00s)\nFAIL\n{SOUND}",
    "another benchmark": f"--- FAIL: BenchmarkPay\n    pay_test.go:9: no\nFAIL\nexit status 1\n{FAILED}",
}


def event(action, **fields):
    return json.dumps({"Action": action, **fields}) + "\n"


def as_events(text):
    return "".join(event("output", Package="x/a", Output=line) for line in text.splitlines(keepends=True))


@pytest.fixture
def exit_codes(tmp_path):
    """Gives the exit codes of both gates, strict and lenient."""

    def run_gates(before, after, requirement="* mean < 1s"):
        paths = tmp_path / "before", tmp_path / "after"
        for path, content in zip(paths, (before, after), strict=True):
            path.write_text(content if isinstance(content, str) else json.dumps(content))
        gates = [("compare", *paths, "--fail-if-slower"), ("report", paths[1], "--require", requirement)]
        return [command(*gate, *lenient)[0] for gate in gates for lenient in ((), ("--lenient",))]

    return run_gates


@pytest.mark.parametrize("written", [str, as_events])
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.slow
def test_a_go_run_that_failed_passes_no_gate(exit_codes, written, ending):
    failed = HEADER + RESULTS + ENDINGS[ending]
    assert exit_codes(written(SOUND), written(failed), "BenchmarkSum mean < 1s") == [3] * 4


@pytest.mark.parametrize(
    "line",
    [
        event("fail", Package="x/b"),
        event("fail", Package="x/b", Test="TestPay"),
        event("build-fail", ImportPath="x/b [x/b.test]"),
        NOT_BUILT,
    ],
)
def test_go_events_that_say_the_run_failed(exit_codes, line):
    sound = as_events(SOUND)
    assert exit_codes(sound, line + sound) == exit_codes(sound, sound + line) == [3] * 4


def test_the_finding_quotes_the_cause_and_concerns_the_whole_run(read):
    findings = tk.report(read(HEADER + RESULTS + ENDINGS["panic"])).findings
    (finding,) = [each for each in findings if each.code == "failed_benchmark"]
    assert finding.operation is None
    assert "error 'panic: nil map'" in str(finding)


@pytest.mark.parametrize("written", [str, as_events])
@pytest.mark.parametrize(
    "printed",
    [
        PANIC,
        "FAIL\n",
        "FAIL to connect, so trying again\n",
        "signal: killed\nexit status 1\n",
        "    a_test.go:9: FAIL\tx/b [build failed]\n",
        "    a_test.go:9: --- FAIL: BenchmarkSum\n",
        "saw --- FAIL: BenchmarkSum in the fixture\n",
    ],
)
def test_what_a_go_benchmark_prints_is_no_failure(read, written, printed):
    # The first benchmark runs once before the header is printed.
    text = f"{printed}{HEADER}{RESULTS}BenchmarkSum-8 \t\n{printed} 1000\t 1000 ns/op\n{printed}{PASSED}"
    assert "failed_benchmark" not in codes(tk.report(read(written(text * 2))))


@pytest.mark.parametrize("text", [SOUND, HEADER + RESULTS, as_events(SOUND) + event("pass", Package="x/a")])
def test_a_sound_go_run_passes(exit_codes, text):
    assert exit_codes(text, text)[1:] == [0] * 3


@pytest.mark.parametrize(
    "text",
    [
        ENDINGS["panic"],
        f"# x/b\n./b.go:3:1: syntax error\n{NOT_BUILT}FAIL\n",
        ENDINGS["another benchmark"],
        as_events(ENDINGS["panic"]) + event("fail", Package="x/a", Elapsed=0.5),
    ],
)
def test_a_go_run_with_no_result_is_refused_with_its_cause(read, exit_codes, text):
    assert exit_codes(SOUND, text) == [2] * 4
    with pytest.raises(tk.InputError, match="the run failed"):
        read(text, unit="s")


def test_a_table_with_rows_like_gos_verdict_is_still_a_table(read):
    assert read("result\tname\tduration\nPASS\ta\t0.2s\nFAIL\tb\t0.5s\n")["ok"].tolist() == [True, False]


def jmh(*forks, key="rawData"):
    metric = {"scoreUnit": "ns/op", key: forks}
    return [{"benchmark": "a", "mode": "avgt", "forks": 2, "measurementIterations": 30, "primaryMetric": metric}]


def sampled_jmh(*forks):
    return jmh(*([[[value, 2]] for value in fork] for fork in forks), key="rawDataHistogram")


def dotnet(*stages, **other):
    measurements = [
        {"IterationStage": stage, "LaunchIndex": launch, "Operations": 1, "Nanoseconds": ns}
        for launch, stage in enumerate(stages, 1)
        for ns in VALUES
    ]
    first = {"FullName": "a", "Statistics": {"N": 30}, "Measurements": measurements}
    return {"Benchmarks": [first, first | {"FullName": "b"} | other]}


def google(errors):
    rows = [{"name": "a", "real_time": ns, "error_occurred": n < errors} for n, ns in enumerate(VALUES)]
    return {"context": {}, "benchmarks": rows}


def google_csv(errors):
    header = "name,iterations,real_time,cpu_time,time_unit,error_occurred,error_message\n"
    return header + "".join(f"a,1000,{ns},{ns},ns,,\n" for ns in VALUES) + "a,,,,,true,no input\n" * errors


def hyperfine(code):
    return {"results": [{"command": "a", "times": [ns / 1e6 for ns in VALUES], "exit_codes": [code] * 30}]}


def k6(status):
    rows = [f"http_req_duration,{T + n},{ns / 100},{status}\n" for n, ns in enumerate(VALUES)]
    return "metric_name,timestamp,metric_value,status\n" + "".join(rows)


def gatling(status):
    starts = range(T * 1000, T * 1000 + 30_000, 1000)
    return "".join(f"REQUEST\t\ta\t{at}\t{at + ns // 2}\t{status}\t \n" for at, ns in zip(starts, VALUES, strict=True))


SOUND_AND_FAILED = {
    "JMH without a fork": (jmh(VALUES, VALUES), jmh(VALUES)),
    "JMH with a short fork": (jmh(VALUES, VALUES), jmh(VALUES, VALUES[:20])),
    "JMH in sample mode": (sampled_jmh(VALUES, VALUES), sampled_jmh(VALUES, VALUES[:20])),
    "BenchmarkDotNet without statistics": (dotnet("Result"), dotnet("Result", Statistics=None, Measurements=[])),
    "BenchmarkDotNet without values": (dotnet("Result"), dotnet("Result", Statistics={"N": 0}, Measurements=[])),
    "BenchmarkDotNet without a launch's result": (dotnet("Result", "Result"), dotnet("Result", "Warmup")),
    "Google Benchmark with one error": (google(0), google(1)),
    "Google Benchmark with only errors": (google(0), google(30)),
    "Google Benchmark as CSV": (google_csv(0), google_csv(1)),
    "hyperfine": (hyperfine(0), hyperfine(1)),
    "hyperfine after a signal": (hyperfine(0), hyperfine(None)),
    "k6": (k6(200), k6(500)),
    "Gatling": (gatling("OK"), gatling("KO")),
}


@pytest.mark.parametrize("case", SOUND_AND_FAILED)
@pytest.mark.slow
def test_other_tools_failures_pass_no_gate(exit_codes, case):
    sound, failed = SOUND_AND_FAILED[case]
    assert exit_codes(sound, sound)[1::2] == [0, 0]
    assert 0 not in exit_codes(sound, failed)
