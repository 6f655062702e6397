"""Puts workers' batches together on one clock, and notices what did not arrive."""

from __future__ import annotations

import array
import json
import logging
import math
from typing import Any

import numpy as np

from timingkit.estimators.checks import Floats
from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.effects import NOTABLE_LOSS
from timingkit.model.finding import Finding
from timingkit.recording.clocks import epoch_now
from timingkit.storage import run_identity
from timingkit.storage.decoding import Recording, decode
from timingkit.storage.reader import read_recordings
from timingkit.storage.writer import RECORD_DTYPE, RunWriter


class _Sender:
    def __init__(self, header: dict[str, Any], writer: RunWriter | None) -> None:
        self.held = Recording(machine=header["machine"], process=header["pid"], status={"clock_offset": math.inf})
        self.writer, self.timed, self.untimed = writer, 0, 0
        self.numbers: set[int] = set()


class Gatherer:
    """With a folder, records go there and not to memory."""

    def __init__(self, folder: str | None, keep_durations: bool = False) -> None:
        self._folder, self._run = folder, run_identity.found_run(folder) if folder else ""
        self._senders: dict[str, _Sender] = {}
        self._durations = array.array("d") if keep_durations else None

    @property
    def count(self) -> int:
        return len(self._durations or ())

    @property
    def durations(self) -> Floats:
        return np.array(self._durations or (), float)

    def receive(self, batch: dict[str, Any]) -> None:
        arrived, header = epoch_now(), json.loads(batch["header"])
        if header["sender"] not in self._senders:
            writer = (
                RunWriter(self._folder, self._run, header["machine"], header["pid"], arrived) if self._folder else None
            )
            self._senders[header["sender"]] = _Sender(header, writer)
        sender = self._senders[header["sender"]]
        if header["number"] in sender.numbers:
            return
        sender.numbers.add(header["number"])
        held, sender.untimed = sender.held, header["untimed"]
        # The quickest message shows the clocks' difference, to within its own time on the network.
        offset = min(held.status["clock_offset"], arrived - header["status"]["time"])
        held.status = header["status"] | {"clock_offset": offset}
        new = {
            int(number): channel for number, channel in header["channels"].items() if int(number) not in held.channels
        }
        held.channels |= new
        records = np.frombuffer(batch["records"], RECORD_DTYPE)
        requests = [number for number, channel in held.channels.items() if channel["kind"] == "request"]
        durations = records["duration"][np.isin(records["code"] >> 1, requests)]
        sender.timed += len(durations)
        if self._durations is not None:
            self._durations.frombytes(durations.tobytes())
        if sender.writer and not held.batches:
            try:
                return sender.writer.append([batch["records"]], new, held.status)
            except OSError as error:
                logging.getLogger("timingkit").warning(
                    "timingkit cannot write to %s: %s. Later events are in the report only.",
                    self._folder,
                    error.strerror,
                )
        held.batches.append(records)
        if sender.writer:
            sender.writer.mark_unsaved(len(held))

    def events(self) -> Batch:
        saved = {each.label: each for each in read_recordings(self._folder, self._run)[0]} if self._folder else {}
        recordings, findings = [], []
        for sender in self._senders.values():
            held, earlier = sender.held, saved.get(sender.writer.name) if sender.writer else None
            batches = [*(earlier.batches if earlier else ()), *held.batches]
            recordings.append(Recording(batches, held.channels, held.status, held.machine, held.process))
            findings += _losses(sender)
        return decode(recordings, findings)


def _losses(sender: _Sender) -> list[Finding]:
    findings, process = [], sender.held.process
    if not sender.held.status["closed"]:
        findings.append(catalogue.LOST_WORKER(process=process))
    if missing := max(sender.numbers) + 1 - len(sender.numbers):
        findings.append(catalogue.LOST_ON_NETWORK(process=process, count=missing))
    if sender.untimed:
        are_many = sender.untimed >= NOTABLE_LOSS * (sender.untimed + sender.timed)
        findings.append(
            (catalogue.MANY_UNTIMED_REQUESTS if are_many else catalogue.UNTIMED_REQUESTS)(count=sender.untimed)
        )
    if sender.writer and len(sender.held):
        findings.append(catalogue.UNSAVED_EVENTS(count=len(sender.held), cause="it is full or not writable"))
    return findings
