"""Turns raw records, from memory, a run folder or another machine, into an event table."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from timingkit._finding import Finding
from timingkit._words import count_of
from timingkit.events.provenance import Provenance
from timingkit.events.run_writer import RECORD_DTYPE
from timingkit.events.table import KINDS
from timingkit.recording.machine import describe_machine


@dataclass(eq=False)
class Recording:
    """One process's records. A batch is anything that gives an array for each of a record's fields."""

    batches: list[Any] = field(default_factory=list)
    channels: dict[int, dict[str, Any]] = field(default_factory=dict)
    status: dict[str, Any] = field(default_factory=dict)
    machine: dict[str, Any] = field(default_factory=dict)
    process: int = 0
    label: str = ""
    run: str = ""
    began: float = 0.0

    @classmethod
    def from_chunks(cls, chunks: Iterable[Any], channels: dict[int, Any], status: dict[str, Any]) -> Recording:
        batches = [np.frombuffer(chunk, RECORD_DTYPE) for chunk in chunks]
        return cls(batches, channels, status, describe_machine(), os.getpid())

    def __len__(self) -> int:
        return sum(len(batch["code"]) for batch in self.batches)

    def unsaved_note(self, reason: str) -> Finding:
        return Finding(
            "unsaved_events",
            "warning",
            f"{count_of(len(self), 'event')} could not be written to the run folder ({reason}). "
            "They are in this report, but will be lost at exit.",
            "Free some space, or choose a folder that can be written.",
        )


def to_table(recordings: Sequence[Recording], findings: Sequence[Finding] = ()) -> pd.DataFrame:
    def joined(name: str) -> np.ndarray[Any, Any]:
        parts = [batch[name] for recording in recordings for batch in recording.batches]
        return np.concatenate(parts) if parts else np.empty(0, RECORD_DTYPE[name])

    start, duration, channel, user = joined("start"), joined("duration"), joined("code"), joined("user")
    ok = (channel & 1) == 0
    channel >>= 1
    provenance = Provenance("timingkit", recordings[0].machine if recordings else {}, findings=list(findings))
    sizes = [len(recording) for recording in recordings]
    described: list[dict[str, Any]] = []
    first_row = first_user = 0
    for recording, size in zip(recordings, sizes, strict=True):
        rows = slice(first_row, first_row + size)
        first_row += size
        # Channels and users are numbered within a process, so each process gets a range of its own.
        channel[rows] += len(described)
        described += [recording.channels.get(number, {}) for number in range(max(recording.channels, default=-1) + 1)]
        users = _add_status(provenance, recording, first_user)
        users = max(users, int(user[rows].max(initial=-1)) + 1)
        user[rows][user[rows] >= 0] += first_user
        first_user += users
        start[rows] += recording.status.get("clock_offset", 0.0)

    used = np.bincount(channel, minlength=len(described)) > 0
    described = [entry if is_used else {} for entry, is_used in zip(described, used, strict=True)]
    provenance.clocks = {entry["name"]: entry["clock"] for entry in described if entry and entry["kind"] != "think"}

    def labels(key: str, categories: Sequence[str]) -> Any:
        codes = pd.Index(categories).get_indexer(pd.Index([entry.get(key) for entry in described], dtype=object))
        return pd.Categorical.from_codes(codes.astype(np.int32)[channel], pd.Index(categories, dtype=str))

    def numbers(key: str) -> Any:
        return np.array([entry.get(key) for entry in described], dtype=float)[channel]

    columns: dict[str, Any] = {
        "name": labels("name", list(dict.fromkeys(entry["name"] for entry in described if entry))),
        "kind": labels("kind", KINDS),
        "start": start,
        "duration": duration,
        "ok": ok,
        "user": pd.arrays.IntegerArray(user, user < 0),
        "tick": numbers("tick"),
    }
    if details := sorted({entry["detail"] for entry in described if entry.get("detail")}):
        detail = joined("detail")
        for name in details:
            columns[name] = np.where(
                np.array([entry.get("detail") == name for entry in described])[channel], detail, np.nan
            )
    if any(entry.get("think_mean") is not None for entry in described):
        columns["think_mean"] = numbers("think_mean")
    if len(recordings) > 1:
        columns["process"] = np.repeat(np.array([recording.process for recording in recordings], np.int32), sizes)
    runs = list(dict.fromkeys(recording.run for recording in recordings if recording.run))
    if len(runs) > 1:
        codes = np.array([runs.index(recording.run) for recording in recordings], np.int32)
        columns["run"] = pd.Categorical.from_codes(np.repeat(codes, sizes), pd.Index(runs))
    return provenance.attach(_without_bad_readings(pd.DataFrame(columns, copy=False), provenance))


def _add_status(provenance: Provenance, recording: Recording, first_user: int) -> int:
    """Copy in what the records cannot show, and return the number of user ids that it spans."""
    status, offset = recording.status, recording.status.get("clock_offset", 0.0)
    for code, count in status.get("dropped", []):
        described = recording.channels[code >> 1]
        if described["kind"] != "think":
            omitted = provenance.omitted.setdefault(described["name"], [0, 0])
            omitted[0] += count
            omitted[1] += count * (code & 1)
    ids = [-1]
    for name, user, start in status.get("in_flight", []):
        provenance.in_flight.append(
            (name, user + first_user if user >= 0 else -1, start + offset, status["time"] - start)
        )
        ids.append(user)
    for user, time, error in status.get("died", []):
        provenance.died.append((user + first_user, time + offset, error))
        ids.append(user)
    return max(ids) + 1


def _without_bad_readings(table: pd.DataFrame, provenance: Provenance) -> pd.DataFrame:
    duration = table["duration"].to_numpy()
    bad = ~((duration >= 0) & np.isfinite(duration))
    if not bad.any():
        return table
    for name, events in table[bad].groupby("name", observed=True):
        provenance.findings.append(
            Finding(
                "bad_clock",
                "problem",
                f"{count_of(len(events), 'call')} had no usable duration: the clock raised an error or ran backwards.",
                "Check the clock's function. A thread_cpu timing must begin and end on one thread.",
                str(name),
            )
        )
    return pd.DataFrame(table[~bad]).reset_index(drop=True)
