"""Turns raw records, from memory, a run folder or another machine, into events."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.events.batch import Batch
from timingkit.events.facts import Cost, Death, Evicted, Facts, Pause, Unfinished
from timingkit.events.generator_load import GeneratorLoad
from timingkit.events.table import KINDS, LINK_COLUMNS
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model.labels import as_pairs, column_of
from timingkit.model.names import OVERFLOW_NAME, path_text
from timingkit.model.record import CODE_MASK, FIELDS, LINK_BITS, NO_USER, Snapshot, channel_of
from timingkit.storage.segment_reader import RECORD_DTYPE

_CALL_NUMBERS = 10**9  # This is more than a process has, and keeps the numbers easy to read.
_FLOAT32_DIGITS = 7  # This many significant digits survive single precision.
_LEAST_ROUNDED = np.float32(1e-12)  # A smaller value is rounded as this is, since 0 has no logarithm.


@dataclass(eq=False)
class Recording:
    """One process's records. A batch is anything that gives an array for each of a record's fields."""

    batches: list[Any] = field(default_factory=list)
    channels: dict[int, dict[str, Any]] = field(default_factory=dict)
    status: dict[str, Any] = field(default_factory=dict)
    machine: dict[str, Any] = field(default_factory=dict)
    process: int = 0
    instance: str = ""
    """This tells processes apart, which their ids do not, between hosts or containers. Older files lack it."""
    label: str = ""
    """The name of its journal or file, which all the parts of one process's records share."""
    run: str = ""
    began: float = 0.0
    launch: str = ""
    """What the runs that reset() separates have in common."""
    findings: list[CodedFinding] = field(default_factory=list)
    complete_since: float | None = None
    """The time before which events were deleted on purpose, if any were."""

    @classmethod
    def of(cls, snapshot: Snapshot) -> Recording:
        return cls(
            batches=[np.frombuffer(chunk, RECORD_DTYPE) for chunk in snapshot.chunks],
            channels=snapshot.channels,
            status=snapshot.status,
            machine=snapshot.machine,
            process=os.getpid(),
        )

    @property
    def clock_offset(self) -> float:
        """Seconds to add to its times, which may have been read on another machine."""
        offset: float = self.status.get("clock_offset", 0.0)
        return offset

    def __len__(self) -> int:
        return sum(len(batch["code"]) for batch in self.batches)


def is_all_time(since: float, until: float) -> bool:
    return math.isinf(since) and math.isinf(until)


def ended_within(recording: Recording, since: float, until: float) -> Recording:
    """Keep only the events that ended between these times."""
    if is_all_time(since, until):
        return recording
    batches = []
    for batch in recording.batches:
        end = batch["start"] + recording.clock_offset + np.fmax(batch["duration"], 0)
        rows = np.flatnonzero((end >= since) & (end < until))
        if len(rows) == len(end):
            batches.append(batch)
        else:
            batches.append(_only(batch, rows))
    return dataclasses.replace(recording, batches=batches)


def _only(batch: Any, rows: NDArray[Any]) -> dict[str, NDArray[Any]]:
    return {name: batch[name][rows] for name in FIELDS}


def _with_sums_set_apart(recording: Recording) -> Recording:
    """The records of a summed channel each stand for many calls, which are counted as evicted ones are."""
    summed = [number for number, channel in recording.channels.items() if channel.get("summed")]
    if not summed:
        return recording
    batches = []
    dropped = list(recording.status.get("dropped", []))
    for batch in recording.batches:
        is_a_sum = np.isin(channel_of(batch["code"]), summed)
        batches.append(_only(batch, np.flatnonzero(~is_a_sum)))
        sums = _only(batch, np.flatnonzero(is_a_sum))
        for code in np.unique(sums["code"]).tolist():
            own = _only(sums, np.flatnonzero(sums["code"] == code))
            times = own["duration"].sum(), own["duration"] @ own["own"], own["detail"].max()
            dropped.append((code, int(own["user"].sum()), *map(float, times)))
    names = {recording.channels[channel_of(code)]["name"] for code, *_ in dropped if channel_of(code) in summed}
    findings = [*recording.findings, *map(catalogue.SUMMED_CALLS, sorted(names))]
    status = recording.status | {"dropped": dropped}
    return dataclasses.replace(recording, batches=batches, status=status, findings=findings)


def decode(recordings: Sequence[Recording], findings: Sequence[CodedFinding] = ()) -> Batch:
    runs = {recording.run for recording in recordings if recording.run}
    decoder = Decoder(has_processes=len(recordings) > 1, has_runs=len(runs) > 1)
    return decoder.decode(recordings, findings)


class Decoder:
    """Decodes a stream of recordings, some at a time.

    Users and calls are numbered within a process, so each is given a range of its own. Its parts must come together.
    """

    def __init__(self, *, has_processes: bool, has_runs: bool) -> None:
        self._has_processes = has_processes
        self._has_runs = has_runs
        self._label = ""
        self._first_user = 0
        self._next_user = 0
        self._first_call_number = -_CALL_NUMBERS

    def decode(self, recordings: Sequence[Recording], findings: Sequence[CodedFinding] = ()) -> Batch:
        recordings = list(map(_with_sums_set_apart, recordings))
        start = _concatenate_field(recordings, "start")
        duration = _concatenate_field(recordings, "duration")
        user = _concatenate_field(recordings, "user")
        link_in_user = _take_links(user)
        # The codes become channel numbers in place, which is `channel_of` without its copies.
        channel = _concatenate_field(recordings, "code")
        ok = (channel & 1) == 0
        channel &= CODE_MASK
        channel >>= 1

        # Each recording has its own channel numbers, user numbers and clock. These are made common to all.
        sizes = [len(recording) for recording in recordings]
        facts_of_each: list[Facts] = []
        described: list[dict[str, Any]] = []
        first_numbers = []
        first_row = 0
        for recording, size in zip(recordings, sizes, strict=True):
            rows = slice(first_row, first_row + size)
            first_row += size
            if size:
                described += _renumber_channels(recording, channel[rows], first=len(described))
            facts_of_each.append(self._renumber_users(recording, user[rows]))
            first_numbers.append(self._first_call_number)
            if recording.clock_offset:
                start[rows] += recording.clock_offset

        channels = _ChannelColumns(described, channel)
        columns = {
            "name": channels.texts(lambda each: each["name"]),
            "kind": channels.texts(lambda each: each["kind"], KINDS),
            "start": start,
            "duration": duration,
            "ok": ok,
            "user": pd.arrays.IntegerArray(user, user < 0),
            "tick": channels.numbers("tick"),
        }
        columns |= channels.details(recordings)
        if self._has_processes:
            processes = np.array([recording.process for recording in recordings], np.int32)
            columns["process"] = np.repeat(processes, sizes)
        if self._has_runs or channels.any_has("test"):
            columns["run"] = channels.texts(self._run_of_channel)
        columns |= channels.labels()
        own_share = _concatenate_field(recordings, "own")
        if own_share.min(initial=1) < 1 or channels.any_has("callers"):
            columns["callers"] = channels.texts(_callers_text)
            columns["self_time"] = duration * own_share
        if link_in_user is not None or (channels.any_has("callers") and user.max(initial=NO_USER) >= 0):
            columns |= _links(link_in_user, _concatenate_field(recordings, "detail"), np.repeat(first_numbers, sizes))

        facts = Facts.merged(facts_of_each or [Facts()])
        facts = dataclasses.replace(facts, source="timingkit", clocks=channels.clocks(), costs=channels.costs())
        facts = facts.with_findings(*findings, *_findings_about_channels(channels, facts))
        return _without_bad_readings(pd.DataFrame(columns, copy=False), facts)

    def _run_of_channel(self, channel: dict[str, Any]) -> str | None:
        test = channel.get("test", 0)
        if not self._has_runs and not test:
            return None
        return _run_of(channel["run"], test)

    def _renumber_users(self, recording: Recording, user: NDArray[Any]) -> Facts:
        """Move `user` into this process's range, in place. Give the recording's facts, with users numbered alike."""
        is_new_process = not recording.label or recording.label != self._label
        if is_new_process:
            self._label = recording.label
            self._first_user = self._next_user
            self._first_call_number += _CALL_NUMBERS
        facts = _facts_in_status(recording, self._first_user)
        highest = int(user.max(initial=NO_USER))
        if highest >= 0:
            np.add(user, self._first_user, out=user, where=user >= 0)
        taken = [self._first_user + highest]
        taken += [request.user for request in facts.in_flight]
        taken += [death.user for death in facts.died]
        self._next_user = max(self._next_user, max(taken) + 1)
        return facts


def _concatenate_field(recordings: Sequence[Recording], name: str) -> NDArray[Any]:
    """Give one field of all the records, in a new array."""
    parts = [batch[name] for recording in recordings for batch in recording.batches]
    return np.concatenate(parts) if parts else np.empty(0, RECORD_DTYPE[name])


def _take_links(user: NDArray[Any]) -> NDArray[Any] | None:
    """Give the links that stand in for users, if there are any, and leave no user in their place."""
    if user.min(initial=NO_USER) == NO_USER:
        return None
    links = np.where(user < NO_USER, -user, 0)
    np.maximum(user, NO_USER, out=user)
    return links


def _links(in_user: NDArray[Any] | None, detail: NDArray[Any], first_numbers: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Make the columns of each call's own number and of its caller's."""
    own, callers = numbers = np.full((2, len(detail)), np.nan)
    in_detail = np.where(detail < 0, detail.astype(np.float32).view(np.uint32) - np.uint32(LINK_BITS), 0)
    for links in (each for each in (in_user, in_detail) if each is not None):
        rows = np.flatnonzero(links)
        numbers[1 - (links[rows] & 1), rows] = (links[rows] >> 1) + first_numbers[rows]
    return {} if np.isnan(numbers).all() else dict(zip(LINK_COLUMNS, (own, callers), strict=True))


def _renumber_channels(recording: Recording, channel: NDArray[Any], first: int) -> list[dict[str, Any]]:
    """Number `channel` without gaps from `first`, in place. Give the channels' descriptions in that order."""
    numbers = sorted(recording.channels)
    has_gaps = bool(numbers) and numbers[-1] >= len(numbers)
    if has_gaps:
        channel[:] = np.searchsorted(numbers, channel)
    channel += first
    return [recording.channels[number] | {"run": recording.run} for number in numbers]


class _ChannelColumns:
    """Makes columns by spreading what each channel says over its events."""

    def __init__(self, described: list[dict[str, Any]], channel: NDArray[Any]) -> None:
        self._channel = channel.astype(np.intp)
        self._is_used = np.bincount(self._channel, minlength=len(described)) > 0
        self._described = [each if is_used else {} for each, is_used in zip(described, self._is_used, strict=True)]
        self.used = [each for each in self._described if each]
        """The descriptions of the channels that have any event."""

    def any_has(self, key: str) -> bool:
        return any(each.get(key) for each in self.used)

    def texts(self, text_of: Callable[[dict[str, Any]], str | None], categories: Sequence[str] = ()) -> Any:
        """Make a categorical column. Its categories are those given, or else the texts in order of appearance."""
        texts = [text_of(each) if each else None for each in self._described]
        if not categories:
            categories = list(dict.fromkeys(filter(None, texts)))
        numbers = {text: number for number, text in enumerate(categories)}
        smallest_signed_type = np.min_scalar_type(-2 - len(numbers))
        codes = np.array([numbers.get(text or "", -1) for text in texts], smallest_signed_type)
        return pd.Categorical.from_codes(self._spread(codes), pd.Index(list(numbers), dtype=str), validate=False)

    def numbers(self, key: str) -> NDArray[Any]:
        return self._spread(np.array([each.get(key) for each in self._described], dtype=float))

    def _spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Turn a value for each channel into a value for each event."""
        distinct = np.unique(values[self._is_used])
        if len(distinct) == 1:
            return np.full(len(self._channel), distinct[0])
        return values.take(self._channel, mode="clip")

    def details(self, recordings: Sequence[Recording]) -> dict[str, Any]:
        """Make the optional columns. Each record's `detail` goes into the one that its channel names."""
        columns = {}
        for name in sorted({each["detail"] for each in self.used if each.get("detail")}):
            channel_has_it = np.array([each.get("detail") == name for each in self._described])
            event_has_it = channel_has_it.take(self._channel)
            column = np.full(len(event_has_it), np.nan)
            detail = _concatenate_field(recordings, "detail")
            event_has_it &= detail >= 0  # A negative one is a link.
            column[event_has_it] = _without_float32_noise(detail[event_has_it])
            columns[name] = column
        if any(each.get("think_mean") is not None for each in self.used):
            columns["think_mean"] = self.numbers("think_mean")
        return columns

    def labels(self) -> dict[str, Any]:
        names = sorted({label for each in self.used for label in each.get("labels", ())})
        return {column_of(name): self.texts(functools.partial(_label_value, name)) for name in names}

    def costs(self) -> dict[str, Cost]:
        return {each["name"]: Cost(*each["cost"]) for each in self.used if each.get("cost")}

    def clocks(self) -> dict[str, tuple[str, ...]]:
        """Give the clocks that each operation was timed on."""
        pairs = [(each["name"], each["clock"]) for each in self.used if each["kind"] != "think"]
        clocks: dict[str, tuple[str, ...]] = {}
        for name, clock in dict.fromkeys(pairs):
            clocks[name] = (*clocks.get(name, ()), clock)
        return clocks


def _label_value(name: str, channel: dict[str, Any]) -> str | None:
    labels: dict[str, str] = channel.get("labels", {})
    return labels.get(name)


def _callers_text(channel: dict[str, Any]) -> str:
    return path_text(channel.get("callers", ()))


def _without_float32_noise(values: NDArray[Any]) -> NDArray[Any]:
    """Round to the digits that single precision holds, or 0.1 would come back as 0.10000000149."""
    if values.dtype != np.float32:
        return values
    whole_digits = np.ceil(np.log10(np.fmax(values, _LEAST_ROUNDED), dtype=float))
    scale = 10.0 ** (_FLOAT32_DIGITS - whole_digits)
    return np.asarray(np.rint(values * scale) / scale)


def _findings_about_channels(channels: _ChannelColumns, facts: Facts) -> Iterator[CodedFinding]:
    names = {each["name"] for each in channels.used} | set(facts.omitted)
    if channels.any_has("test"):
        yield catalogue.SEVERAL_TESTS()
    if OVERFLOW_NAME in names:
        yield catalogue.TOO_MANY_NAMES(OVERFLOW_NAME)
    elif any(OVERFLOW_NAME in each.get("callers", ()) for each in channels.used):
        yield catalogue.TOO_MANY_CALLERS()
    for name in dict.fromkeys(each["name"] for each in channels.used if each.get("unawaited")):
        yield catalogue.UNAWAITED(name)
    if any(OVERFLOW_NAME in each.get("labels", {}).values() for each in channels.used):
        yield catalogue.TOO_MANY_LABELS()


def _run_of(run: str | None, test: int = 0) -> str | None:
    """Each later load test on one collector is a run of its own."""
    if not test:
        return run
    return f"{run or ''} test {test + 1}".strip()


def _facts_in_status(recording: Recording, first_user: int) -> Facts:
    """Give what the records cannot show, with users numbered from `first_user`."""
    pauses = recording.status.get("pauses", [])
    saved_loads = recording.status.get("strained", [])
    facts = Facts(
        machine=recording.machine,
        findings=tuple(recording.findings),
        in_flight=tuple(_unfinished_requests(recording, first_user)),
        died=tuple(_deaths(recording, first_user)),
        generator_loads=tuple(GeneratorLoad(start + recording.clock_offset, *rest) for start, *rest in saved_loads),
        complete_since=recording.complete_since,
        delays={path_text(path): seconds for path, seconds in recording.status.get("delays", [])},
        pauses=tuple(Pause(recording.process, start + recording.clock_offset, seconds) for start, seconds in pauses),
    )
    return facts.with_evicted(list(_evicted_events(recording)))


def _evicted_events(recording: Recording) -> Iterator[Evicted]:
    for code, *sums in recording.status.get("dropped", []):
        channel = recording.channels[channel_of(code)]
        if channel["kind"] != "think":
            labels = as_pairs(channel.get("labels", {}).items())
            failed = bool(code & 1)
            yield Evicted(channel["name"], labels, _callers_text(channel), failed, *sums)


def _unfinished_requests(recording: Recording, first_user: int) -> Iterator[Unfinished]:
    """Give the requests in flight, and then the abandoned. Earlier releases saved no labels and no test with them."""
    status = recording.status
    entries: list[Any] = []
    for name, user, start, *optional in status.get("in_flight", []):
        age = status["time"] - start
        entries.append((name, user, start, age, True, 1, *optional))  # It is laid out as one sent and abandoned.
    entries += status.get("abandoned", [])
    for name, user, start, age, sent, count, *optional in entries:
        labels = optional[0] if optional else ()
        test = optional[1] if len(optional) > 1 else 0
        yield Unfinished(
            name=name,
            user=user + first_user if user >= 0 else NO_USER,
            start=start + recording.clock_offset,
            age=age,
            run=_run_of(recording.run or None, test),
            sent=sent,
            requests=count,
            labels=as_pairs(labels),
        )


def _deaths(recording: Recording, first_user: int) -> Iterator[Death]:
    for user, time, error, *optional in recording.status.get("died", []):
        test = optional[0] if optional else 0  # Earlier releases did not save it.
        run = _run_of(recording.run or None, test)
        yield Death(user=user + first_user, time=time + recording.clock_offset, error=error, run=run)


def _without_bad_readings(table: pd.DataFrame, facts: Facts) -> Batch:
    """Take out the events whose duration is negative or not finite, and count them in findings."""
    duration = table["duration"].to_numpy()
    if duration.min(initial=0) >= 0 and duration.max(initial=0) < np.inf:
        return Batch(table, facts)
    bad = ~((duration >= 0) & np.isfinite(duration))
    counts = table["name"][bad].value_counts(sort=False)
    findings = [catalogue.BAD_CLOCK(str(name), count=count) for name, count in counts.items() if count]
    return Batch(pd.DataFrame(table[~bad]).reset_index(drop=True), facts.with_findings(*findings))
