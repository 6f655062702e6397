"""Capacity from the steps of a test that has been run."""

import heapq
import math

import numpy as np
import pandas as pd
import pytest

import timingkit as tk
from benchmarks.harness import seeded
from tests.support import codes, command
from tests.support.streaming import Pieces, lower_the_limits
from timingkit.analysis.capacity import steps
from timingkit.analysis.capacity.appraisal import Appraiser
from timingkit.analysis.capacity.bounds import bounds_of
from timingkit.analysis.capacity.conclusion import conclude
from timingkit.analysis.capacity.goal import Goal, checked_requirements
from timingkit.analysis.operations.grouping import group
from timingkit.analysis.operations.origin import Origin
from timingkit.analysis.operations.settings import Settings
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.sources import Sources
from timingkit.events.table import checked, make_table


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


def goal(rule):
    return Goal(checked_requirements(rule), Settings.checked())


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


def test_an_operation_that_always_fails_is_a_problem_however_rare():
    def held(users):
        table = make_table(["a"] * 400 + ["b"] * 3, np.arange(403) / 100, np.full(403, 0.01 * users), kind="request")
        table["ok"] = table["name"] == "a"
        return step_of(table, users, 0, 5)

    found = conclude(Appraiser(goal("a mean < 30ms")), [held(1), held(2), held(8)], Origin("", {}, ()))
    assert (found.findings[0].code, found.findings[0].operation, found.load.reliable) == ("failures", "b", False)


def stepped_events(failing_from=math.inf, share=0.3, names=("home",)):
    """Steps of a minute, on a server that never queues. From some load on, a share fail without a duration."""
    rng = seeded("stepped events")
    rows = []
    for step, users in enumerate((5, 10, 20, 40)):
        for user in range(users):
            clock = 60 * step + rng.uniform(0, 0.5)
            while clock < 60 * (step + 1):
                duration = rng.exponential(0.01)
                has_failed = users >= failing_from and rng.random() < share
                rows.append(
                    (rng.choice(names), 1.7e9 + clock, math.nan if has_failed else duration, not has_failed, user)
                )
                clock += duration + rng.exponential(0.5)
    return pd.DataFrame(rows, columns=["name", "start", "duration", "ok", "user"]).assign(kind="request")


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize("share", [0.3, 0.97, 1])
def test_failures_without_a_duration_set_the_limit(share, is_streamed, monkeypatch):
    lower_the_limits(monkeypatch, held=1500, sampled=3000)
    events = stepped_events(failing_from=20, share=share).sort_values("start")
    result = tk.load.capacity(
        Sources([Pieces(events, size=1000)]) if is_streamed else events, require="error_rate < 1%"
    )
    assert [step.outcome for step in result.steps] == ["pass", "pass", "fail", "fail"]
    assert (result.users.low, result.users.high) == (10, 19)


@pytest.mark.parametrize("names", [("home",), ("home", "buy")])
def test_a_requirement_may_name_all_requests(names):
    events = stepped_events(names=names)
    assert tk.load.capacity(events, require="all requests p95 < 1s").users.low == 40
    assert tk.load.capacity(events, require="all requests p95 < 1ms").users.high < 5


@pytest.mark.parametrize("limit", ["p95 < 31ms", "mean < 10.3ms", "p95 < 1s", "error_rate < 1%"])
def test_the_headlines_users_and_throughput_are_of_one_load(limit):
    result = tk.load.capacity(stepped_events(), require=limit)
    assert result.throughput.value == pytest.approx(result.users.value / 0.51, rel=0.08)


def test_a_system_that_collapses_served_the_most_before_it_did():
    steady = [step_of(bunched(users, 10), users, 0, 10) for users in (1, 4, 8)]
    collapsed = make_table("a", np.repeat(np.arange(0, 10, 2.0), 16), np.full(80, 2.0), kind="request")
    bounds = bounds_of([*steady, step_of(collapsed, 16, 0, 10)], is_rate=False)
    assert (bounds.throughput, bounds.knee) == pytest.approx((80, 8), rel=0.01)


def test_a_column_that_is_of_one_operation_says_so():
    events = stepped_events(names=("home", "<b>"))
    assert "  <b> p95  " in str(tk.load.capacity(events, require="<b> p95 < 1s"))
