"""Reads a run folder: every whole record of every process, with a finding for whatever is missing."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding
from timingkit.model.errors import InputError
from timingkit.model.record import Snapshot
from timingkit.storage.arrow_reader import ArrowReader
from timingkit.storage.decoding import Decoder, Recording, decode, ended_within
from timingkit.storage.journal_reader import JournalReader, ProcessReader, widest
from timingkit.storage.layout import ARROW_SUFFIX, EXPIRY_MARK, SUFFIX, UNSAVED_MARK
from timingkit.storage.segment_metadata import SegmentMetadata, is_segment, read_metadata
from timingkit.storage.segment_reader import events_among

_BATCH_EVENTS = 200_000


class RunLoss(NamedTuple):
    """Something missing from one run's files."""

    run: str
    finding: Finding


class RunFolder:
    """A `Stream`. `runs` maps each writer's run to the one that it counts as."""

    def __init__(
        self, writers: Sequence[ProcessReader], findings: Sequence[Finding], runs: dict[str, str], path: str = ""
    ) -> None:
        self._writers = writers
        self._findings = findings
        self._runs = runs
        self._places = (os.path.abspath(path),) if path else ()
        self.is_live = any(writer.is_running for writer in writers)

    @classmethod
    def opened(cls, path: str, run: str | None = None) -> RunFolder:
        """All the runs in a folder (or one of its files), or only the one named; "latest" is the newest."""
        writers, losses = _find_writers(path)
        if not writers and not losses:
            raise InputError(
                f"{path} holds no timingkit run (no {SUFFIX} file). If it holds another tool's results, name the "
                "files. If it was a collector's path, nothing was recorded."
            )
        writers.sort(key=lambda writer: writer.identity.began)
        joined = {each.identity.run: each.identity.run for each in writers}
        joined = _simultaneous_runs(writers) if run in (None, "latest") else joined
        runs = list(dict.fromkeys(joined.values()))
        if run is not None:
            known = list(dict.fromkeys(runs + [joined.get(loss.run, loss.run) for loss in losses]))
            chosen = (runs or known)[-1] if run == "latest" else run
            if chosen not in known:
                raise InputError(f'{path} has no run {run!r}. Choose "latest" or one of: {", ".join(known)}.')
            writers = [writer for writer in writers if joined[writer.identity.run] == chosen]
            # A run of which nothing can be read has no known time, so it may be the latest.
            others = set(runs if run == "latest" else known) - {chosen}
            losses = [loss for loss in losses if joined.get(loss.run, loss.run) not in others]
        return cls(writers, [loss.finding for loss in losses], joined, path)

    @classmethod
    def of_run(cls, folder: str, run: str, own: str = "") -> RunFolder:
        """One run, which may have no events. `own` names the caller's own journal."""
        writers, losses = _find_writers(folder, run, own)
        return cls(writers, [loss.finding for loss in losses], {})

    def span(self) -> tuple[float, float]:
        with _reading():
            return widest([writer.span() for writer in self._writers])

    def batches(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Batch]:
        runs = list(dict.fromkeys(self._runs.get(each.identity.run, "") for each in self._writers))
        decoder = Decoder(len(self._writers) > 1, len(runs) > 1)
        waiting = list[Recording]()
        count = 0
        seen: dict[str, str] = {}
        with _reading():
            for part in (part for writer in self._writers for part in writer.parts(since, until)):
                part, run = ended_within(part, since, until), self._runs.get(part.run, part.run)
                if len(part) or (math.isinf(since) and math.isinf(until)):
                    seen[part.run] = run
                waiting.append(dataclasses.replace(part, run=run))
                if (count := count + len(part)) >= _BATCH_EVENTS:
                    yield decoder.decode(waiting)
                    waiting = []
                    count = 0
        runs = list(dict.fromkeys(seen.values()))
        findings = [catalogue.JOINED_RUNS()] * (len(runs) < len(seen))
        findings += [catalogue.SEVERAL_RUNS(count=len(runs), runs=runs)] if len(runs) > 1 else []
        table, facts = decoder.decode(waiting, [*self._findings, *findings])
        yield Batch(table, dataclasses.replace(facts, places=self._places))


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or 'The run folder'} cannot be read: {error.strerror}.") from None


def read_run(folder: str, run: str, own: str = "", unsaved: tuple[Snapshot, str] | None = None) -> Batch:
    """`unsaved` has what could not be written to the caller's own journal, with the cause."""
    recordings, findings = read_recordings(folder, run, own)
    if unsaved:
        held = Recording.of(unsaved[0])
        held.batches = list(map(events_among, held.batches))  # markers are held back too
        findings.append(catalogue.UNSAVED_EVENTS(count=len(held), cause=unsaved[1]))
        held.batches[:0] = [batch for each in recordings if each.label == own for batch in each.batches]
        recordings = [*(each for each in recordings if each.label != own), held]
    return decode(recordings, findings)


def read_recordings(folder: str, run: str, own: str = "") -> tuple[list[Recording], list[Finding]]:
    """One for each process, with all its events."""
    writers, losses = _find_writers(folder, run, own)
    recordings = []
    findings = [loss.finding for loss in losses]
    for writer in writers:
        *parts, end = writer.parts(-math.inf, math.inf)
        findings += end.findings
        recordings.append(dataclasses.replace(end, batches=[b for part in parts for b in part.batches], findings=[]))
    return recordings, findings


def _find_writers(path: str, run: str | None = None, own: str = "") -> tuple[list[ProcessReader], list[RunLoss]]:
    is_file = os.path.isfile(path)
    writers = list[ProcessReader]()
    losses = list[RunLoss]()
    chains: dict[str, list[SegmentMetadata]] = {}
    with _reading():
        folder, names = os.path.split(path) if is_file else (path, "")
        for name in [names] if is_file else sorted(os.listdir(path)) if os.path.isdir(path) else []:
            stem, mark, unsaved = name.partition(UNSAVED_MARK)
            named_run = name.partition(".")[0]
            file = os.path.join(folder, name)
            if not is_file and (not named_run or (run and not name.startswith(f"{run}."))):
                continue
            with contextlib.suppress(FileNotFoundError):  # deleted since the listing
                if mark and unsaved.isdigit():
                    if stem != own + SUFFIX:
                        losses.append(RunLoss(named_run, catalogue.LOST_ON_DISK(count=int(unsaved), file=stem)))
                elif name.endswith(ARROW_SUFFIX):
                    if writer := ArrowReader.opened(file):
                        writers.append(writer)
                    else:
                        losses.append(RunLoss(named_run, catalogue.UNFINISHED_FILE(file=name, kept=0)))
                elif name.endswith(SUFFIX) or is_file:
                    if segment := read_metadata(file):
                        chains.setdefault(segment.about["writer"], []).append(segment)
                    else:
                        losses.append(RunLoss(named_run, catalogue.CUT_FILE(file=name, kept=0)))
    mark = os.path.join(folder, EXPIRY_MARK)
    writers += [JournalReader(segments, name == own, not is_file, mark) for name, segments in chains.items()]
    return writers, losses


def is_run(path: str) -> bool:
    """Whether it is a folder, or one of a run folder's files."""
    return os.path.isdir(path) or (path.endswith(ARROW_SUFFIX) and os.path.exists(path)) or is_segment(path)


def _simultaneous_runs(writers: list[ProcessReader]) -> dict[str, str]:
    """The run that each belongs to. Processes launched apart but running together are one test."""
    joined: dict[str, str] = {}
    members: set[int | str] = set()  # a process or a launch that comes again has begun a new run
    current = ""
    until = -np.inf
    for writer in writers:
        recording = writer.identity
        began = recording.began
        ended = writer.ended
        identity: set[int | str] = {recording.process, recording.launch or recording.run}
        if recording.run not in joined:
            if began >= until or identity & members:
                current = recording.run
                members = set()
                until = -np.inf
            joined[recording.run] = current
        if joined[recording.run] == current:
            members |= identity
            until = max(until, ended)
    return joined
