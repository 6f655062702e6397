"""Each code has a case that raises it, and a near twin that does not."""

import asyncio
import contextlib
import gzip
import json
import re
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import timingkit as tk
from benchmarks.coverage.capacity import step_of
from benchmarks.coverage.gates import served
from benchmarks.harness import seeded
from tests.support import ROOT, codes, command, families, histories, script
from tests.support import scenarios as s
from tests.support.projects import Project
from timingkit.analysis.capacity.appraisal import Appraiser
from timingkit.analysis.capacity.conclusion import conclude
from timingkit.analysis.capacity.goal import Goal, checked_requirements
from timingkit.analysis.capacity.steps import Span
from timingkit.analysis.compare import pairing
from timingkit.analysis.operations.origin import Origin
from timingkit.analysis.operations.settings import Settings
from timingkit.api.collector import recorder_of
from timingkit.estimators.ratios import paired
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.generator_load import GeneratorLoad
from timingkit.events.table import checked
from timingkit.findings import catalogue
from timingkit.findings.stored import CAVEATS
from timingkit.integrations._gathering import Gatherer
from timingkit.integrations._locust.shipping import Shipper

CASES = {}
T = 1_700_000_000


def case(*names):
    """The function takes whether to plant the fault, and a folder. It returns a result, or something to report on."""
    return lambda function: CASES.update(dict.fromkeys(names, function))


def in_file(bad, good, **options):
    return lambda fault, folder: tk.read(s.written(folder, bad if fault else good), **options)


def nginx(tail="200 1 0.250"):
    return f'1.2.3.4 - - [01/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" {tail}\n' * 3


def jmh(threads):
    metric = {"scoreUnit": "ops/s", "rawData": [[1, 2]]}
    return json.dumps([{"benchmark": "a", "mode": "thrpt", "threads": threads, "primaryMetric": metric}])


def pyperf(loops):
    return json.dumps({"benchmarks": [{"metadata": {"loops": loops}, "runs": [{"values": [1, 2]}]}]})


JMETER = f"timeStamp,elapsed,label,responseMessage,success\n{T}000,5,a,OK,true\n"
K6 = f"metric_name,timestamp,metric_value\nhttp_req_duration,{T},5\n"
CASES |= {
    "no_events": lambda fault, _: s.calls(0 if fault else 1),
    "no_steady_events": lambda fault, _: tk.report(s.calls(), warmup=21 if fault else 19),
    "thin_data": lambda fault, _: s.calls(20 if fault else 2000),
    "thin_tail": lambda fault, _: s.calls(300 if fault else 5000),
    "thin_rate": lambda fault, _: s.calls(ok=lambda t: (t.index // 50 != 20) | (not fault)),
    "wide_interval": lambda fault, _: tk.report(s.calls(), tolerance=0.001 if fault else 0.1),
    "warmup": lambda fault, _: s.calls(duration=lambda t: t["duration"] * (1 + fault * (t.index < 200))),
    "drift": lambda fault, _: s.calls(duration=lambda t: t["duration"] * (1 + fault * t.index / 2000)),
    "failures": lambda fault, _: s.calls(ok=lambda t: t.index >= fault),
    "warmup_failures": lambda fault, _: tk.report(s.calls(ok=lambda t: t.index != (5 if fault else 500)), warmup=1),
    "failures_skew": lambda fault, _: s.calls(
        ok=lambda t: t.index % 4 > 0, duration=lambda t: t["duration"] * (t["ok"] | (not fault))
    ),
    "all_equal": lambda fault, _: s.calls(duration=0.01) if fault else s.calls(),
    "overloaded": lambda fault, _: served("exponential service", 1.3 if fault else 0.8, 2000, seeded("code")),
    "busy_station": lambda fault, _: tk.simulate.open_loop(interarrival=1, service=0.88 if fault else 0.8, jobs=100),
    "coarse_clock": lambda fault, _: s.calls(tick=0.004 if fault else 0.001),
    "in_step": lambda fault, _: (
        s.in_step() if fault else s.in_step().assign(duration=0.004 * (np.arange(2000) % 4 == 0))
    ),
    "recorder_overhead": lambda fault, folder: s.run_file(
        folder, s.calls(), machine=s.machine("3") | {"overhead": 1e-3 if fault else 1e-4}
    ),
    "window": lambda fault, folder: s.run_file(folder, s.calls(), dropped=[[0, 5]] * fault),
    "in_flight": lambda fault, folder: s.run_file(folder, s.calls(), in_flight=[["work", -1, 19.985]] * fault),
    "unfinished_requests": lambda fault, folder: s.run_file(
        folder, s.calls(), in_flight=[["work", -1, 10 if fault else 19.9]]
    ),
    "unfinished_file": lambda fault, folder: s.run_file(folder, s.calls(), closed=not fault),
    "user_error": lambda fault, folder: s.run_file(folder, s.calls(), died=[[0, 20, "KeyError"]] * fault),
    "bad_clock": lambda fault, folder: s.run_file(folder, s.calls(duration=lambda t: np.where(t.index < fault, -1, 1))),
    "generator_behind": lambda fault, _: s.calls(start_delay=0.005 if fault else 0.001),
    "missing_users": lambda fault, _: tk.law.check(s.users(), users=4 + fault),
    "think_inferred": lambda fault, _: s.users().loc[lambda t: (t["kind"] == "request") | (not fault)],
    "think_assumed": lambda fault, _: tk.law.check(
        s.users().assign(**{"user": None} if fault else {}), users=4, think_mean=1
    ),
    "unaccounted_time": lambda fault, _: tk.law.check(
        s.users().assign(user=None), users=4, think_mean=0.5 if fault else 1
    ),
    "think_mean_mismatch": lambda fault, _: tk.law.check(s.users(), think_mean=1.3 if fault else 1),
    "overlapping_requests": lambda fault, _: s.users().assign(user=lambda t: t["user"] // (1 + fault)),
    "generator_overhead": lambda fault, _: s.users().assign(start=lambda t: t["start"] * (1.2 if fault else 1.02)),
    "exceptions": lambda fault, _: tk.load.run(lambda: 1 / (not fault), think=0.01, duration=0.2),
    "precision_not_reached": lambda fault, _: tk.load.run(s.sleeper(), precision=1e-6 if fault else None, duration=0.1),
    "precision_reached": lambda fault, _: tk.load.run(
        s.sleeper(), users=8, precision=0.9 if fault else 1e-6, duration=60 if fault else 0.1
    ),
    "cut_off": in_file(gzip.compress(b"latency_ms\n" + b"1\n" * 9)[:-8], gzip.compress(b"latency_ms\n1\n")),
    "missing_durations": in_file("name,latency_ms\na,1\na,\n", "name,latency_ms\na,1\na,2\n"),
    "odd_rows": in_file("ms\n" + "1\n2\n" * 10 + "-1\n", "ms\n1\n"),
    "other_lines": in_file('Results\n{"ms": 1}\n{"ms": 2}\n', '{"ms": 1}\n{"ms": 2}\n'),
    "untimed_failures": in_file("ms,status\n1,200\n,504\n", "ms,status\n1,200\n9,504\n"),
    "exit_codes": in_file("ms,result\n1,0\n2,127\n", "ms,result\n1,200\n2,500\n"),
    "batch_totals": in_file("total_ms,iterations\n1,10\n", "total_ms,iterations\n1,1\n"),
    "appended_runs": lambda fault, folder: s.written(
        folder, JMETER + "".join(f"{T + n + 3600 * fault * (n > 20)}000,5,a,OK,true\n" for n in range(40))
    ),
    "dropped_iterations": in_file(f"{K6}dropped_iterations,{T},1\n", K6),
    "failed_checks": in_file(f"{K6}checks,{T},0\n", f"{K6}checks,{T},1\n"),
    "hidden_failures": in_file("latency_ms,status\n1,odd\n", "latency_ms,status\n1,200\n"),
    "order_lost": in_file(*("latency_ms\n" + "".join(f"{n}\n" for n in [*range(1, 30), last]) for last in (30, 1))),
    "averaged_values": in_file(pyperf(100), pyperf(1)),
    "inverted_rates": in_file(jmh(4), jmh(1)),
    "cut_short": in_file(nginx("499 1 0.250"), nginx()),
    "duration_field": in_file(nginx("200 1 0.250 0.100"), nginx()),
    "nested_rows": in_file(f"{JMETER}{T}000,5,all,Number of samples in transaction : 1,true\n", JMETER),
    "rough_timestamps": in_file(
        *(f"time,latency_ms\n2024-03-01 10:00{x},1\n2024-03-01 10:00,2\n" for x in ("", ":01"))
    ),
    "encoding": in_file(*("name,latency_ms\ncafé,1\n".encode(each) for each in ("cp1252", "utf-8"))),
    "time_unit": in_file("start,latency_ms\n1,1\n2,1\n", "start_s,latency_ms\n1,1\n2,1\n"),
    "failed_benchmark": lambda fault, folder: s.google_benchmark(folder, "x", b=int(fault)),
    "inconclusive": lambda fault, _: tk.compare(s.calls(), s.calls(mean=0.0105 if fault else 0.01, seed=1)),
    "single_runs": lambda fault, _: tk.compare([s.calls(), s.calls(seed=1)][: 2 - fault], s.calls()),
    "more_errors": lambda fault, _: tk.compare(s.calls(), s.calls(ok=lambda t: t.index % (20 if fault else 9999) > 0)),
    "fewer_errors": lambda fault, _: tk.compare(s.calls(ok=lambda t: t.index % (20 if fault else 9999) > 0), s.calls()),
    "added_operations": lambda fault, _: tk.compare(s.calls(), s.both(s.calls(), s.calls(5 * fault, name="new"))),
    "removed_operations": lambda fault, _: tk.compare(s.both(s.calls(), s.calls(5 * fault, name="old")), s.calls()),
}


@case("slower_successes")
def _(fault, folder):
    def side(mean):
        return s.calls(mean=mean, ok=lambda t: t.index % 10 > 0, duration=lambda t: t["duration"].where(t["ok"], 30))

    return tk.compare(side(0.01), side(0.02 if fault else 0.01))


CASES["wander"] = lambda fault, _: s.calls(duration=lambda t: t["duration"] * s.wandering(2000, 0.2) ** fault)
CASES["unequal_warmups"] = lambda fault, _: tk.compare(
    s.calls(), s.calls(duration=lambda t: t["duration"] * np.where(t.index < (700 if fault else 100), 5, 1))
)


@case("too_many_names")
def _(fault, folder):
    collector = tk.Collector(max_names=2 - fault)
    for name in "ab":
        collector.record(name, 1)
    return collector


@case("mixed_clocks")
def _(fault, folder):
    collector = tk.Collector()
    for clock in ("monotonic", "thread_cpu" if fault else "coarse"):
        collector.timed("work", clock=clock)(abs)(1)
    return collector


@case("unawaited")
def _(fault, folder):
    collector = tk.Collector()
    coroutine = asyncio.sleep(0)
    collector.timed("work")(lambda: fault and coroutine)()
    coroutine.close()
    return collector


@case("unlike_machines")
def _(fault, folder):
    pythons = {"a": "CPython 3.11", "b": "CPython 3.12" if fault else "CPython 3.11"}
    return [s.run_file(folder / run, s.calls(), machine=s.machine(python)) for run, python in pythons.items()]


@case("several_runs")
def _(fault, folder):
    for run in "ab"[: 1 + fault]:
        s.run_file(folder, s.calls(), run)
    return folder


@case("joined_runs")
def _(fault, folder):
    s.run_file(folder, s.calls(), "a")
    file = s.run_file(folder, s.calls(start=lambda t: t["start"] + (1 if fault else 99)), "b") / "b.1.0.arrows"
    file.write_bytes(file.read_bytes().replace(b'"pid": 1', b'"pid": 2'))
    return folder


@case("unsaved_events")
def _(fault, folder):
    (folder / "file").touch()
    with tk.Collector(folder / "file" / "run" if fault else folder / "run") as collector:
        collector.record("x", 1)
    return collector


@case("lost_events", "lost_worker")
def _(fault, folder):
    recorder, gatherer = recorder_of(tk.Collector()), Gatherer(None)
    shipper = Shipper(recorder)
    batches = [shipper.next_batch(last=number == 3) for number in range(4)]
    for batch in batches[:: 2 if fault else 1]:
        gatherer.receive(batch)
    return gatherer.events()


@case("interrupted")
def _(fault, folder):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGINT, handler)
        return tk.load.run(s.sleeper(), duration=0.2, progress=lambda _: fault and signal.raise_signal(signal.SIGINT))


def without(events, fault, users, begin, end):
    return events[~(fault & events["user"].isin(users) & events["start"].between(begin, end))]


CASES["ramp"] = lambda fault, _: without(s.users(), fault, [2, 3], 0, 300)
CASES["dead_user"] = lambda fault, _: without(s.users(), fault, [0], 500, np.inf)
CASES["stalled_user"] = lambda fault, _: without(s.users(), fault, [0], 500, 800)
CASES["no_plateau"] = lambda fault, _: s.users(40, 150, service=tk.exponential(0.01)).assign(
    start=lambda t: t["start"] + 6 * fault * t["user"]
)


@case("hung_request")
def _(fault, folder):
    events = without(s.users(), fault, [0], 500, 1000)
    last = events[(events["user"] == 0) & (events["kind"] == "request") & (events["start"] < 500)]["start"].idxmax()
    return events.assign(duration=events["duration"] + 495 * fault * (events.index == last))


@case("pacing")
def _(fault, folder):
    response = seeded("pacing").uniform(0, 1, 1000)
    think = 1.5 - (response if fault else response[::-1])
    duration = np.column_stack([response, think]).ravel()
    columns = {"start": np.cumsum(duration) - duration, "duration": duration, "kind": ["request", "think"] * 1000}
    return tk.law.check(pd.DataFrame(columns).assign(name="a", ok=True, user=0), think_mean=1)


def trial(n=2000, stall=0.0, empty_call=0.0):
    times = seeded("trial").lognormal(0, 0.01, (n, 2))
    times[0, 1] += stall
    trials = [pairing.Trial("new", "old", 0.02, paired.of_rounds(times, times, 0.05, 0.02), n, 1, (empty_call, 0))]
    return pairing.changes(trials, 0.95, "calls", Origin("", {}, ()))


CASES["chosen_window"] = lambda fault, _: tk.report(s.calls(), last=5 if fault else None)


@case("stale_window", "expired_events", "too_many_labels")
def _(fault, folder):
    collector = tk.Collector(folder, keep="100kB" if fault else None, max_names=2)
    for n in range(4000):
        collector.record("a", 1, start=T + n if fault else None, labels={"id": n * fault})
    return tk.report(folder, last="1day")


def searched(*rules, slowdown=1):
    """Steps of 1, 2, 4 and again 2 users, whose requests take 10 ms for each user."""
    goal = Goal(checked_requirements(rules), Settings.checked(), ceiling=4, precision=0.1)
    steps = []
    for number, users in enumerate((1, 2, 4, 2)):
        duration = np.full(500, 0.01 * users * (slowdown if number == 3 else 1))
        steps.append(step_of(goal, Span(users, 0, 5), np.arange(500) / 100, duration))
    return conclude(Appraiser(goal), steps, Origin("", {}, ()))


CASES["missed_at_once"] = lambda fault, _: searched("mean < 5ms" if fault else "mean < 15ms")
CASES["limit_not_reached"] = lambda fault, _: searched("mean < 50ms" if fault else "mean < 30ms")
CASES["system_changed"] = lambda fault, _: searched("mean < 30ms", slowdown=2 if fault else 1)
CASES["throughput_missed"] = lambda fault, _: searched("mean < 15ms", f"throughput > {500 if fault else 50}")
CASES["throughput_unproven"] = lambda fault, _: searched("mean < 50ms", f"throughput > {500 if fault else 50}")


@case("generator_saturated")
def _(fault, _):
    table = checked(s.calls().assign(kind="request", duration=1.0))
    return Batch(
        table, Facts(generator_loads=(GeneratorLoad(table["start"].min(), 1000, 0.9 if fault else 0.2, 0.02),))
    )


@case("stepped_load")
def _(fault, _):
    rows = [(time, user) for user in range(4) for time in range(100 * user * fault, 400)]
    return pd.DataFrame(rows, columns=["start", "user"]).assign(name="a", kind="request", duration=0.1, ok=True)


CASES["few_calls"] = lambda fault, _: trial(n=179 if fault else 180)
CASES["stalls"] = lambda fault, _: trial(stall=20 * fault)
CASES["loop_overhead"] = lambda fault, _: trial(empty_call=0.3 if fault else 0.1)
CASES["unshared_arguments"] = lambda fault, _: tk.bench(id, id, setup=threading.Lock if fault else list, max_time=0.01)


@case("new_benchmark", "shared_code")
def _(fault, folder):
    job = "import shop\ndef new(): shop.fresh"
    changed = {"shop.py": "fresh = 1", "job.py": job + "\n" * fault}
    project = Project(folder, {"shop.py": "" if fault else "fresh = 2", "job.py": job}, changed)
    findings = json.loads(project.bench("job.py:new", "--format", "json")[1])["findings"]
    return SimpleNamespace(findings=[tk.Finding(**each) for each in findings])


@case("left_out", "unused_settings", "not_measured")
def _(fault, folder):
    odd = "repeat = 2\ndef mem_a(): pass\ndef time_first(): __import__('time').sleep(0.6)\n"
    project = Project(folder, {"suite.py": odd * fault + "def time_last(): pass"})
    limit = "--budget=0.5" if fault else "--max-time=0.01"
    findings = json.loads(project.run("timingkit", "bench", "suite.py", limit, "--format", "json")[1])["findings"]
    return SimpleNamespace(findings=[tk.Finding(**each) for each in findings])


@case("failed_afterwards")
def _(fault, folder):
    suite = "import shop\ndef time_it(): pass\ndef teardown(): assert shop.IS_FINE"
    project = Project(folder, {"shop.py": f"IS_FINE = {not fault}", "suite.py": suite}, {"shop.py": "IS_FINE = 1"})
    findings = json.loads(project.bench("suite.py", "--max-time=0.01", "--format", "json")[1])["findings"]
    return SimpleNamespace(findings=[tk.Finding(**each) for each in findings])


@case("unlinked_calls")
def _(fault, _):
    collector = tk.Collector(max_events=2 if fault else 9)
    with collector.timed("outer", labels={"a": 1}):
        for _ in range(3):
            collector.timed("inner")(list)()
    return collector.report(by="a")


CASES["clock_skew"] = in_file(families.two_services(skew=-150), families.two_services(skew=0))


@case("summed_calls")
def _(fault, folder):
    program = script(folder, f"def tiny(): pass\nfor _ in range({300_000 if fault else 300}): tiny()")
    found = json.loads(command("run", "--format=json", "--time=program.*", program)[1])
    return SimpleNamespace(findings=[tk.Finding(**each) for each in found["findings"]])


def history_with_broken(position):
    return lambda fault, _: histories.simulated({5: 2}, length=10, broken=[position] * fault)


CASES |= {
    "unmeasured_start": history_with_broken(0),
    "stepped_over": history_with_broken(5),
    "unmeasured_end": history_with_broken(10),
}


@case("unfinished_search", "unconfirmed_change")
def _(fault, _):
    return histories.simulated({5: 2}, length=10, most_launches=10 if fault else 1000)


@case("other_start", "damaged_store")
def _(fault, folder):
    repository = histories.Repository(folder, {"README.md": "first"}, {"README.md": "second"})
    repository.git("checkout", "-b", "side", "main~")
    repository.commit("On the side", {"NOTES.md": ""})
    repository.write({"store/a.jsonl": "damage\n" * fault})
    _, found = repository.history("side..main" if fault else "main~..main", "--store", "store")
    return SimpleNamespace(findings=[tk.Finding(**each) for each in found["findings"]])


@pytest.mark.parametrize("fault", [True, False])
@pytest.mark.parametrize("code", sorted({entry.code for entry in catalogue.ENTRIES}))
@pytest.mark.slow
def test_a_code_is_raised_by_its_fault_and_only_then(code, fault, tmp_path):
    result = CASES[code](fault, tmp_path)
    assert (code in codes(result if hasattr(result, "findings") else tk.report(result))) == fault


def test_every_released_code_is_still_in_the_catalogue():
    released = (ROOT / "tests/release/finding-codes.txt").read_text().split()
    assert set(released) <= {entry.code for entry in catalogue.ENTRIES}


def test_every_problem_has_an_effect_on_gates_or_a_reason_for_none():
    harmless = {entry.code for entry in catalogue.ENTRIES if entry.severity == "problem" and not entry.effect.kinds}
    of_a_search = {"missed_at_once", "system_changed", "throughput_missed", "throughput_unproven"}  # it has no gate
    assert harmless == {"overlapping_requests", "unfinished_requests", *of_a_search}


def test_the_docs_list_each_code_that_has_an_effect():
    section = (
        (ROOT / "docs/comparing.md").read_text().partition("## Findings that stop a pass")[2].partition("\n## ")[0]
    )
    rows = "".join(line for line in section.splitlines() if line.startswith("|"))
    assert set(re.findall(r"`(\w+)`", rows)) == set(CAVEATS)


def test_entries_with_one_code_and_severity_have_one_effect():
    """An export keeps only those two, so the effect must follow from them."""
    effects = {}
    for entry in catalogue.ENTRIES:
        assert effects.setdefault((entry.code, entry.severity), entry.effect) == entry.effect, entry.code
