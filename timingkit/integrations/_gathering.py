"""Puts workers' batches together on one clock, and notices what did not arrive."""

from __future__ import annotations

import array
import json
import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from timingkit.estimators.checks import Floats
from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.findings.effects import NOTABLE_LOSS
from timingkit.findings.finding import Finding
from timingkit.model.record import LAST_BYTES, OPENED, WITHDRAWN, channel_of, count_events, marker
from timingkit.recording import engine
from timingkit.recording.clocks import epoch_now
from timingkit.storage import run_identity
from timingkit.storage.decoding import Recording, decode
from timingkit.storage.journal import Journal, Origin
from timingkit.storage.reader import read_recordings
from timingkit.storage.retention import keep_in_environment, parse_keep
from timingkit.storage.segment_reader import RECORD_DTYPE, events_among


class _Sender:
    """What one worker has sent. `queue` has the records that are not on disk."""

    def __init__(self, header: dict[str, Any]) -> None:
        self.machine = header["machine"]
        self.process = header["pid"]
        self.channels: dict[int, dict[str, Any]] = {}
        self.status: dict[str, Any] = {
            "clock_offset": math.inf,
            "in_flight": [],
            "died": [],
            "abandoned": [],
            "strained": [],
        }
        self.numbers: set[int] = set()
        self.queue = bytearray()
        self.timed = 0
        self.untimed = 0
        self.journal: Journal | None = None
        self.recent: list[Any] = []
        self.failure: str | None = None

    def begin_journal(self, run: run_identity.Run) -> None:
        about = {"launch": run.launch, "pid": self.process, "machine": self.machine}
        origin = Origin(
            self._now,
            self.channels.__getitem__,
            lambda: self._markers(OPENED, self.status["in_flight"]),
            engine.range_of_ends,
        )
        self.journal = Journal(run.folder, run.name, about, origin, parse_keep(keep_in_environment()), may_map=False)

    def _now(self) -> float:
        """On the worker's clock, as its records are."""
        return epoch_now() - float(self.status["clock_offset"])

    def _markers(self, kind: int, requests: Any) -> bytes:
        codes = {each["name"]: 2 * number for number, each in self.channels.items() if each["kind"] == "request"}
        return b"".join(marker(kind, codes[name], user, start) for name, user, start, *_ in requests)

    def save(self, earlier: dict[str, Any]) -> None:
        """Write the queue, and how the status differs from an `earlier` one."""
        if not (journal := self.journal):
            return
        before = earlier["in_flight"]
        after = self.status["in_flight"]
        self.queue += self._markers(WITHDRAWN, _added(after, before)) + self._markers(OPENED, _added(before, after))
        news = {key: _added(earlier[key], self.status[key]) for key in ("died", "abandoned")}
        news["strained"] = self.status["strained"][len(earlier["strained"]) :]
        journal.notes.append(news | {"dropped": self.status["dropped"]})
        journal.clock_offset = self.status["clock_offset"]
        try:
            journal.check()
            journal.write(self.queue)
        except OSError as error:
            if not self.failure:
                logging.getLogger("timingkit").warning(
                    "timingkit cannot write to %s: %s. Until it can, events are in the report only.",
                    error.filename or "the run folder",
                    error.strerror,
                )
            self.failure = error.strerror
        journal.count_unsaved(count_events(self.queue[LAST_BYTES]))


def _added(before: list[list[Any]], after: list[list[Any]]) -> list[list[Any]]:
    known = set(map(repr, before))
    return [each for each in after if repr(each) not in known]


class Gatherer:
    """With a folder, records go there and not to memory."""

    def __init__(self, folder: str | None, keep_durations: bool = False, ignored_senders: Iterable[str] = ()) -> None:
        self._ignored_senders = frozenset(ignored_senders)
        self._run = run_identity.found_run(run_identity.absolute_folder(folder)) if folder else None
        self._senders: dict[str, _Sender] = {}
        self._durations = array.array("d") if keep_durations else None
        self._since = -math.inf
        self._keeps_recent = False

    @property
    def senders(self) -> set[str]:
        return set(self._senders)

    @property
    def count(self) -> int:
        return len(self._durations or ())

    @property
    def durations(self) -> Floats:
        return np.array(self._durations or (), float)

    @property
    def is_complete(self) -> bool:
        return all(sender.status["closed"] for sender in self._senders.values())

    def reset(self, has_all: bool) -> None:
        """Leave out what has ended so far, which unless `has_all` may yet arrive. On disk it is an earlier run."""
        self._since = -math.inf if has_all else epoch_now()
        if self._durations:
            del self._durations[:]
        if self._run:
            self._run.reset(epoch_now())
        for sender in self._senders.values():
            sender.queue.clear()
            sender.timed = 0
            if self._run:
                sender.begin_journal(self._run)

    def receive(self, batch: dict[str, Any]) -> None:
        arrived = epoch_now()
        header = json.loads(batch["header"])
        if header["sender"] in self._ignored_senders:
            return
        if header["sender"] not in self._senders:
            self._senders[header["sender"]] = _Sender(header)
        sender = self._senders[header["sender"]]
        if header["number"] in sender.numbers:
            return
        sender.numbers.add(header["number"])
        earlier = sender.status
        sender.untimed = header["untimed"]
        # The quickest message shows the clocks' difference, to within its own time on the network.
        offset = min(earlier["clock_offset"], arrived - header["status"]["time"])
        latest = earlier["strained"][-1][0] if earlier["strained"] else -math.inf
        strained = earlier["strained"] + [each for each in header["status"]["strained"] if each[0] > latest]
        sender.status = header["status"] | {"clock_offset": offset, "strained": strained}
        sender.channels.update({int(number): channel for number, channel in header["channels"].items()})
        records = np.frombuffer(batch["records"], RECORD_DTYPE)
        if earlier.get("time", -math.inf) + offset < self._since:
            records = records[records["start"] + records["duration"] + offset >= self._since]
        requests = [number for number, channel in sender.channels.items() if channel["kind"] == "request"]
        durations = records["duration"][np.isin(channel_of(records["code"]), requests)]
        sender.timed += len(durations)
        if self._durations is not None:
            self._durations.frombytes(durations.tobytes())
        sender.queue += records.tobytes()
        sender.recent += [records] if self._keeps_recent else []
        if self._run and not sender.journal:
            sender.begin_journal(self._run)
        sender.save(earlier)

    def begin_recent(self) -> None:
        self._keeps_recent = True
        for sender in self._senders.values():
            sender.recent = []

    def recent(self, batches: int | None = None) -> Batch:
        """The events since `begin_recent`, or those of each worker's last few batches."""
        return decode(
            [
                Recording(each.recent[-(batches or 0) :], each.channels, each.status, each.machine, each.process)
                for each in self._senders.values()
            ]
        )

    def losses(self) -> list[Finding]:
        return [finding for sender in self._senders.values() for finding in _losses(sender, 0)]

    def events(self) -> Batch:
        saved, losses = read_recordings(self._run.folder, self._run.name) if self._run else ([], [])
        batches = {each.label: each.batches for each in saved}
        recordings = []
        findings = [] if any(sender.queue for sender in self._senders.values()) else losses
        for sender in self._senders.values():
            held = events_among(np.frombuffer(bytes(sender.queue), RECORD_DTYPE))
            earlier = batches.get(sender.journal.name, []) if sender.journal else []
            recordings.append(
                Recording([*earlier, held], sender.channels, sender.status, sender.machine, sender.process)
            )
            findings += _losses(sender, len(held))
        return decode(recordings, findings)


def _losses(sender: _Sender, held: int) -> list[Finding]:
    findings = []
    process = sender.process
    if not sender.status["closed"]:
        findings.append(catalogue.LOST_WORKER(process=process))
    if missing := max(sender.numbers) + 1 - len(sender.numbers):
        findings.append(catalogue.LOST_ON_NETWORK(process=process, count=missing))
    if sender.untimed:
        are_many = sender.untimed >= NOTABLE_LOSS * (sender.untimed + sender.timed)
        findings.append(
            (catalogue.MANY_UNTIMED_REQUESTS if are_many else catalogue.UNTIMED_REQUESTS)(count=sender.untimed)
        )
    if sender.journal and held:
        findings.append(catalogue.UNSAVED_EVENTS(count=held, cause=sender.failure))
    return findings
