"""TicketLock raw records, from memory, a run folder or another machine, into events."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.events.batch import Batch
from timingkit.events.facts import Death, Evicted, Facts, Unfinished
from timingkit.events.generator_load import GeneratorLoad
from timingkit.events.table import KINDS
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding
from timingkit.model.labels import as_pairs, column_of
from timingkit.model.names import OVERFLOW_NAME, path_text
from timingkit.model.record import CODE_MASK, FIELDS, NO_USER, Snapshot, channel_of
from timingkit.storage.segment_reader import RECORD_DTYPE

_SINGLE_DIGITS = 7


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
    findings: list[Finding] = field(default_factory=list)
    complete_since: float | None = None

    @classmethod
    def of(cls, snapshot: Snapshot) -> Recording:
        batches = [np.frombuffer(chunk, RECORD_DTYPE) for chunk in snapshot.chunks]
        return cls(batches, snapshot.channels, snapshot.status, snapshot.machine, os.getpid())

    def __len__(self) -> int:
        return sum(len(batch["code"]) for batch in self.batches)


def ended_within(recording: Recording, since: float, until: float) -> Recording:
    if math.isinf(since) and math.isinf(until):
        return recording
    batches = []
    for batch in recording.batches:
        end = batch["start"] + recording.status.get("clock_offset", 0.0) + np.fmax(batch["duration"], 0)
        rows = np.flatnonzero((end >= since) & (end < until))
        batches.append(batch if len(rows) == len(end) else {name: batch[name][rows] for name in FIELDS})
    return dataclasses.replace(recording, batches=batches)


def decode(recordings: Sequence[Recording], findings: Sequence[Finding] = ()) -> Batch:
    runs = list(dict.fromkeys(recording.run for recording in recordings if recording.run))
    return Decoder(len(recordings) > 1, len(runs) > 1).decode(recordings, findings)


class Decoder:
    """Users are numbered within a process, so each process gets a range of its own. Its parts must come together."""

    def __init__(self, has_processes: bool, has_runs: bool) -> None:
        self._has_processes = has_processes
        self._has_runs = has_runs
        self._label = ""
        self._first_user = 0
        self._next_user = 0

    def decode(self, recordings: Sequence[Recording], findings: Sequence[Finding] = ()) -> Batch:
        def joined(name: str) -> NDArray[Any]:
            parts = [batch[name] for recording in recordings for batch in recording.batches]
            return np.concatenate(parts) if parts else np.empty(0, RECORD_DTYPE[name])

        start = joined("start")
        duration = joined("duration")
        channel = joined("code")
        user = joined("user")
        ok = (channel & 1) == 0
        channel &= CODE_MASK
        channel >>= 1
        sizes = [len(each) for each in recordings]
        statuses = list[Facts]()
        described = list[dict[str, Any]]()
        for recording, size, end in zip(recordings, sizes, itertools.accumulate(sizes), strict=True):
            rows = slice(end - size, end)
            numbers = sorted(recording.channels)
            if numbers and numbers[-1] >= len(numbers):
                channel[rows] = np.searchsorted(numbers, channel[rows])
            channel[rows] += len(described)
            described += [recording.channels[number] | {"run": recording.run} for number in numbers] if size else []
            statuses.append(self._with_users_numbered(recording, user[rows]))
            if offset := recording.status.get("clock_offset", 0.0):
                start[rows] += offset

        channels = _Channels(described, channel)
        columns = {
            "name": channels.texts(lambda each: each["name"]),
            "kind": channels.texts(lambda each: each["kind"], KINDS),
            "start": start,
            "duration": duration,
            "ok": ok,
            "user": pd.arrays.IntegerArray(user, user < 0),
            "tick": channels.numbers("tick"),
        }
        columns |= channels.details(joined)
        if self._has_processes:
            columns["process"] = np.repeat(np.array([each.process for each in recordings], np.int32), sizes)
        if self._has_runs or any(each.get("test") for each in channels.used):
            columns["run"] = channels.texts(self._run_of_channel)
        columns |= channels.labels()
        if (own := joined("own")).min(initial=1) < 1 or any(each.get("callers") for each in channels.used):
            columns["callers"] = channels.texts(lambda each: path_text(each.get("callers", ())))
            columns["self_time"] = duration * own
        facts = dataclasses.replace(Facts.merged(statuses or [Facts()]), source="timingkit", clocks=channels.clocks())
        facts = facts.with_findings(*findings, *_findings(channels.used, facts))
        return _without_bad_readings(pd.DataFrame(columns, copy=False), facts)

    def _run_of_channel(self, channel: dict[str, Any]) -> str | None:
        return _run_of(channel["run"], channel.get("test", 0)) if self._has_runs or channel.get("test") else None

    def _with_users_numbered(self, recording: Recording, user: NDArray[Any]) -> Facts:
        if not recording.label or recording.label != self._label:
            self._label = recording.label
            self._first_user = self._next_user
        facts = _facts_in_status(recording, self._first_user)
        if (last := int(user.max(initial=NO_USER))) >= 0:
            np.add(user, self._first_user, out=user, where=user >= 0)
        unrecorded = [each.user for each in facts.in_flight] + [each.user for each in facts.died]
        self._next_user = 1 + max([self._next_user - 1, self._first_user + last, *unrecorded])
        return facts


class _Channels:
    """Spreads what each channel says over its events."""

    def __init__(self, described: list[dict[str, Any]], channel: NDArray[Any]) -> None:
        self._channel = channel.astype(np.intp)
        self._is_used = is_used = np.bincount(self._channel, minlength=len(described)) > 0
        self._described = [entry if used else {} for entry, used in zip(described, is_used, strict=True)]
        self.used = list(filter(None, self._described))

    def texts(self, text_of: Callable[[dict[str, Any]], str | None], categories: Sequence[str] = ()) -> Any:
        texts = [text_of(each) if each else None for each in self._described]
        numbers = {text: n for n, text in enumerate(categories or dict.fromkeys(filter(None, texts)))}
        codes = np.array([numbers.get(text or "", -1) for text in texts], np.min_scalar_type(-2 - len(numbers)))
        return pd.Categorical.from_codes(self._spread(codes), pd.Index(list(numbers), dtype=str), validate=False)

    def numbers(self, key: str) -> NDArray[Any]:
        return self._spread(np.array([each.get(key) for each in self._described], dtype=float))

    def _spread(self, values: NDArray[Any]) -> NDArray[Any]:
        used = np.unique(values[self._is_used])
        return np.full(len(self._channel), used[0]) if len(used) == 1 else values.take(self._channel, mode="clip")

    def details(self, joined: Callable[[str], NDArray[Any]]) -> dict[str, Any]:
        columns = {}
        for name in sorted({each["detail"] for each in self.used if each.get("detail")}):
            has_it = np.array([each.get("detail") == name for each in self._described]).take(self._channel)
            columns[name] = np.full(len(has_it), np.nan)
            columns[name][has_it] = _as_typed(joined("detail")[has_it])
        if any(each.get("think_mean") is not None for each in self.used):
            columns["think_mean"] = self.numbers("think_mean")
        return columns

    def labels(self) -> dict[str, Any]:
        names = sorted({label for each in self.used for label in each.get("labels", ())})
        return {column_of(name): self.texts(functools.partial(_label, name)) for name in names}

    def clocks(self) -> dict[str, tuple[str, ...]]:
        clocks: dict[str, tuple[str, ...]] = {}
        for name, clock in dict.fromkeys(
            (each["name"], each["clock"]) for each in self.used if each["kind"] != "think"
        ):
            clocks[name] = (*clocks.get(name, ()), clock)
        return clocks


def _label(name: str, channel: dict[str, Any]) -> str | None:
    return channel.get("labels", {}).get(name)  # type: ignore[no-any-return]


def _as_typed(values: NDArray[Any]) -> NDArray[Any]:
    """In single precision, 0.1 would come back as 0.10000000149."""
    if values.dtype != np.float32:
        return values
    scale = 10.0 ** (_SINGLE_DIGITS - np.ceil(np.log10(np.fmax(values, np.float32(1e-12)), dtype=float)))
    return np.asarray(np.rint(values * scale) / scale)


def _findings(channels: Sequence[dict[str, Any]], facts: Facts) -> Iterator[Finding]:
    names = {each["name"] for each in channels} | set(facts.omitted)
    if any(each.get("test") for each in channels):
        yield catalogue.SEVERAL_TESTS()
    if OVERFLOW_NAME in names:
        yield catalogue.TOO_MANY_NAMES(OVERFLOW_NAME)
    elif any(OVERFLOW_NAME in each.get("callers", ()) for each in channels):
        yield catalogue.TOO_MANY_CALLERS()
    if any(OVERFLOW_NAME in each.get("labels", {}).values() for each in channels):
        yield catalogue.TOO_MANY_LABELS()


def _run_of(run: str | None, test: int = 0) -> str | None:
    """Each later load test on one collector is a run of its own."""
    return f"{run or ''} test {test + 1}".strip() if test else run


def _facts_in_status(recording: Recording, first_user: int) -> Facts:
    """What the records cannot show, with users numbered from `first_user`."""
    status = recording.status
    offset = recording.status.get("clock_offset", 0.0)
    run = recording.run or None
    evicted = [
        Evicted(
            each["name"],
            as_pairs(each.get("labels", {}).items()),
            path_text(each.get("callers", ())),
            bool(code & 1),
            *sums,
        )
        for code, *sums in status.get("dropped", [])
        if (each := recording.channels[channel_of(code)])["kind"] != "think"
    ]
    going = [(*each[:3], status["time"] - each[2], True, 1, *each[3:]) for each in status.get("in_flight", [])]
    in_flight = tuple(
        Unfinished(
            name,
            user + first_user if user >= 0 else NO_USER,
            start + offset,
            age,
            _run_of(run, *more[1:]),
            sent,
            count,
            as_pairs(*more[:1]),
        )
        for name, user, start, age, sent, count, *more in going + status.get("abandoned", [])
    )
    died = tuple(
        Death(user + first_user, time + offset, error, _run_of(run, *more))
        for user, time, error, *more in status.get("died", [])
    )
    return Facts(
        machine=recording.machine,
        findings=tuple(recording.findings),
        in_flight=in_flight,
        died=died,
        generator_loads=tuple(GeneratorLoad(start + offset, *rest) for start, *rest in status.get("strained", [])),
        complete_since=recording.complete_since,
    ).with_evicted(evicted)


def _without_bad_readings(table: pd.DataFrame, facts: Facts) -> Batch:
    duration = table["duration"].to_numpy()
    if duration.min(initial=0) >= 0 and duration.max(initial=0) < np.inf:
        return Batch(table, facts)
    bad = ~((duration >= 0) & np.isfinite(duration))
    counts = table["name"][bad].value_counts(sort=False)
    findings = [catalogue.BAD_CLOCK(str(name), count=count) for name, count in counts.items() if count]
    return Batch(pd.DataFrame(table[~bad]).reset_index(drop=True), facts.with_findings(*findings))
