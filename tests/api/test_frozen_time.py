"""freezegun and time-machine. Every test needs a fresh interpreter, since what matters is what was loaded first."""

import pickle
import textwrap

import pytest

import timingkit as tk
from tests.support import python, scenarios

FREEZERS = {
    "freezegun": "import freezegun; freezer = freezegun.freeze_time('1999-01-01')",
    "time-machine": "import time_machine; freezer = time_machine.travel(915148800, tick=False)",
}
STEPS = [
    "import timingkit as tk",
    """
    collector = tk.Collector("run")
    collector.timed("nap")(time.sleep)(0.02)
    with collector.user() as user, user.request("nap"):
        time.sleep(0.02)
    """,
    "collector.close()",
    """
    events = tk.read("run")
    assert events["duration"].between(0.02, 60).all() and (events["start"] - began).between(0, 120).all(), events
    assert tk.read("dated.csv")["start"].round(3).tolist() == [1709301909.25, 1709301910.5]
    events.to_parquet("events.parquet")
    tk.report("events.parquet").save("report.html")
    assert collector.report()["nap"].count == 2
    """,
]


def run(folder, freezer, *steps):
    (folder / "dated.csv").write_text("time,latency_ms\n1 Mar 2024 14:05:09.25,3\n1 Mar 2024 14:05:10.5,4\n")
    lines = ["import datetime, sys, time; began = time.time()", FREEZERS[freezer], *map(textwrap.dedent, steps)]
    return python("-W", "error::RuntimeWarning", "-c", "\n".join(lines), cwd=folder).stdout


@pytest.mark.parametrize("freezer", FREEZERS)
@pytest.mark.parametrize(("start", "stop"), [(0, 4), (0, 1), (1, 2), (3, 4)])
def test_each_step_works_before_during_and_after_a_freeze(tmp_path, freezer, start, stop):
    still_frozen = "assert datetime.datetime.now().year == datetime.date.today().year == time.gmtime().tm_year == 1999"
    frozen = ["freezer.start()", *STEPS[start:stop], still_frozen, "freezer.stop()"]
    run(tmp_path, freezer, *STEPS[:start], *frozen, *STEPS[stop:], "assert datetime.date.today().year > 2020")
    assert "<svg" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("freezer", FREEZERS)
def test_a_freeze_loads_nothing_heavy(recorder, tmp_path, freezer):
    twice = ["freezer.start()", "import timingkit as tk; tk.timed(abs)(1)", "freezer.stop()"] * 2
    show = "print({'pandas', 'numpy'} & set(sys.modules), {'report', 'law'} <= set(dir(tk)))"
    assert run(tmp_path, freezer, *twice, show) == "set() True\n"


@pytest.mark.parametrize(
    "first_use",
    [
        "tk.report()",
        "tk.default_collector().events()",
        "tk.default_collector().report()",
        "tk.compare([1, 2], [1, 2])",
        "tk.simulate.open_loop(interarrival=1, service=0.5, jobs=9)",
        "from timingkit.law import check",
        "import timingkit.simulate",
        "import timingkit.cli; timingkit.cli.main(['plan', '--duration', '1ms', '--plot', 'plan.png'])",
        "assert tk.load.run(lambda: time.sleep(0.01), duration=0.2)['action'].count",
        "import timingkit.cli; timingkit.cli.main(['report', 'dated.csv'])",
    ],
)
def test_any_first_use_may_come_inside_a_freeze(tmp_path, first_use):
    steps = ["freezer.start()", "import timingkit as tk", first_use, "print(len(tk.read('dated.csv')))"]
    assert run(tmp_path, "freezegun", *steps).endswith("2\n")


def test_a_freeze_does_not_load_pandas_into_a_program_that_saves(tmp_path):
    saving = "import timingkit as tk; collector = tk.Collector('run'); collector.record('x', 1)"
    steps = [saving, "freezer.start()", "collector.close()", "freezer.stop()", "print('pandas' in sys.modules)"]
    assert run(tmp_path, "freezegun", *steps) == "False\n"


def test_a_mock_of_time_at_import_does_not_shift_start_times(tmp_path):
    mocked = "from unittest import mock\nwith mock.patch('time.time', lambda: 0.0): import timingkit as tk"
    show = "tk.timed(abs)(1); print(0 <= tk.default_collector().events()['start'][0] - began < 120)"
    assert run(tmp_path, "freezegun", mocked, show) == "True\n"


def test_first_uses_in_several_threads_at_once(tmp_path):
    steps = """
        import timingkit as tk
        from concurrent.futures import ThreadPoolExecutor
        c = tk.default_collector()
        uses = c.report, c.events, lambda: tk.read("dated.csv"), lambda: tk.law.check, lambda: tk.mean_ci([1, 2])
        print(len(list(ThreadPoolExecutor(5).map(lambda use: use(), uses))))
    """
    assert run(tmp_path, "freezegun", steps) == "5\n"


def test_a_result_can_be_unpickled_inside_a_freeze(tmp_path):
    (tmp_path / "operation").write_bytes(pickle.dumps(tk.report(scenarios.calls())["work"]))
    show = "import pickle; print(pickle.load(open('operation', 'rb')).quantile(0.9).n)"
    assert run(tmp_path, "freezegun", "freezer.start()", show) == "2000\n"
