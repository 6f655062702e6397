"""Turns raw records, from memory, a run folder or another machine, into events."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.facts import Death, Facts, Unfinished
from timingkit.model.finding import Finding
from timingkit.model.names import OVERFLOW_NAME
from timingkit.model.record import CODE_MASK, EVENT, FIELDS, NO_USER, Snapshot, channel_of, kind_of
from timingkit.model.table import KINDS

RECORD_DTYPE = np.dtype([(name, f"<{kind}") for name, kind in FIELDS.items()])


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
    launch: str = ""
    """What the runs that reset() separates have in common."""

    @classmethod
    def of(cls, snapshot: Snapshot) -> Recording:
        batches = [np.frombuffer(chunk, RECORD_DTYPE) for chunk in snapshot.chunks]
        return cls(batches, snapshot.channels, snapshot.status, snapshot.machine, os.getpid())

    def __len__(self) -> int:
        return sum(len(batch["code"]) for batch in self.batches)


def events_among(records: NDArray[Any]) -> NDArray[Any]:
    is_event = kind_of(records["code"]) == EVENT
    return records if is_event.all() else records.take(np.flatnonzero(is_event))


def decode(recordings: Sequence[Recording], findings: Sequence[Finding] = ()) -> Batch:
    def joined(name: str) -> np.ndarray[Any, Any]:
        parts = [batch[name] for recording in recordings for batch in recording.batches]
        return np.concatenate(parts) if parts else np.empty(0, RECORD_DTYPE[name])

    start, duration, channel, user = joined("start"), joined("duration"), joined("code"), joined("user")
    ok = (channel & 1) == 0
    channel &= CODE_MASK
    channel >>= 1
    statuses = []
    sizes = [len(recording) for recording in recordings]
    described: list[dict[str, Any]] = []
    first_row = first_user = 0
    for recording, size in zip(recordings, sizes, strict=True):
        rows = slice(first_row, first_row + size)
        first_row += size
        # Channels and users are numbered within a process, so each process gets a range of its own.
        numbers = sorted(recording.channels)
        if numbers and numbers[-1] >= len(numbers):
            channel[rows] = np.searchsorted(numbers, channel[rows])
        channel[rows] += len(described)
        described += [recording.channels[number] for number in numbers]
        statuses.append(status := _facts_in_status(recording, first_user))
        user[rows][user[rows] >= 0] += first_user
        unrecorded = [each.user for each in status.in_flight] + [each.user for each in status.died]
        first_user = 1 + max([int(user[rows].max(initial=first_user - 1)), *unrecorded])
        start[rows] += recording.status.get("clock_offset", 0.0)

    used = np.bincount(channel, minlength=len(described)) > 0
    described = [entry if is_used else {} for entry, is_used in zip(described, used, strict=True)]
    clocks: dict[str, tuple[str, ...]] = {}
    for name, clock in dict.fromkeys(
        (each["name"], each["clock"]) for each in described if each and each["kind"] != "think"
    ):
        clocks[name] = (*clocks.get(name, ()), clock)
    facts = dataclasses.replace(Facts.merged(statuses or [Facts()]), source="timingkit", clocks=clocks)
    overflow = [catalogue.TOO_MANY_NAMES(OVERFLOW_NAME)] if OVERFLOW_NAME in clocks | facts.omitted else []

    def labels(key: str, categories: Sequence[str]) -> Any:
        codes = pd.Index(categories).get_indexer(pd.Index([entry.get(key) for entry in described], dtype=object))
        return pd.Categorical.from_codes(codes.astype(np.int32)[channel], pd.Index(categories, dtype=str))

    def values(key: str) -> Any:
        return np.array([entry.get(key) for entry in described], dtype=float)[channel]

    columns: dict[str, Any] = {
        "name": labels("name", list(dict.fromkeys(entry["name"] for entry in described if entry))),
        "kind": labels("kind", KINDS),
        "start": start,
        "duration": duration,
        "ok": ok,
        "user": pd.arrays.IntegerArray(user, user < 0),
        "tick": values("tick"),
    }
    if details := sorted({entry["detail"] for entry in described if entry.get("detail")}):
        detail = joined("detail")
        for name in details:
            columns[name] = np.where(
                np.array([entry.get("detail") == name for entry in described])[channel], detail, np.nan
            )
    if any(entry.get("think_mean") is not None for entry in described):
        columns["think_mean"] = values("think_mean")
    if len(recordings) > 1:
        columns["process"] = np.repeat(np.array([recording.process for recording in recordings], np.int32), sizes)
    runs = list(dict.fromkeys(recording.run for recording in recordings if recording.run))
    if len(runs) > 1:
        codes = np.array([runs.index(recording.run) for recording in recordings], np.int32)
        columns["run"] = pd.Categorical.from_codes(np.repeat(codes, sizes), pd.Index(runs))
    return _without_bad_readings(pd.DataFrame(columns, copy=False), facts.with_findings(*findings, *overflow))


def _facts_in_status(recording: Recording, first_user: int) -> Facts:
    """What the records cannot show, with users numbered from `first_user`."""
    status, offset, run = recording.status, recording.status.get("clock_offset", 0.0), recording.run or None
    omitted: dict[str, tuple[int, int]] = {}
    for code, count in status.get("dropped", []):
        described = recording.channels[channel_of(code)]
        if described["kind"] != "think":
            events, failures = omitted.get(described["name"], (0, 0))
            omitted[described["name"]] = events + count, failures + count * (code & 1)
    going = [(*each, status["time"] - each[2], True, 1) for each in status.get("in_flight", [])]
    in_flight = tuple(
        Unfinished(name, user + first_user if user >= 0 else NO_USER, start + offset, age, run, sent, count)
        for name, user, start, age, sent, count in going + status.get("abandoned", [])
    )
    died = tuple(Death(user + first_user, time + offset, error, run) for user, time, error in status.get("died", []))
    return Facts(machine=recording.machine, omitted=omitted, in_flight=in_flight, died=died)


def _without_bad_readings(table: pd.DataFrame, facts: Facts) -> Batch:
    duration = table["duration"].to_numpy()
    bad = ~((duration >= 0) & np.isfinite(duration))
    if not bad.any():
        return Batch(table, facts)
    counts = table["name"][bad].value_counts(sort=False)
    findings = [catalogue.BAD_CLOCK(str(name), count=count) for name, count in counts.items() if count]
    return Batch(pd.DataFrame(table[~bad]).reset_index(drop=True), facts.with_findings(*findings))
