"""Events in the Trace Event format, which Perfetto and speedscope open.

A viewer needs the slices of one track to nest. So a call goes on its caller's track if it fits there, and calls that
ran at once get tracks of their own.
"""

from __future__ import annotations

import heapq
import json
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

import numpy as np
import pandas as pd

from timingkit.analysis.links import Links
from timingkit.events.facts import Pause
from timingkit.events.table import codes_and_texts, label_columns
from timingkit.model.labels import label_of
from timingkit.model.names import GARBAGE_COLLECTION

# Times are whole eighths of a microsecond, which a viewer adds up with no rounding.
_STEPS_IN_A_MICROSECOND = 8
_SLACK_STEPS = 16  # The clocks of a call and of its caller are read and rounded apart.
_TRACK_OF_COLLECTIONS = 0


def write(table: pd.DataFrame, pauses: Sequence[Pause], file: TextIO) -> None:
    began = float(table["start"].min()) if len(table) else 0.0
    about = json.dumps({"source": "timingkit", "seconds_at_zero": began})
    file.write(f'{{"displayTimeUnit":"ms","otherData":{about},"traceEvents":[')
    for number, event in enumerate(_events(table, pauses, began)):
        file.write(("," if number else "") + "\n" + json.dumps(event, separators=(",", ":")))
    file.write("\n]}\n")


def _in_steps(seconds: Any) -> list[int]:
    return list(np.rint(np.nan_to_num(seconds) * 1e6 * _STEPS_IN_A_MICROSECOND).astype(np.int64).tolist())


def _events(table: pd.DataFrame, pauses: Sequence[Pause], began: float) -> Iterator[dict[str, Any]]:
    starts = _in_steps(table["start"].to_numpy() - began)
    lengths = _in_steps(table["duration"].to_numpy())
    links = Links(table)
    parents = links.parent.tolist()
    depths = np.zeros(len(table), np.intp)
    for depth, rows in enumerate(links.levels(), 1):
        depths[rows] = depth
        for row in rows.tolist():
            if 0 < starts[parents[row]] - starts[row] <= _SLACK_STEPS:
                starts[row] = starts[parents[row]]
    texts = {column: _texts(table, column) for column in ("name", "kind", "process", "run")}
    labels = {label_of(column): _texts(table, column) for column in [*label_columns(table), "user"]}
    has_failed = (~table["ok"].to_numpy(bool, na_value=True)).tolist()

    processes: dict[tuple[str, str], _Tracks] = {}
    for row in np.lexsort([depths, np.array(starts, np.intp)]).tolist():
        place = texts["process"][row], texts["run"][row]
        if place not in processes:
            processes[place] = _Tracks(len(processes) + 1)
            yield _naming("process_name", _name_of_a_process(*place), processes[place].pid, _TRACK_OF_COLLECTIONS)
        tracks = processes[place]
        known_tracks = tracks.count
        track, start, end = tracks.place(row, parents[row], starts[row], starts[row] + lengths[row])
        if tracks.count > known_tracks:
            yield _naming("thread_name", f"track {track}", tracks.pid, track)
        details: dict[str, Any] = {label: values[row] for label, values in labels.items() if values[row]}
        details |= {"ok": False} if has_failed[row] else {}
        event = _slice(texts["name"][row], texts["kind"][row], start, end, tracks.pid, track)
        yield event | {"args": details} if details else event  # speedscope would show empty ones in the name.
    ended = max(map(sum, zip(starts, lengths, strict=True)), default=0)
    for (process, _), tracks in processes.items():
        yield from _collections(
            [each for each in pauses if process in ("", str(each.process))], began, ended, tracks.pid
        )


def _collections(pauses: Sequence[Pause], began: float, last_step: int, pid: int) -> Iterator[dict[str, Any]]:
    spans = [_in_steps(np.array([each.start, each.start + each.seconds]) - began) for each in pauses]
    during = sorted((start, end) for start, end in spans if 0 <= start < last_step)
    if during:
        yield _naming("thread_name", GARBAGE_COLLECTION, pid, _TRACK_OF_COLLECTIONS)
    for start, end in during:
        yield _slice(GARBAGE_COLLECTION, "gc", start, end, pid, _TRACK_OF_COLLECTIONS)


def _texts(table: pd.DataFrame, column: str) -> list[str]:
    if column not in table:
        return [""] * len(table)
    codes, texts = codes_and_texts(table[column])
    return list(np.array(texts, object)[codes])


def _name_of_a_process(process: str, run: str) -> str:
    return ", ".join(filter(None, [process and f"process {process}", run and f"run {run}"])) or "timingkit"


def _naming(what: str, name: str, pid: int, track: int) -> dict[str, Any]:
    return {"name": what, "ph": "M", "pid": pid, "tid": track, "args": {"name": name}}


def _slice(name: str, kind: str, start: int, end: int, pid: int, track: int) -> dict[str, Any]:
    times = {"ts": start / _STEPS_IN_A_MICROSECOND, "dur": (end - start) / _STEPS_IN_A_MICROSECOND}
    return {"name": name, "cat": kind, "ph": "X", **times, "pid": pid, "tid": track}


class _Tracks:
    """One process's tracks. It is given the events in the order of their starts."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.count = 0
        self._busy: list[tuple[int, int]] = []
        self._free: list[int] = []
        self._placed: dict[int, tuple[int, int, int]] = {}
        """For each row: its track, its end, and the end of its latest callee on that track."""

    def place(self, row: int, parent: int, start: int, end: int) -> tuple[int, int, int]:
        """Give the track, and the start and the end as they fit there."""
        if parent in self._placed:
            track, parents_end, taken_until = self._placed[parent]
            if start >= taken_until - _SLACK_STEPS and end <= parents_end + _SLACK_STEPS:
                start = min(max(start, taken_until), parents_end)
                end = max(min(end, parents_end), start)
                self._placed[parent] = track, parents_end, end
                self._placed[row] = track, end, start
                return track, start, end
        while self._busy and self._busy[0][0] <= start:
            heapq.heappush(self._free, heapq.heappop(self._busy)[1])
        if not self._free:
            self.count += 1
            self._free.append(self.count)
        track = heapq.heappop(self._free)
        heapq.heappush(self._busy, (end, track))
        self._placed[row] = track, end, start
        return track, start, end
