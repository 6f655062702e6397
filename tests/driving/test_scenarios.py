import asyncio
import contextlib
import itertools
import json
import sqlite3
import time

import httpx
import pytest

import timingkit as tk
from tests.support import codes, command


def counts(report):
    return {name: each.count for name, each in report.items()}


@pytest.mark.parametrize("load", [{"users": 3, "think": 0.01}, {"rate": 50}])
@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize("kind", ["generator", "async generator", "context manager", "closable", "awaited"])
def test_each_user_has_a_state_of_its_own_that_is_cleaned_up(kind, is_async, load):
    made = []

    class State:
        def __init__(self):
            self.uses = 0
            self.closes = 0
            self.inside = 0
            made.append(self)

        def close(self):
            self.closes += 1

    def generator():
        state = State()
        yield state
        state.close()

    async def async_generator():
        with contextlib.closing(State()) as state:
            yield state

    async def awaited():
        return State()

    async def action(state):
        assert not (state.inside or state.closes)
        state.uses = state.uses + 1
        state.inside = 1
        await asyncio.sleep(0.005)
        state.inside = 0

    setups = {
        "generator": generator,
        "async generator": async_generator,
        "context manager": contextlib.contextmanager(generator),
        "closable": State,
        "awaited": awaited,
    }
    setup = setups[kind]
    report = tk.load.run(action if is_async else lambda state: action(state), setup=setup, duration=0.3, **load)
    assert report["action"].count == sum(each.uses for each in made)
    assert report["action"].failed == 0
    assert {each.closes for each in made} == {1}
    assert len(made) == load.get("users", len(made))


def test_a_state_stays_in_its_own_thread():
    report = tk.load.run(
        lambda db: db.execute("SELECT 1"), setup=lambda: sqlite3.connect(":memory:"), users=2, think=0.01, duration=0.2
    )
    assert report["action"].failed == 0 < report["action"].count


def test_a_failed_setup_comes_out_and_the_others_are_cleaned_up():
    numbers = itertools.count()
    closed = []

    def setup():
        yield 1 / (2 - next(numbers))
        closed.append(True)

    with pytest.raises(ZeroDivisionError):
        tk.load.run(abs, setup=setup, users=4)
    assert len(closed) == 3


def test_calls_and_marked_steps_get_rows_beside_the_journey(server):
    def login():
        client = tk.instrument(httpx.Client(base_url=server.url))
        client.get("/login")
        return client

    def buy(client):
        with tk.timed("choose"):
            client.get("/items/7")
        client.get("/status/503")

    report = tk.load.run(buy, setup=login, users=2, think=0.05, duration=1, warmup=0)
    assert counts(report) == dict.fromkeys(
        ["buy", "choose", "GET /items/{id}", "GET /status/{id}"], report["buy"].count
    )
    assert report["buy"].failures == report["GET /status/{id}"].failures == {"503": report["buy"].count}
    assert {each.name: len(each.children) for each in report.tree[0].children} == {"choose": 1, "GET /status/{id}": 0}
    assert report.law.users == 2
    assert "overlapping_requests" not in codes(report)


def test_actions_are_mixed_by_weight():
    async def browse(): ...
    async def buy(): ...

    for mix in ({browse: 4, buy: 1}, [(browse, 4), buy], {"browse": (buy, 4), "buy": browse}):
        found = counts(tk.load.run(mix, duration=0.3))
        total = sum(found.values())
        assert abs(found["buy"] - total / 5) < 5 * (total * 0.16) ** 0.5 < total / 6


def test_users_and_rates_ramp_up():
    collector = tk.Collector()
    tk.load.run(lambda: time.sleep(0.005), users=4, think=0.005, ramp_up=0.9, duration=1.5, collector=collector)
    first = collector.events().groupby("user")["start"].min()
    assert 0.6 < first.max() - first.min() < 1.4
    collector = tk.Collector()
    tk.load.run(dict, rate=100, arrivals="constant", ramp_up=1, duration=1.5, collector=collector)
    starts = collector.events()["start"].sort_values().diff().tolist()
    assert (starts[1], starts[-1]) == pytest.approx((0.2 - 0.02**0.5, 0.01), abs=1e-4)


@pytest.mark.parametrize("saved", [False, True])
def test_each_test_on_one_collector_is_its_own_run(tmp_path, saved):
    collector = tk.Collector(tmp_path if saved else None)
    reports = [
        tk.load.run(lambda: time.sleep(0.003), users=n, think=0.003, duration=0.6, collector=collector) for n in (2, 4)
    ]
    whole = collector.report()
    assert [each.law.users for each in (*reports, whole)] == [2, 4, 4]
    assert whole["action"].count == sum(each["action"].count for each in reports)
    assert "several_runs" in codes(whole)
    assert codes(reports[1]) & {"dead_user", "several_runs"} == set()


def test_the_command_mixes_urls(server):
    urls = f"{server.url}/a", f"{server.url}/status/404"
    weights = "--weight", 3, "--weight", 1
    _, out, _ = command("load", *urls, *weights, "--duration", 0.6, "--think", "2ms", "--format", "json")
    assert {each["name"]: set(each["failures"]) for each in json.loads(out)["operations"]} == {
        "GET /a": set(),
        "GET /status/{id}": {"404"},
    }
    assert command("load", *urls, "--weight", 3)[0] == 2


@pytest.mark.parametrize(
    ("action", "options"),
    [
        (lambda: None, {"setup": dict}),
        (abs, {"setup": 3}),
        ({dict: 0}, {}),
        ([dict, list], {"name": "a"}),
        (dict, {"ramp_up": 10}),
    ],
)
def test_an_impossible_scenario_is_refused(action, options):
    with pytest.raises(tk.InputError):
        tk.load.run(action, **options)


def test_a_failed_clean_up_leaves_the_result():
    def setup():
        yield 1
        raise ValueError("no logout")

    with pytest.warns(RuntimeWarning, match="ValueError"):
        assert tk.load.run(abs, setup=setup, users=2, think=0.01, duration=0.2)["abs"].count > 0


def test_a_generator_is_no_action():
    def journey():
        yield

    with pytest.raises(tk.InputError, match="generator"):
        tk.load.run(journey, users=1)
