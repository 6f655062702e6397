import asyncio
import gc
import itertools
import json
import os
import random
import re
import sys
import threading
import time

import freezegun
import pytest

import timingkit as tk
from tests.support import codes, command, python, script, spin
from tests.support import scenarios as s


def work(size):
    return lambda: sum(range(size))


def test_the_result_names_the_change_in_every_output(tmp_path):
    result = tk.bench({"<old>": work(9000), "n*w": work(3000)})
    change = result["n*w"]
    assert result.verdict == "faster"
    assert change.baseline == "<old>"
    assert change.margin == 0.02
    assert 0.2 < result.ratio.value < 0.5
    assert result.ratio.value == pytest.approx(change.after.value / change.before.value)
    # A wide interval shows fewer digits.
    shown, decimals = re.match(r"n\*w is (\d+\.?(\d*)) times faster \(", str(result)).groups()
    assert shown == f"{1 / result.ratio.value:.{len(decimals)}f}"
    assert json.loads(result.to_json())["operations"][0]["baseline"] == "<old>"
    for suffix, text in ((".html", "than &lt;old&gt;."), (".md", r"**n\*w is"), (".csv", "n*w,faster,")):
        result.save(tmp_path / f"out{suffix}")
        assert text in (tmp_path / f"out{suffix}").read_text()


def test_several_candidates_each_get_a_verdict_and_a_name():
    result = tk.bench(work(3000), work(3000), work(9000), work(300), margin=0.25, max_time="1min")
    assert {name: each.verdict for name, each in result.items()} == {
        "candidate": "same",
        "candidate (2)": "slower",
        "candidate (3)": "faster",
    }
    with pytest.raises(AssertionError, match=r"FAIL: candidate \(2\)"):
        result.require_not_slower()


@pytest.mark.parametrize("extra", [lambda n: n % 60 or spin(0.01), lambda n: time.sleep(1e-4)], ids=["rare", "waiting"])
def test_a_slowdown_that_is_rare_or_only_waiting_is_found(extra):
    calls = itertools.count(1)
    assert tk.bench(lambda: spin(1e-4), lambda: (spin(1e-4), extra(next(calls))), max_time=60).verdict == "slower"


def test_too_few_calls_are_never_the_same_and_stop_a_gate():
    result = tk.bench(*[lambda: time.sleep(0.01)] * 2, margin=0.9, max_time=0.5)
    assert result.verdict == "inconclusive"
    assert "few_calls" in codes(result)
    with pytest.raises(AssertionError, match="one call of 60"):
        result.require_not_slower()


def test_a_call_longer_than_the_limit_is_made_once():
    calls = []
    result = tk.bench(*[lambda: calls.append(time.sleep(0.05))] * 2, max_time=0.01)
    assert len(calls) == 2
    assert result.verdict == "inconclusive"
    assert result.ratio.high == float("inf")


def test_each_side_gets_a_fresh_copy_of_the_same_arguments_in_random_order():
    seen = ([], [])
    order = []

    def side(number):
        def function(items, nested):
            seen[number].append((*items, *nested["a"]))
            order.append(number)
            items.clear()
            nested["a"].clear()
            spin(2e-4)

        return function

    tk.bench(side(0), side(1), setup=lambda: ([random.random()], {"a": [os.urandom(4)]}), margin=0, max_time=0.5)
    assert seen[0] == seen[1]
    assert len(set(seen[0])) == len(seen[0]) > 20
    assert {len(each) for each in seen[0]} == {2}
    assert set(order[::2]) == {0, 1}


def test_setup_is_outside_the_timing_and_one_for_effect_precedes_every_call():
    state = []
    result = tk.bench(state.pop, state.pop, setup=lambda: state.append(spin(0.002)), max_time=0.3)
    assert state == []
    assert result["pop (2)"].after.value < 0.001


async def nap(seconds=0.003):
    await asyncio.sleep(seconds)


def steps():
    yield time.sleep(0.003)


async def async_steps():
    yield await nap()


@pytest.mark.parametrize("function", [nap, lambda: nap(), steps, lambda: steps(), async_steps])
def test_coroutines_and_generators_are_run_to_their_end(function):
    assert tk.bench(work(10), function, max_time=0.1).ratio.value > 100


def test_it_works_inside_a_running_loop_and_under_a_freeze():
    async def notebook():
        return tk.bench(nap, nap, setup=lambda: asyncio.sleep(0, 0.002), max_time=0.1)

    with freezegun.freeze_time("2020-01-01"):
        assert asyncio.run(notebook())["nap (2)"].before.value > 0.001


@pytest.mark.parametrize("error", [ValueError("x"), StopIteration(), KeyboardInterrupt()])
def test_an_exception_comes_out_unchanged_and_leaves_nothing_changed(error):
    calls = itertools.count()

    def fails():
        if next(calls) == 50:
            raise error

    def state():
        return gc.isenabled(), gc.get_freeze_count(), random.getstate(), threading.active_count()

    before = state()
    with pytest.raises(type(error)) as raised:
        tk.bench(work(10), fails)
    assert raised.value is error
    assert state() == before


def test_a_side_pays_for_collecting_its_own_garbage():
    class SlowToFinalise:
        def __del__(self):
            spin(0.001)

    def litters():
        cycles = [[SlowToFinalise()], *([] for _ in range(50))]
        cycles.append(cycles)
        spin(2e-4)

    change = tk.bench(lambda: [[] for _ in range(680)], litters, max_time=0.3)["litters"]
    assert change.after.value > 0.0005 > change.before.value


def test_one_function_gives_a_report_whose_percentiles_are_per_call_or_say_not():
    calls = itertools.count()
    report = tk.bench(lambda: spin(0.005 if next(calls) % 10 == 0 else 1e-4), max_time=0.5)
    assert report["function"].p50.value < 0.002 < 0.005 <= report["function"].p95.value
    assert {"averaged_values", "loop_overhead"} <= codes(tk.bench(lambda: None, max_time=0.1)) - codes(report)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((abs, 3), {}, "by a lambda"),
        (({},), {}, "dict from names"),
        ((abs,), {"setup": []}, "got list"),
        ((abs, abs), {"margin": 2}, "Write 0.05"),
        ((abs, abs), {"max_time": "soon"}, "not a duration"),
        ((abs, abs), {"max_time": 0}, "above zero"),
    ],
)
def test_bad_input_is_refused(arguments, options, message):
    with pytest.raises(tk.InputError, match=message):
        tk.bench(*arguments, **options)


@pytest.mark.parametrize("sides", [(abs, abs), ([abs, abs],), ({"a": abs},)])
def test_compare_points_to_bench(sides):
    with pytest.raises(tk.InputError, match=r"tk\.bench"):
        tk.compare(*sides)


def test_two_operations_of_a_report_are_compared_as_their_events_would_be():
    old = s.calls(name="old")
    new = s.calls(name="new", mean=0.02, seed=1)
    report = tk.report(s.both(old, new))
    result = tk.compare(report["old"], report["new"])
    assert result.ratio == tk.compare(old.assign(name="new"), new).ratio == tk.compare(report, baseline="old").ratio
    assert " times slower (" in str(result).splitlines()[0]
    failing = tk.report(s.both(old, new.assign(ok=False, duration=1e-4)))
    assert tk.compare(failing["old"], failing["new"]).verdict == "inconclusive"


def test_a_file_alone_compares_its_commands_with_the_first_or_a_named_one(tmp_path):
    results = [
        {"command": name, "times": list(s.calls(mean=mean)["duration"])}
        for name, mean in zip("zab", (2, 1, 4), strict=True)
    ]
    file = tmp_path / "h.json"
    file.write_text(json.dumps({"results": results}))

    def verdicts(*options):
        status, out, _ = command("compare", file, "--format", "json", "--fail-if-slower", *options)
        return status, {each["name"]: each["verdict"] for each in json.loads(out)["operations"]}

    assert verdicts() == (1, {"a": "faster", "b": "slower"})
    assert verdicts("--baseline", "b") == (0, {"z": "faster", "a": "faster"})
    assert command("compare", file, file, "--baseline", "a")[0] == command("compare", file, "--baseline", "x")[0] == 2


def test_the_command_compares_functions_and_judges_one(tmp_path):
    script(tmp_path, "def a(n): sum(range(n))\ndef b(n): sum(range(3 * n))\ndef size(): return 3000", "f.py")

    def status(*arguments):
        return python("-m", "timingkit", "bench", *arguments, cwd=tmp_path, check=False).returncode

    assert status("f.py:a", "f.py:b", "--setup", "f.py:size", "--fail-if-slower") == 1
    assert status("f.py:a", "--setup", "f.py:size", "--require", "p50 < 1s") == 0
    assert status("f.py:a") == status("f.py:missing") == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar():
    source = "import timingkit as tk; tk.bench(dict, dict, margin=0, max_time=0.6)"
    on_terminal = f"import pty, sys; pty.spawn([sys.executable, '-c', {source!r}])"
    assert "Comparing" in python("-c", on_terminal, input="", env=os.environ | {"TERM": "xterm"}).stdout
    assert python("-c", source).stderr == ""
