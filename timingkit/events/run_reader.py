"""Reads a run folder: every complete batch of every process, with a finding for whatever is missing."""

from __future__ import annotations

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from timingkit._errors import InputError
from timingkit._finding import Finding
from timingkit._words import count_of, listing
from timingkit.events.records import Recording, to_table
from timingkit.events.run_writer import FORMAT_VERSION, METADATA_KEY, RECORD_DTYPE, SUFFIX, UNSAVED_MARK

_DAMAGE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError)


def read_run_folder(path: str | os.PathLike[str], run: str | None = None) -> pd.DataFrame:
    """All the runs in a folder (or one of its files), or only the one named; "latest" is the newest."""
    recordings, findings = read_recordings(path)
    if not recordings and not findings:
        raise InputError(
            f"{path} holds no timingkit run (no {SUFFIX} file). If it holds another tool's results, name the files. "
            "If it was a collector's path, nothing was recorded."
        )
    recordings.sort(key=lambda recording: recording.began)
    findings += _join_simultaneous_runs(recordings) if run in (None, "latest") else []
    runs = list(dict.fromkeys(recording.run for recording in recordings))
    if run is not None and runs:
        chosen = runs[-1] if run == "latest" else run
        if chosen not in runs:
            raise InputError(f'{path} has no run {run!r}. Choose "latest" or one of: {", ".join(runs)}.')
        recordings = [recording for recording in recordings if recording.run == chosen]
        others = [other for other in runs if other != chosen]
        findings = [finding for finding in findings if not any(other in finding.message for other in others)]
    elif len(runs) > 1:
        findings.append(
            Finding(
                "several_runs",
                "warning",
                f"The folder holds {len(runs)} separate runs ({listing(runs)}), taken here as repeats of one test.",
                'To see one alone, pass run="latest" or its name to tk.read, or --run on the command line.',
            )
        )
    return to_table(recordings, findings)


def read_recordings(
    path: str | os.PathLike[str], run: str | None = None, live: str = ""
) -> tuple[list[Recording], list[Finding]]:
    """`live` names the caller's own file, which is unfinished for a good reason."""
    path = Path(path)
    files = [path] if path.is_file() else sorted(path.glob(f"{run or '*'}.*")) if os.path.isdir(path) else []
    recordings, findings = [], []
    for file in files:
        stem, mark, unsaved = file.name.partition(UNSAVED_MARK)
        if mark and unsaved.isdigit() and stem != live:
            message = f"{count_of(int(unsaved), 'event')} never reached {stem}: the disk was full or not writable."
            findings.append(Finding("lost_events", "problem", message, "Free some space, and run the test again."))
        elif file.suffix == SUFFIX or file == path:
            recording, complete = _read_file(file)
            if recording is not None:
                recordings.append(recording)
            if not complete and file.name != live:
                findings.append(_unfinished(file, recording))
    return recordings, findings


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
    columns = {name: batch.column(name).to_numpy() for name in RECORD_DTYPE.names or ()}
    if not np.isin(columns["code"] >> 1, list(recording.channels)).all():
        raise ValueError("a record of an unknown channel")
    recording.batches.append(columns)
    recording.status = status


def _unfinished(file: Path, recording: Recording | None) -> Finding:
    kept = count_of(0 if recording is None else len(recording), "event")
    return Finding(
        "unfinished_file",
        "warning",
        f"{file.name} ends early: its process is still running or was killed, or the file was cut. "
        f"Its complete batches ({kept}) are included.",
        "After a kill, up to a second of events is missing. If the file was copied, copy it again.",
    )


def _join_simultaneous_runs(recordings: list[Recording]) -> list[Finding]:
    """Processes launched apart but running together are one test, as when a script starts several by hand."""
    joined: dict[str, str] = {}
    processes: set[int] = set()
    current, until = "", -np.inf
    for recording in recordings:
        began, ended = recording.began, recording.status.get("time", 0.0) + recording.status.get("clock_offset", 0.0)
        if recording.run not in joined:
            if began >= until or recording.process in processes:
                current, processes, until = recording.run, set(), -np.inf
            joined[recording.run] = current
        recording.run = joined[recording.run]
        if recording.run == current:
            processes.add(recording.process)
            until = max(until, ended)
    if len(set(joined.values())) == len(joined):
        return []
    return [
        Finding(
            "joined_runs",
            "note",
            "Processes that were launched separately wrote to the folder at the same time, and are taken as one run.",
            "If they were different tests, give each its own folder.",
        )
    ]
