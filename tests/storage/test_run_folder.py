import contextlib
import json
import mmap
import os
import shutil
import struct
import time

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import timingkit as tk
from tests.support import ROOT, background, codes, python, script, wait_until
from timingkit.events.batch import as_one_batch
from timingkit.storage import journal
from timingkit.storage.reader import RunFolder

# Each thread counts upwards in its events, and says in a file of its own how many have finished.
WRITER = """if True:
    import mmap, os, sys, threading, time, timingkit as tk
    sys.setswitchinterval(1e-4)
    collector = tk.Collector(sys.argv[1])
    with open(sys.argv[1] + ".finished", "w+b") as file:
        file.truncate(8 * {threads})
        finished = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")

    def work(thread):
        for n in range(1, {count} + 1):
            collector.record(str(thread), n, start=n)
            finished[thread] = n

    threads = [threading.Thread(target=work, args=(n,)) for n in range({threads})]
    for each in threads:
        each.start()
    for each in threads:
        each.join()
    {end}
"""


def assert_counted_from_one(events):
    for _, own in events.groupby("name", observed=True):
        assert (own["start"] == own["duration"]).all()
        assert (own["start"].to_numpy() == np.arange(1, len(own) + 1)).all()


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


def test_a_file_is_as_the_docs_describe_it(tmp_path):
    with tk.Collector(tmp_path) as collector:
        collector.record("x", 0.5, start=7, ok=False)
    data = next(tmp_path.iterdir()).read_bytes()
    magic, version, first, size = struct.unpack_from("<8sIIQ", data)
    *notes, event = struct.iter_unpack("<28sI", data[first:])
    assert (magic, version, size) == (b"timngkit", 3, len(data))
    assert struct.unpack_from("<ddQ", data, 64) == (7.5, 7.5, size)
    assert json.loads(data[96:first])["pid"] == os.getpid()
    assert json.loads(b"".join(text for text, code in notes if code >> 29 == 4))["channels"]["0"]["name"] == "x"
    fields, code = event
    assert struct.unpack("<dd4xfi", fields) == (7, 0.5, 1, -1)
    assert code == (1 << 29) + 1


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "r.1.0.0.events").write_bytes(b"timngkit" + struct.pack("<I", 99) + bytes(100))
    with pytest.raises(tk.InputError, match=r"format 99.*Upgrade"):
        tk.read(tmp_path)


def test_later_fields_and_notes_leave_a_file_readable(tmp_path):
    with tk.Collector(tmp_path) as collector:
        collector.record("x", 0.5)
    (file,) = tmp_path.iterdir()
    data = file.read_bytes()
    about = json.loads(data[96 : struct.unpack_from("<I", data, 12)[0]])
    about = json.dumps(about | {"fields": {"extra": "d"} | about["fields"], "new": 1}).encode()
    note = json.dumps({"new": 1, "channels": {0: {"name": "x", "kind": "call", "clock": "outside", "labels": {}}}})
    body = b"".join(struct.pack("<36sI", f"{note}\n"[at : at + 36].ljust(36).encode(), 4 << 29) for at in (0, 36, 72))
    body += bytes(8) + data[-32:]
    head = data[:12] + struct.pack("<IQ", 96 + len(about), 0) + data[24:96]
    file.write_bytes(head + about + body)
    assert tk.read(tmp_path)["duration"].tolist() == [0.5]


def test_a_reused_folder_keeps_its_runs_apart(tmp_path):
    for duration in (1, 2):
        python("-c", f"import timingkit as tk; tk.Collector({str(tmp_path)!r}).record('x', {duration})")
    assert tk.read(tmp_path)["run"].nunique() == 2
    assert tk.read(tmp_path, run="latest")["duration"].tolist() == [2]
    assert "several_runs" in codes(tk.report(tmp_path))


def three_events_in_version_2(folder):
    with tk.Collector(folder) as collector:
        for _ in range(3):
            collector.record("x", 1)
    return next(folder.iterdir())


def three_batches_in_version_1(folder):
    original = pa.ipc.open_stream(min((ROOT / "tests/release/run-format-1").iterdir()).read_bytes())
    batch, metadata = original.read_next_batch_with_custom_metadata()
    status = json.loads(metadata[b"timingkit"])
    file = folder / "r.1.0.arrows"
    with pa.ipc.new_stream(file, original.schema) as stream:
        for _ in range(3):
            stream.write_batch(batch[:1], custom_metadata={"timingkit": json.dumps(status | {"closed": False})})
    return file


@pytest.mark.parametrize(("write", "outcomes"), [(three_batches_in_version_1, 4), (three_events_in_version_2, 3)])
def test_a_file_cut_at_any_byte_gives_its_whole_records(tmp_path, write, outcomes):
    file = write(tmp_path)
    whole = file.read_bytes()
    found = []
    for length in range(len(whole) - 1, -1, -7):
        file.write_bytes(whole[:length])
        events = tk.read(tmp_path)
        found.append(len(events))
        assert [finding["code"] for finding in events.attrs["timingkit"]["findings"]] == ["unfinished_file"]
    assert found == sorted(found, reverse=True)
    assert set(found) == set(range(outcomes))


@given(st.data())
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, data):
    original = max((ROOT / "tests/release/run-format-2").iterdir(), key=lambda each: each.stat().st_size)
    damaged = bytearray(original.read_bytes())
    file = tmp_path_factory.mktemp("damaged") / original.name
    for at in data.draw(st.lists(st.integers(0, len(damaged) - 1), min_size=1, max_size=8)):
        damaged[at] = data.draw(st.integers(0, 255))
    file.write_bytes(damaged)
    with contextlib.suppress(tk.InputError):
        assert len(tk.read(file.parent)) <= len(damaged) // 32


def test_many_segments_read_as_one_and_each_by_itself(recorder, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_SEGMENT_BYTES", 20_000)
    with tk.Collector(tmp_path) as collector, collector.user() as user, user.request("open all along"):
        for n in range(5000):
            collector.record(f"x{n % 2}", 1, start=n)
        files = sorted(tmp_path.iterdir())
        during = tk.report(tmp_path)
        assert tk.read(tmp_path)["start"].tolist() == list(range(5000))
        assert [start for file in files for start in tk.read(file)["start"]] == list(range(5000))
    shutil.copy(files[1], tmp_path / "a copy.events")
    assert len(files) > 5
    assert codes(during) - codes(tk.report(tmp_path)) == {"in_flight"}
    assert len(tk.read(tmp_path)) == 5001
    deleted = len(tk.read(files[2]))
    files[2].unlink()
    assert f"held {deleted:,} events" in str(tk.report(tmp_path))


def test_a_live_folder_reads_cleanly(recorder, tmp_path):
    with background("-c", WRITER.format(threads=2, end="time.sleep(100)", count=400_000), tmp_path) as process:
        wait_until(lambda: any(tmp_path.glob("*.events")))
        for _ in range(8):
            events = tk.read(tmp_path)
            assert events.attrs["timingkit"]["findings"] == []
            assert_counted_from_one(events)
        assert process.poll() is None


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
            child.start()
            child.join()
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


@pytest.mark.parametrize("end", ["os._exit(0)", "os.kill(os.getpid(), 15)", "os.kill(os.getpid(), 9)", "os.abort()"])
def test_however_a_process_ends_its_events_are_there(recorder, tmp_path, end):
    python("-c", WRITER.format(threads=1, end=end, count=40_000), tmp_path / "run", check=False, cwd=tmp_path)
    events = tk.read(tmp_path / "run")
    assert_counted_from_one(events)
    assert len(events) == 40_000
    assert events.attrs["timingkit"]["findings"] == []


def test_a_kill_amid_many_threads_loses_no_finished_event(recorder, tmp_path):
    for attempt in range(3):
        folder = tmp_path / str(attempt)
        with background("-c", WRITER.format(threads=4, end="", count=10**7), folder) as process:
            wait_until(lambda: sum(each.stat().st_size for each in folder.glob("*.events")) > 10**6)  # noqa: B023
            process.kill()
            process.wait()
        events = tk.read(folder)
        assert_counted_from_one(events)
        saved = events.groupby("name").size().reindex(list("0123"), fill_value=0)
        assert set(saved - np.fromfile(f"{folder}.finished", "q")) <= {0, 1}


@pytest.mark.parametrize("saving", [True, False])
def test_a_fork_that_runs_no_hooks_is_noticed(recorder, tmp_path, saving):
    source = f"""
        import ctypes, os, timingkit as tk
        collector = tk.Collector({"run" if saving else None!r})
        work = collector.timed("work")(abs)
        work(1)
        work(1)
        collector.events()
        child = ctypes.PyDLL(None).fork()
        with collector.user() as user, user.request("page"):
            for _ in range(10 if child else 1000):
                work(1)
        if not child:
            print(len(collector.events()) if {not saving} else "", flush=True)
            os._exit(0)
        os.wait()
        print(len(collector.events()))
    """
    assert python(script(tmp_path, source), cwd=tmp_path).stdout.split() == (["1014"] if saving else ["1001", "13"])


def test_a_short_lived_child_leaves_a_small_file(recorder, tmp_path):
    source = """
        import os, timingkit as tk
        collector = tk.Collector("run")
        for n in range(100_000):
            collector.record(f"name {n % 1000}", 1)
        for events in (0, 3):
            if not os.fork():
                for _ in range(events):
                    collector.record("name 1", 1)
                os._exit(0)
            os.wait()
    """
    python(script(tmp_path, source), cwd=tmp_path)
    child, _ = sorted(file.stat().st_size for file in (tmp_path / "run").iterdir())
    assert child <= mmap.PAGESIZE


@pytest.mark.parametrize("collector", ["tk.default_collector()", "tk.Collector('run')"])
def test_a_relative_path_holds_across_chdir_and_children(tmp_path, monkeypatch, collector):
    source = f"""
        import multiprocessing, os, timingkit as tk
        collector = {collector}

        def work(): collector.record("x", 1)

        if __name__ == "__main__":
            os.mkdir("elsewhere")
            os.chdir("elsewhere")
            work()
            for method in ("fork", "spawn", "forkserver"):
                child = multiprocessing.get_context(method).Process(target=work)
                child.start()
                child.join()
    """
    monkeypatch.setenv("TIMINGKIT_PATH", "run" if "default" in collector else "")
    python(script(tmp_path, source), cwd=tmp_path)
    assert counts(tmp_path / "run") == {"x": 4}
    assert "run" not in tk.read(tmp_path / "run")


def test_disk_use_follows_the_events_and_not_the_open_requests(recorder, tmp_path):
    with tk.Collector(tmp_path) as collector, contextlib.ExitStack() as stack:
        user = stack.enter_context(collector.user())
        for _ in range(2000):
            stack.enter_context(user.request("stream"))
        for _ in range(30):
            collector.record("x", 1)
            collector.flush()
            time.sleep(0.011)
        assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 2030 * 32 * 1.4
        assert "2,000 requests" in str(tk.report(tmp_path).findings)
    assert "in_flight" not in codes(tk.report(tmp_path))


def test_a_hung_request_ages_while_its_process_lives_and_no_longer(recorder, tmp_path):
    source = """if True:
        import sys, time, timingkit as tk
        with tk.Collector(sys.argv[1]).user() as user, user.request("hangs"):
            print(flush=True)
            time.sleep(100)
    """

    def age():
        return as_one_batch(RunFolder.opened(str(tmp_path)).batches()).facts.in_flight[0].age

    with background("-c", source, tmp_path) as process:
        process.stdout.readline()
        time.sleep(0.3)
        assert age() >= 0.3
    assert age() == age()


def test_a_request_that_ends_while_recording_is_off_is_not_left_open(tmp_path):
    with tk.Collector(tmp_path) as collector:
        try:
            with collector.user() as user, user.request("page"):
                tk.disable()
        finally:
            tk.enable()
    assert as_one_batch(RunFolder.opened(str(tmp_path)).batches()).facts.in_flight == ()


def test_choosing_a_run_keeps_its_own_losses_and_no_others(tmp_path, monkeypatch):
    for run in "ab":
        monkeypatch.setenv("TIMINGKIT_RUN", run)
        with tk.Collector(tmp_path) as collector:
            collector.record("x", 1)
    (file,) = tmp_path.glob("b.*")
    (tmp_path / f"{file.name}.unsaved-7").touch()
    found = {run: "lost_events" in codes(tk.report(tk.read(tmp_path, run=run))) for run in ("a", "b", "latest")}
    assert found == {"a": False, "b": True, "latest": True}
