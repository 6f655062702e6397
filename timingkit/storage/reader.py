"""Reads a run folder: every complete batch of every process, with a finding for whatever is missing."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.errors import InputError
from timingkit.model.finding import Finding
from timingkit.model.record import FIELDS, Snapshot
from timingkit.storage.decoding import Recording, decode
from timingkit.storage.writer import FORMAT_VERSION, METADATA_KEY, SUFFIX, UNSAVED_MARK

_DAMAGE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError)


class Loss(NamedTuple):
    """Something missing from one run's files."""

    run: str
    finding: Finding


def read_run_folder(path: str | os.PathLike[str], run: str | None = None) -> Batch:
    """All the runs in a folder (or one of its files), or only the one named; "latest" is the newest."""
    recordings, losses = read_recordings(path)
    if not recordings and not losses:
        raise InputError(
            f"{path} holds no timingkit run (no {SUFFIX} file). If it holds another tool's results, name the files. "
            "If it was a collector's path, nothing was recorded."
        )
    recordings.sort(key=lambda recording: recording.began)
    joined = _simultaneous_runs(recordings) if run in (None, "latest") else {}
    for recording in recordings:
        recording.run = joined.get(recording.run, recording.run)
    runs = list(dict.fromkeys(recording.run for recording in recordings))
    findings = []
    if run is not None:
        known = list(dict.fromkeys(runs + [joined.get(loss.run, loss.run) for loss in losses]))
        chosen = (runs or known)[-1] if run == "latest" else run
        if chosen not in known:
            raise InputError(f'{path} has no run {run!r}. Choose "latest" or one of: {", ".join(known)}.')
        recordings = [recording for recording in recordings if recording.run == chosen]
        # A run of which nothing can be read has no known time, so it may be the latest.
        others = set(runs if run == "latest" else known) - {chosen}
        losses = [loss for loss in losses if joined.get(loss.run, loss.run) not in others]
        joined = {name: first for name, first in joined.items() if first == chosen}
    if len(set(joined.values())) < len(joined):
        findings.append(catalogue.JOINED_RUNS())
    if run is None and len(runs) > 1:
        findings.append(catalogue.SEVERAL_RUNS(count=len(runs), runs=runs))
    return decode(recordings, [loss.finding for loss in losses] + findings)


def read_run(folder: str, run: str, live: str = "", unsaved: tuple[Snapshot, str] | None = None) -> Batch:
    """One run, which may have no events.

    `live` names the caller's own file, and `unsaved` has what could not be written to it, with the cause.
    """
    recordings, losses = read_recordings(folder, run, live)
    findings = [loss.finding for loss in losses]
    if unsaved:
        held = Recording.of(unsaved[0])
        findings.append(catalogue.UNSAVED_EVENTS(count=len(held), cause=unsaved[1]))
        held.batches[:0] = [batch for each in recordings if each.label == live for batch in each.batches]
        recordings = [*(each for each in recordings if each.label != live), held]
    return decode(recordings, findings)


def read_recordings(
    path: str | os.PathLike[str], run: str | None = None, live: str = ""
) -> tuple[list[Recording], list[Loss]]:
    """`live` names the caller's own file, which is unfinished for a good reason."""
    path = Path(path)
    files = [path] if path.is_file() else sorted(path.glob(f"{run or '*'}.*")) if os.path.isdir(path) else []
    recordings, losses = [], []
    for file in files:
        stem, mark, unsaved = file.name.partition(UNSAVED_MARK)
        named_run = file.name.partition(".")[0]
        if mark and unsaved.isdigit() and stem != live:
            losses.append(Loss(named_run, catalogue.LOST_ON_DISK(count=int(unsaved), file=stem)))
        elif file.suffix == SUFFIX or file == path:
            recording, complete = _read_file(file)
            if recording is not None:
                recordings.append(recording)
            if not complete and file.name != live:
                finding = catalogue.UNFINISHED_FILE(file=file.name, kept=len(recording or ()))
                losses.append(Loss(named_run if recording is None else recording.run, finding))
    return recordings, losses


def _read_file(file: Path) -> tuple[Recording | None, bool]:
    with open(file, "rb") as handle, pa.PythonFile(handle, "r") as source:
        try:
            stream = pa.ipc.open_stream(source)
        except _DAMAGE:
            return None, False
        try:
            header = json.loads(stream.schema.metadata[METADATA_KEY])
            if header["format"] > FORMAT_VERSION:
                raise InputError(
                    f"{file} is in run format {header['format']}, newer than this timingkit can read "
                    f"({FORMAT_VERSION}). Upgrade timingkit to open it."
                )
            recording = Recording(
                machine=header["machine"],
                process=header["pid"],
                label=file.name,
                run=header["run"],
                began=header["began"],
            )
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{file} is an Arrow stream, but not one that timingkit wrote. Move it away.") from None
        try:
            while True:
                _add_batch(recording, *stream.read_next_batch_with_custom_metadata())
                read_up_to = handle.tell()
        except StopIteration:
            return recording, bool(recording.status.get("closed")) and read_up_to == handle.tell()
        except _DAMAGE:
            return recording, False


def _add_batch(recording: Recording, batch: pa.RecordBatch, metadata: pa.KeyValueMetadata) -> None:
    status = json.loads(metadata[METADATA_KEY])
    recording.channels.update({int(number): channel for number, channel in status.pop("channels").items()})
    batch.validate()
    columns = {name: batch.column(name).to_numpy() for name in FIELDS}
    if not np.isin(columns["code"] >> 1, list(recording.channels)).all():
        raise ValueError("a record of an unknown channel")
    recording.batches.append(columns)
    recording.status = status


def _simultaneous_runs(recordings: list[Recording]) -> dict[str, str]:
    """The run that each belongs to. Processes launched apart but running together are one test."""
    joined: dict[str, str] = {}
    processes: set[int] = set()
    current, until = "", -np.inf
    for recording in recordings:
        began, ended = recording.began, recording.status.get("time", 0.0) + recording.status.get("clock_offset", 0.0)
        if recording.run not in joined:
            if began >= until or recording.process in processes:
                current, processes, until = recording.run, set(), -np.inf
            joined[recording.run] = current
        if joined[recording.run] == current:
            processes.add(recording.process)
            until = max(until, ended)
    return joined
