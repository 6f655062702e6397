"""Puts workers' batches together on one clock, and notices what did not arrive."""

from __future__ import annotations

import array
import json
import logging
import math
from typing import Any

import numpy as np
import pandas as pd

from timingkit._finding import Finding
from timingkit._words import count_of
from timingkit.estimators.checks import Floats
from timingkit.events.records import Recording, to_table
from timingkit.events.run_reader import read_recordings
from timingkit.events.run_writer import RECORD_DTYPE, RunWriter
from timingkit.recording import run_identity
from timingkit.recording.clocks import epoch_now


class _Sender:
    def __init__(self, header: dict[str, Any], writer: RunWriter | None) -> None:
        self.held = Recording(machine=header["machine"], process=header["pid"], status={"clock_offset": math.inf})
        self.writer, self.untimed = writer, 0
        self.numbers: set[int] = set()


class Gatherer:
    """With a folder, records go there and not to memory."""

    def __init__(self, folder: str | None, keep_durations: bool = False) -> None:
        self._folder, self._run = folder, run_identity.found_run(folder) if folder else ""
        self._senders: dict[str, _Sender] = {}
        self._durations = array.array("d") if keep_durations else None

    @property
    def durations(self) -> Floats:
        return np.array(self._durations or (), float)

    def receive(self, batch: dict[str, Any]) -> None:
        arrived, header = epoch_now(), json.loads(batch["header"])
        if header["sender"] not in self._senders:
            writer = RunWriter(self._folder, self._run, header["machine"], header["pid"]) if self._folder else None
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
        if self._durations is not None:
            requests = [number for number, channel in held.channels.items() if channel["kind"] == "request"]
            self._durations.frombytes(records["duration"][np.isin(records["code"] >> 1, requests)].tobytes())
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

    def table(self) -> pd.DataFrame:
        saved = {each.label: each for each in read_recordings(self._folder, self._run)[0]} if self._folder else {}
        recordings, findings = [], []
        for sender in self._senders.values():
            held, earlier = sender.held, saved.get(sender.writer.name) if sender.writer else None
            batches = [*(earlier.batches if earlier else ()), *held.batches]
            recordings.append(Recording(batches, held.channels, held.status, held.machine, held.process))
            findings += _losses(sender)
        return to_table(recordings, findings)


def _losses(sender: _Sender) -> list[Finding]:
    findings, worker = [], f"The worker with process id {sender.held.process}"
    if not sender.held.status["closed"]:
        message = f"{worker} was lost before the end. Its last events are missing, and the load was lower after that."
        findings.append(Finding("lost_worker", "problem", message, "See that worker's log, and run the test again."))
    if missing := max(sender.numbers) + 1 - len(sender.numbers):
        message = f"{worker} sent {missing:,} of its batches of events in vain: they never arrived."
        findings.append(Finding("lost_events", "problem", message, "Check the network to the master, and run again."))
    if sender.untimed:
        message = f"{count_of(sender.untimed, 'request')} came with no response time, and cannot be counted."
        findings.append(Finding("missing_durations", "warning", message, "Pass response_time when firing the event."))
    if sender.writer and len(sender.held):
        findings.append(sender.held.unsaved_note("it is full or not writable"))
    return findings
