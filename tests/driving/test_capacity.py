import asyncio
import heapq
import json
import math
import signal
import time

import numpy as np
import pytest

import timingkit as tk
from benchmarks import known_server
from benchmarks.coverage import capacity as study
from benchmarks.harness import seeded
from tests.support import assert_share_at_least, background, codes, command, free_port, python, script
from timingkit.analysis.capacity import steps
from timingkit.analysis.capacity.appraisal import Appraiser
from timingkit.analysis.capacity.conclusion import conclude
from timingkit.analysis.capacity.goal import Goal, checked_requirements
from timingkit.analysis.operations.grouping import group
from timingkit.analysis.operations.origin import Origin
from timingkit.analysis.operations.settings import Settings
from timingkit.driving.capacity.search import Search
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.sources import Sources
from timingkit.events.table import checked, make_table


class Queue:
    """One worker that takes 20 ms, by a schedule that a busy machine does not slow."""

    def __init__(self, room=math.inf):
        self.free_at = self.waiting = self.most = 0
        self.room = room

    async def __call__(self):
        self.most = max(self.most, self.waiting + 1)
        if self.waiting >= self.room:
            await asyncio.sleep(0.001)
            raise OverflowError
        self.waiting, self.free_at = self.waiting + 1, max(self.free_at, time.monotonic()) + 0.02
        try:
            await asyncio.sleep(self.free_at - time.monotonic())
        finally:
            self.waiting -= 1


def test_the_exact_truths_agree_with_the_textbook():
    assert study.SYSTEMS["open, 1 server"].truth() == pytest.approx(100 + math.log(0.05) / 0.1, rel=1e-3)
    assert study.System("mean < 1ms", 0.1).excess(10) + 0.001 == pytest.approx(0.027321, rel=1e-4)


@pytest.mark.parametrize("name", study.SYSTEMS)
def test_the_interval_holds_the_true_capacity(name):
    system, rng = study.SYSTEMS[name], seeded("test", name)
    truth, found = system.truth(), [study.searched(system, rng)[0] for _ in range(10)]
    assert_share_at_least([each.load.low <= truth <= each.load.high for each in found], 0.92)
    assert np.median([(each.load.high - each.load.low) / truth for each in found]) < 0.22
    for loads in ([step.load for step in each.steps] for each in found):
        assert all(load <= 2.01 * max(loads[:n]) for n, load in enumerate(loads) if n)


def test_a_system_that_slows_during_the_search_is_caught():
    fast = study.System("mean < 400ms", 0.001, servers=2)
    result, _ = study.searched(
        fast, seeded("change"), 2000, briefest=5, at_step=lambda n, _: fast if n < 10 else fast._replace(servers=1)
    )
    assert ("system_changed" in codes(result), result.load.reliable) == (True, False)
    assert result.load.low <= 40 < 70 < result.load.high


def test_a_real_search_finds_the_users_and_writes_every_format(tmp_path):
    result = tk.load.capacity(queue := Queue(), require="p50 < 250ms", max_time=20, name="<b>")
    assert (11 <= result.users.value <= 13, result.rate, queue.most <= 24) == (True, None, True), result
    assert result.throughput.low <= 50.5 and result.throughput.high >= 49
    assert str(result).startswith(f"It takes {result.users.value} users")
    assert json.loads(result.to_json())["limited_by"] == {"requirement": "p50 < 250ms", "operation": "<b>"}
    assert result.to_frame()["load"].tolist() == [step.load for step in result.steps]
    for suffix, text in ((".html", "the most possible"), (".md", "| users |"), (".csv", "step,load,")):
        result.save(tmp_path / f"out{suffix}")
        assert text in (tmp_path / f"out{suffix}").read_text()


def test_errors_cut_a_step_short_and_set_the_limit_even_unasked():
    result = tk.load.capacity(Queue(room=5), require="p95 < 5s", max_time=20)
    assert (result.users.value, "Errors set the limit" in str(result)) == (5, True), result
    assert {step.outcome for step in result.steps if step.load > 5} == {"stopped"}


def test_a_limit_missed_at_once_or_never_reached_is_said_so():
    missed = tk.load.capacity(Queue(), require="p50 < 5ms", max_time=10)
    assert (missed.users.value, missed.users.high, "missed_at_once" in codes(missed)) == (0, 0, True)
    never = tk.load.capacity(queue := Queue(), require="p50 < 5s", max_users=3, max_time=10)
    assert (never.users.low, never.users.high, queue.most, "limit_not_reached" in codes(never)) == (
        3,
        math.inf,
        3,
        True,
    )
    assert str(never).startswith("It takes at least 3 users")


def test_time_running_out_gives_no_reliable_figure():
    began, result = time.monotonic(), tk.load.capacity(lambda: time.sleep(0.05), require="p95 < 10s", max_time=0.5)
    assert (result.users.reliable, result.users.high, time.monotonic() - began < 10) == (False, math.inf, True)


def test_ctrl_c_gives_the_result_so_far(tmp_path):
    source = """
        import signal, time, timingkit as tk
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def show(progress): progress.requests > 300 and print("going", flush=True)
        print(tk.load.capacity(lambda: time.sleep(0.01), require="p95 < 1s", progress=show).to_json())
    """
    with background(script(tmp_path, source)) as process:
        process.stdout.readline(), process.send_signal(signal.SIGINT)
        result = json.loads(process.stdout.read().replace("going", ""))
    assert (result["users"]["reliable"], len(result["steps"]) > 0) == (False, True)
    assert "interrupted" in {each["code"] for each in result["findings"]}


def test_the_command_searches_by_rate_on_a_real_server():
    with known_server.running(0.01) as url:
        flags = "--require", "p50 < 60ms", "--max-rate", 400, "--max-time", 15, "--format", "json"
        result = json.loads(python("-m", "timingkit", "capacity", url, *flags, check=False).stdout)
    rate = result["rate"]  # 88 in theory. A crowded machine can spoil so short a search, which must then say so.
    assert 55 < (rate["value"] or 0) < 115 or (not rate["reliable"] and result["findings"]), result
    assert (result["users"], max(step["load"] for step in result["steps"]) <= 400) == (None, True)
    assert command("capacity", f"http://127.0.0.1:{free_port()}", "--require", "p95 < 1s")[0] == 2


@pytest.mark.parametrize(
    "options",
    [
        {"require": "throughput > 5/s"},
        {"require": "p95 > 1s"},
        {"require": []},
        {"max_rate": 5, "think": 1},
        {"max_rate": 5, "vary": "users"},
        {"max_users": 0},
        {"precision": 10},
        {"require": "nothing p95 < 1s", "max_time": 0.3},
    ],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(tk.InputError):
        tk.load.capacity(Queue(), **{"require": "p95 < 1s"} | options)


def stepped_file(folder, loads):
    """Two minutes a step, of one server. If the load ever falls, each step has a thread group of its own."""
    rng, free, lines = seeded("steps"), 0.0, ["timeStamp,elapsed,label,threadName,success"]
    for number, users in enumerate(loads):
        due = sorted((120 * number + rng.exponential(0.5), user) for user in range(users))
        while due[0][0] < 120 * (number + 1):
            (start, user), group = due[0], number * (sorted(loads) != list(loads))
            free = max(free, start) + rng.exponential(0.01)
            heapq.heapreplace(due, (free + rng.exponential(0.5), user))
            lines.append(f"{1.7e12 + 1000 * start:.0f},{1000 * (free - start):.0f},home,Users {group}-{user},true")
    (folder / "steps.jtl").write_text("\n".join(lines) + "\n")
    return folder / "steps.jtl"


@pytest.mark.parametrize("loads", [(5, 10, 20, 28, 36, 44, 52, 60), (10, 35, 60, 46, 20)])
def test_a_stepped_jmeter_test_is_read_as_steps(tmp_path, loads):
    file = stepped_file(tmp_path, loads)
    report, result = tk.report(file), tk.load.capacity(file, require="p95 < 100ms")
    assert [step.load for step in report.steps] == [step.load for step in result.steps] == list(loads)
    assert (report.law.users, codes(report) & {"stepped_load", "dead_user", "no_plateau"}) == (60, {"stepped_load"})
    assert report["home"].mean.value == pytest.approx(report.steps[loads.index(60)].mean.value, rel=0.1)
    assert 33 <= result.users.low <= 41 <= result.users.high <= 50
    assert command("capacity", file, "--require", "p95 < 100ms")[:2] == (0, f"{result}\n")
    assert command("capacity", file, "--require", "p95 < 100ms", "--max-users", 5)[0] == 2


def test_a_test_with_one_load_is_no_stepped_test(tmp_path):
    with pytest.raises(tk.InputError, match="no stepped test"):
        tk.load.capacity(stepped_file(tmp_path, [10]), require="p95 < 1s")


def test_an_action_that_blocks_the_loop_is_not_taken_for_a_target_without_limit():
    async def blocking():
        time.sleep(0.02)

    found = tk.load.capacity(blocking, require="p95 < 100ms", max_users=16, max_time=4)
    assert "generator_saturated" in codes(found)
    assert not found.users.reliable


def goal(rule, **options):
    return Goal(checked_requirements(rule), Settings.checked(), **options)


def step_of(table, users, began, ended):
    settings = Settings.checked()
    grouped = group(Sources([Batch(checked(table), Facts())]), settings.selection)
    return steps.measured(grouped, settings, [steps.Span(users, began, ended)])[0]


def bunched(users, seconds, starved=0):
    """Users in step at 100 ms a request, and some whose first request lasts to the end."""
    start = np.repeat(np.arange(0, seconds, 0.1), users)
    return make_table("a", [*start, *[0] * starved], [*[0.1] * len(start), *[seconds] * starved], kind="request")


def test_a_steps_throughput_obeys_the_law_however_its_requests_are_bunched():
    step = step_of(bunched(13, 1), 13, 0.09, 0.41).figures()
    assert step.throughput.value == pytest.approx(130)
    assert step.throughput.high < 200


def test_requests_that_a_queue_starved_count_in_the_step_that_they_span():
    held = step_of(bunched(2, 1, starved=62), 64, 0.15, 0.95)
    assert (held.count, held.mean) == (78, pytest.approx((62 + 1.6) / 78))


def test_a_long_think_time_does_not_spend_the_search_on_one_user():
    search = Search(goal("p95 < 100ms", ceiling=1000, precision=0.1), 10.0, 1.0)
    plan = search.next(300)
    assert (plan.load, plan.seconds) == (25, 7.5)


def test_an_operation_that_always_fails_is_a_problem_however_rare():
    def held(users):
        table = make_table(["a"] * 400 + ["b"] * 3, np.arange(403) / 100, np.full(403, 0.01 * users), kind="request")
        table["ok"] = table["name"] == "a"
        return step_of(table, users, 0, 5)

    found = conclude(Appraiser(goal("a mean < 30ms")), [held(1), held(2), held(8)], Origin("", {}, ()))
    assert (found.findings[0].code, found.findings[0].operation, found.load.reliable) == ("failures", "b", False)
