import itertools
import sys
import threading

import pytest

import timingkit as tk
from timingkit.api.collector import recorder_of
from timingkit.model.record import RECORD, field_of
from timingkit.recording.memory_sink import MemorySink


def test_every_sink_gets_every_record_once_and_in_order(recorder, tmp_path):
    def work(first):
        for n in range(first, first + 5000):
            collector.record("x", 1, start=n)

    with tk.Collector(tmp_path) as collector:
        inside = recorder_of(collector)
        whole = MemorySink(inside, 10**6)
        capped = MemorySink(inside, 100)
        inside.sinks += (whole, capped)
        threads = [threading.Thread(target=work, args=(5000 * n,)) for n in range(4)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    starts = field_of(b"".join(whole.snapshot().chunks), "start")
    assert sorted(starts) == list(range(20_000))
    assert tk.read(tmp_path)["start"].tolist() == starts
    assert field_of(b"".join(capped.snapshot().chunks), "start") == starts[-100:]
    assert sum(sums[0] for sums in capped.dropped.values()) > 15_000


@pytest.mark.parametrize("change", ["add", "clear"])
@pytest.mark.parametrize("moment", range(8))
def test_another_thread_may_change_the_chunks_at_any_moment_of_an_eviction(change, moment):
    sink = MemorySink(recorder_of(tk.Collector()), 1)
    sink.chunks.extend(bytearray(RECORD.size) for _ in range(3))
    moments = itertools.count()

    def interrupt(*_):
        if next(moments) == moment + 2:
            sink.chunks.append(bytearray(RECORD.size)) if change == "add" else sink.chunks.clear()

    sys.setprofile(interrupt)
    try:
        sink.arrived()
    finally:
        sys.setprofile(None)
    assert len(sink.chunks) <= 2
