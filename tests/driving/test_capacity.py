"""The drivers of a search, in real time. test_capacity_search.py has its logic, on a virtual clock."""

import asyncio
import json
import math
import signal
import time

import pytest

import timingkit as tk
from tests.support import background, codes, command, free_port, python, script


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


def test_the_command_searches_by_rate_on_a_real_server(server):
    """The server is slow, so that a generator that a busy machine delays a little is still not in the way."""
    flags = "--require", "error_rate < 50%", "--max-rate", 40, "--max-time", 30, "--format", "json"
    result = json.loads(python("-m", "timingkit", "capacity", f"{server.url}/slow", *flags, check=False).stdout)
    rate = result["rate"]
    assert (rate["value"], rate["low"], rate["high"], rate["reliable"]) == (40, 40, None, True), result
    assert result["users"] is None
    assert [step["load"] for step in result["steps"][:4]] == [5, 10, 20, 40]
    expected = sum(step["load"] * step["seconds"] for step in result["steps"])
    assert abs(sum(step["count"] for step in result["steps"]) - expected) < 5 * math.sqrt(expected)


def test_the_command_refuses_a_server_that_is_not_there():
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


def test_an_action_that_blocks_the_loop_is_not_taken_for_a_target_without_limit():
    async def blocking():
        time.sleep(0.02)

    found = tk.load.capacity(blocking, require="p95 < 100ms", max_users=16, max_time=4)
    assert "generator_saturated" in codes(found)
    assert not found.users.reliable
