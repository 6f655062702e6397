"""Reports on very long run folders, beside DuckDB on the same events in Parquet."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import timingkit as tk
from benchmarks.harness import best_seconds, in_new_process, marked, peak_megabytes, seeded
from timingkit.model.record import EVENT
from timingkit.recording import engine
from timingkit.recording.channel import ChannelKey
from timingkit.recording.machine import describe_machine
from timingkit.storage.journal import Journal, RecordSource
from timingkit.storage.segment_reader import RECORD_DTYPE

_PIECE, _WEEK, _BEGAN, _USERS = 1_000_000, 604_800, 1.7e9, 200


def _pieces(count, is_closed_loop):
    """A week of ten operations, of which 1% fail. In a closed loop, every other event of a user is a think."""
    rng, clocks = seeded("folder"), np.full(_USERS, _BEGAN)
    for first in range(0, count, _PIECE):
        records = np.zeros(_PIECE, RECORD_DTYPE)
        records["own"], records["user"], records["duration"] = 1, -1, rng.lognormal(-5, 0.8, _PIECE)
        records["code"] = EVENT + 2 * rng.integers(10, size=_PIECE) + (rng.random(_PIECE) < 0.01)
        if is_closed_loop:
            turns = records.reshape(-1, _USERS)
            turns["user"], turns["code"][1::2] = np.arange(_USERS), EVENT + 20
            turns["duration"][1::2] = rng.exponential(1, turns[1::2].shape)
            turns["start"] = clocks + turns["duration"].cumsum(0) - turns["duration"]
            clocks = turns["start"][-1] + turns["duration"][-1]
        else:
            records["start"] = _BEGAN + (first + np.sort(rng.random(_PIECE)) * _PIECE) * _WEEK / count
        yield records


def write_folder(folder, pieces):
    def describe(number):
        return (ChannelKey(f"GET /{number}", "request") if number < 10 else ChannelKey("think", "think")).describe()

    about = {"launch": "week", "pid": 1, "machine": describe_machine()}
    journal = Journal(str(folder), "week", about, RecordSource(time.time, describe, bytes, engine.range_of_ends), None)
    for records in pieces:
        journal.write(bytearray(records))
    journal.close()


def _ours(folder):
    report, began = tk.report, time.perf_counter()
    result = report(folder)
    seconds = time.perf_counter() - began
    result.save(Path(folder, "report.html"))
    return seconds, peak_megabytes(), result.law is not None


def _duckdb(file):
    import duckdb

    query = f"SELECT name, count(*), avg(duration), quantile_cont(duration, [0.5, 0.95, 0.99]) FROM '{file}' GROUP BY 1"
    return best_seconds({"": lambda: duckdb.sql(query).fetchall()}, 2)[""], peak_megabytes()


def _beside_duckdb(folder, count):
    names, schema = (
        pa.array([f"GET /{n}" for n in range(10)]),
        pa.schema({"name": pa.string(), "duration": pa.float64()}),
    )
    with pq.ParquetWriter(file := Path(folder, "events.parquet"), schema) as writer:
        for records in _pieces(count, False):
            writer.write_table(
                pa.table([names.take((records["code"] - EVENT) // 2), records["duration"]], schema=schema)
            )
    return in_new_process(_duckdb, file)


def _last_five_minutes(folder, count):
    *_, last = _pieces(count, False)
    ends = last["start"] + last["duration"]
    write_folder(small := Path(folder, "small"), [last[ends >= ends.max() - 300]])
    seconds = best_seconds({"week": lambda: tk.report(folder, last="5min"), "small": lambda: tk.report(small)}, 5)
    ratio = seconds["week"] / seconds["small"]
    return {
        "from the week's folder": f"{seconds['week']:.2f} s",
        "from a folder of only those": f"{seconds['small']:.2f} s",
        "ratio": marked(f"{ratio:.2f}", ratio > 2),
    }


def any_size():
    rows, tables = [], {}
    for millions, is_closed_loop in ((40, False), (50, False), (200, False), (50, True)):
        with tempfile.TemporaryDirectory() as folder:
            write_folder(folder, _pieces(millions * 10**6, is_closed_loop))
            seconds, peak, has_law = min(in_new_process(_ours, folder) for _ in range(2))
            assert has_law == is_closed_loop
            row = {"events": f"{millions} million{', a closed loop' * has_law}", "report": f"{seconds:.1f} s"}
            rows.append(row | {"peak memory": marked(f"{peak:.0f} MB", peak > 500), "DuckDB": "", "ratio of times": ""})
            if (millions, is_closed_loop) == (50, False):
                theirs, their_peak = _beside_duckdb(folder, millions * 10**6)
                ratio = marked(f"{seconds / theirs:.2f}", seconds > 2 * theirs)
                rows[-1] |= {"DuckDB": f"{theirs:.1f} s, {their_peak:,.0f} MB", "ratio of times": ratio}
                tables["window"] = [_last_five_minutes(folder, millions * 10**6)]
    return {"any-size": rows} | tables
