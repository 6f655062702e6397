"""Reads a run folder: every whole record of every process, with a finding for whatever is missing."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.errors import InputError
from timingkit.model.finding import Finding
from timingkit.model.record import Snapshot
from timingkit.storage.arrow_reader import read_arrow_file
from timingkit.storage.decoding import Recording, decode, events_among
from timingkit.storage.layout import ARROW_SUFFIX, SUFFIX, UNSAVED_MARK
from timingkit.storage.segment_reader import Piece, is_segment, join, read_segment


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


def read_run(folder: str, run: str, own: str = "", unsaved: tuple[Snapshot, str] | None = None) -> Batch:
    """One run, which may have no events.

    `own` names the caller's own journal, and `unsaved` has what could not be written to it, with the cause.
    """
    recordings, losses = read_recordings(folder, run, own)
    findings = [loss.finding for loss in losses]
    if unsaved:
        held = Recording.of(unsaved[0])
        held.batches = list(map(events_among, held.batches))  # markers are held back too
        findings.append(catalogue.UNSAVED_EVENTS(count=len(held), cause=unsaved[1]))
        held.batches[:0] = [batch for each in recordings if each.label == own for batch in each.batches]
        recordings = [*(each for each in recordings if each.label != own), held]
    return decode(recordings, findings)


def read_recordings(
    path: str | os.PathLike[str], run: str | None = None, own: str = ""
) -> tuple[list[Recording], list[Loss]]:
    """`own` names the caller's own journal, whose unsaved events it still has."""
    path = Path(path)
    files = [path] if path.is_file() else sorted(path.glob(f"{run or '*'}.*")) if os.path.isdir(path) else []
    recordings, losses = [], []
    writers: dict[str, list[Piece]] = {}
    for file in files:
        stem, mark, unsaved = file.name.partition(UNSAVED_MARK)
        named_run = file.name.partition(".")[0]
        if not named_run and file != path:  # hidden
            continue
        with contextlib.suppress(FileNotFoundError):  # deleted since the listing
            if mark and unsaved.isdigit():
                if stem != own + SUFFIX:
                    losses.append(Loss(named_run, catalogue.LOST_ON_DISK(count=int(unsaved), file=stem)))
            elif file.suffix == ARROW_SUFFIX:
                recording, is_finished = read_arrow_file(file)
                recordings += [] if recording is None else [recording]
                if not is_finished:
                    finding = catalogue.UNFINISHED_FILE(file=file.name, kept=len(recording or ()))
                    losses.append(Loss(named_run if recording is None else recording.run, finding))
            elif file.suffix == SUFFIX or file == path:
                if piece := read_segment(file):
                    writers.setdefault(piece.about["writer"], []).append(piece)
                else:
                    losses.append(Loss(named_run, catalogue.CUT_FILE(file=file.name, kept=0)))
    for writer, pieces in writers.items():
        recording, findings = join(pieces, is_own=writer == own, is_all=files != [path])
        recordings.append(recording)
        losses += [Loss(recording.run, finding) for finding in findings]
    return recordings, losses


def is_run(path: str) -> bool:
    """Whether it is a folder, or one of a run folder's files."""
    return os.path.isdir(path) or (path.endswith(ARROW_SUFFIX) and os.path.exists(path)) or is_segment(path)


def _simultaneous_runs(recordings: list[Recording]) -> dict[str, str]:
    """The run that each belongs to. Processes launched apart but running together are one test."""
    joined: dict[str, str] = {}
    members: set[int | str] = set()  # a process or a launch that comes again has begun a new run
    current, until = "", -np.inf
    for recording in recordings:
        began, ended = recording.began, recording.status.get("time", 0.0) + recording.status.get("clock_offset", 0.0)
        identity: set[int | str] = {recording.process, recording.launch or recording.run}
        if recording.run not in joined:
            if began >= until or identity & members:
                current, members, until = recording.run, set(), -np.inf
            joined[recording.run] = current
        if joined[recording.run] == current:
            members |= identity
            until = max(until, ended)
    return joined
