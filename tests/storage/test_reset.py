import gc
import threading

import pytest

import timingkit as tk
from tests.support import codes, python, script
from timingkit.api.collector import recorder_of


def test_nothing_that_another_thread_records_is_lost(recorder, tmp_path):
    def work():
        for n in range(30_000):
            collector.record("x", 1, start=n)

    with tk.Collector(tmp_path) as collector:
        thread = threading.Thread(target=work)
        thread.start()
        while thread.is_alive():
            collector.reset()
            thread.join(0.002)
    assert tk.read(tmp_path)["start"].tolist() == list(range(30_000))


@pytest.mark.parametrize("name", ["", "named"])
@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_it_reaches_workers_old_and_new(recorder, tmp_path, monkeypatch, method, name):
    source = f"""
        import concurrent.futures, multiprocessing, timingkit as tk
        collector = tk.default_collector()

        def work(ok): collector.record("x", 1, ok=ok)

        if __name__ == "__main__":
            context = multiprocessing.get_context({method!r})
            with concurrent.futures.ProcessPoolExecutor(2, context) as pool:
                list(pool.map(work, [False] * 20))
                collector.reset()
                list(pool.map(work, [True] * 100))
            child = context.Process(target=work, args=(True,))
            child.start()
            child.join()
    """
    monkeypatch.setenv("TIMINGKIT_PATH", str(tmp_path / "run"))
    monkeypatch.setenv("TIMINGKIT_RUN", name)
    for _ in range(2 if name else 1):
        python(script(tmp_path, source))
        assert tk.read(tmp_path / "run", run="latest")["ok"].tolist() == [True] * 101
    if name:
        assert tk.read(tmp_path / "run", run=name)["ok"].tolist() == [False] * 40


@pytest.mark.parametrize("saving", [True, False])
def test_it_frees_the_names_and_keeps_older_timers(recorder, tmp_path, saving):
    collector = tk.Collector(tmp_path if saving else None, max_names=3)
    old = collector.timed("old")(abs)
    for turn in range(20):
        collector.reset()
        gc.collect(1)
        for n in range(3):
            with collector.timed(f"{turn}.{n}"):
                pass
    old(1)
    assert collector.events()["name"].tolist() == ["19.0", "19.1", "19.2", "old"]
    gc.collect()
    collector.reset()
    assert len(recorder_of(collector).describe_channels()) <= 4


def test_a_request_that_spans_it_belongs_to_the_new_run(recorder, tmp_path):
    with tk.Collector(tmp_path) as collector, collector.user() as user, user.request("page"):
        collector.reset()
    assert collector.events()["name"].tolist() == ["page"]
    assert "in_flight" not in codes(collector.report())


def test_the_run_command_reports_what_came_after(tmp_path):
    source = """
        import timingkit as tk
        for name in ("before", "between", "after"):
            tk.default_collector().reset()
            tk.default_collector().record(name, 1)
    """
    output = python("-m", "timingkit", "run", "--format", "csv", script(tmp_path, source)).stdout
    assert [name for name in ("before", "between", "after") if f"\n{name}," in output] == ["after"]
