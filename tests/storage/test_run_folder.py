import json
import os
import signal
import time

import pandas as pd
import pyarrow as pa
import pytest

import timingkit as tk
from tests.support import background, codes, python, script
from timingkit.storage import writer


def counts(path):
    return tk.read(path)["name"].value_counts().to_dict()


def test_a_saved_run_reads_back_as_recorded(recorder, tmp_path):
    in_memory = tk.Collector()
    with tk.Collector(tmp_path) as saving:
        for collector in (saving, in_memory):
            for n in range(5000):
                collector.record(f"名前 {n % 3}", n / 1000, start=n, ok=n % 7 > 0)
    pd.testing.assert_frame_equal(tk.read(tmp_path), in_memory.events())
    assert "unfinished_file" not in codes(tk.report(tmp_path))


def test_any_arrow_reader_can_open_the_file(tmp_path):
    with tk.Collector(tmp_path) as collector:
        collector.record("x", 0.5)
    table = pa.ipc.open_stream(next(tmp_path.iterdir())).read_all()
    assert table["duration"].to_pylist() == [0.5]
    assert json.loads(table.schema.metadata[b"timingkit"])["format"] == 1


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "FORMAT_VERSION", 99)
    with tk.Collector(tmp_path) as collector:
        collector.record("x", 1)
    with pytest.raises(tk.InputError, match=r"format 99.*Upgrade"):
        tk.read(tmp_path)


def test_a_reused_folder_keeps_its_runs_apart(tmp_path):
    for duration in (1, 2):
        python("-c", f"import timingkit as tk; tk.Collector({str(tmp_path)!r}).record('x', {duration})")
    assert tk.read(tmp_path)["run"].nunique() == 2
    assert tk.read(tmp_path, run="latest")["duration"].tolist() == [2]
    assert "several_runs" in codes(tk.report(tmp_path))


def test_a_file_cut_at_any_byte_gives_its_complete_batches(tmp_path):
    with tk.Collector(tmp_path) as collector:
        for _ in range(3):
            collector.record("x", 1)
            collector.flush()
    (file,) = tmp_path.iterdir()
    whole, found = file.read_bytes(), []
    for length in range(0, len(whole), 3):
        file.write_bytes(whole[:length])
        events = tk.read(tmp_path)
        found.append(len(events))
        assert [finding["code"] for finding in events.attrs["timingkit"]["findings"]] == ["unfinished_file"]
    assert found == sorted(found)
    assert set(found) == {0, 1, 2, 3}


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_processes_and_pools_lose_nothing_and_count_nothing_twice(recorder, tmp_path, monkeypatch, method):
    source = f"""
        import concurrent.futures, multiprocessing, threading, time, timingkit as tk

        @tk.timed
        def work(n): return n

        if __name__ == "__main__":
            work(0)
            context = multiprocessing.get_context({method!r})
            child = context.Process(target=work, args=(1,))
            child.start(), child.join()
            with context.Pool(2) as pool:
                pool.map(work, range(100))
            with concurrent.futures.ProcessPoolExecutor(1, context) as executor:
                list(executor.map(work, range(10)))
            threading.Timer(0.1, work, (2,)).start()
    """
    monkeypatch.setenv("TIMINGKIT_PATH", str(tmp_path / "run"))
    python(script(tmp_path, source))
    assert counts(tmp_path / "run") == {"work": 113}
    assert not {"unfinished_file", "several_runs"} & codes(tk.report(tmp_path / "run"))


def test_a_forked_child_drops_the_events_it_inherits(recorder):
    source = """if True:
        import os, timingkit as tk
        tk.timed(abs)(1)
        if not os.fork():
            print(len(tk.default_collector().events()), flush=True)
            os._exit(0)
        os.wait()
    """
    assert python("-c", source).stdout == "0\n"


def test_a_killed_process_loses_at_most_its_last_second(recorder, tmp_path):
    source = (
        "import time, timingkit as tk\nnap = "
        f"tk.Collector({str(tmp_path)!r}).timed(time.sleep)\nprint(flush=True)\nwhile True: nap(0.001)"
    )
    with background("-c", source) as process:
        process.stdout.readline()
        time.sleep(1.3)
        process.send_signal(signal.SIGKILL)
        killed = time.time()
        process.wait()
    assert killed - tk.read(tmp_path)["start"].max() < 1
    assert "unfinished_file" in codes(tk.report(tmp_path))


def test_an_unwritable_folder_warns_once_and_is_in_the_report(tmp_path, caplog):
    (tmp_path / "file").touch()
    with tk.Collector(tmp_path / "file" / "run") as collector:
        for _ in range(3):
            collector.record("x", 1)
            collector.flush()
    report = collector.report()
    assert len(caplog.records) == 1
    assert report["x"].count == 3
    assert "3 events could not be written" in str(report)


def test_a_full_disk_never_breaks_the_program_and_the_loss_is_counted(tmp_path):
    source = """
        import resource, timingkit as tk
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        collector = tk.Collector("run")
        for _ in range(10):
            for _ in range(200):
                collector.record("x", 1)
            collector.flush()
    """
    result = python(script(tmp_path, source), cwd=tmp_path, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"})
    report = tk.report(tmp_path / "run")
    assert result.stderr.count("cannot write") == 1
    assert f"{2000 - report['x'].count:,} events never reached" in str(report)


def test_choosing_a_run_keeps_its_own_losses_and_no_others(tmp_path, monkeypatch):
    for run in "ab":
        monkeypatch.setenv("TIMINGKIT_RUN", run)
        with tk.Collector(tmp_path) as collector:
            collector.record("x", 1)
    (file,) = tmp_path.glob("b.*")
    (tmp_path / f"{file.name}.unsaved-7").touch()
    found = {run: "lost_events" in codes(tk.report(tk.read(tmp_path, run=run))) for run in ("a", "b", "latest")}
    assert found == {"a": False, "b": True, "latest": True}
