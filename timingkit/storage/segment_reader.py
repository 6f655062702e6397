"""Reads segments, which may be being written, and joins each writer's into one recording."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.model import catalogue
from timingkit.model.errors import InputError
from timingkit.model.finding import Finding
from timingkit.model.record import EVENT, FIELDS, NOTE, OPENED, WITHDRAWN, channel_of, kind_of
from timingkit.model.unpatched import real_epoch_time
from timingkit.storage import layout
from timingkit.storage.decoding import Recording, events_among
from timingkit.storage.layout import Header
from timingkit.storage.processes import life_of

_SCAN_RECORDS = 1 << 15
_NEEDED = ("run", "launch", "writer", "pid", "began", "machine", "segment", "events_before")
_CHANNEL_KEYS = {"name", "kind", "clock"}
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError)


class Piece(NamedTuple):
    """One segment. `records` has its events and markers."""

    file: Path
    header: Header
    about: dict[str, Any]
    records: NDArray[Any]
    notes: list[dict[str, Any]]
    channels: dict[int, dict[str, Any]]
    is_whole: bool


def newer_format(file: Path, version: int) -> InputError:
    return InputError(
        f"{file} is in run format {version}, newer than this timingkit can read ({layout.FORMAT_VERSION}). "
        "Upgrade timingkit to open it."
    )


def is_segment(path: str | Path) -> bool:
    if not os.path.isfile(path):  # a pipe cannot be read twice
        return False
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(len(layout.MAGIC)) == layout.MAGIC
    return False


def read_segment(path: Path) -> Piece | None:
    """None if not even its header is whole."""
    with open(path, "rb", buffering=0) as file:
        if not (header := _header(file, path)):
            return None
        try:
            about = json.loads(file.read(max(header.first_record - layout.HEADER.size, 0)))
            dtype = np.dtype([(name, f"<{kind}") for name, kind in about["fields"].items()])
            if not (all(key in about for key in _NEEDED) and about["fields"].items() >= FIELDS.items()):
                return None
        except _DAMAGE:
            return None
        size = os.fstat(file.fileno()).st_size
        # Records are completed in order, so once the end is known, all before it can be read without tearing.
        count = _count_records(file, header.first_record, size, dtype)
        records = _read_records(file, header.first_record, count, dtype)
        latest = _header(file, path) or header
    notes, channels, is_legible = _notes(records)
    kind, channel = kind_of(records["code"]), channel_of(records["code"])
    is_sound = (kind >= EVENT) & (kind <= WITHDRAWN) & np.isin(channel, list(channels))
    is_whole = is_legible and size >= min(header.size, latest.size) and bool((is_sound | (kind == NOTE)).all())
    first = int(is_sound.argmax()) if is_sound.any() else len(records)
    records = records[first:] if is_sound[first:].all() else records.take(np.flatnonzero(is_sound))
    return Piece(path, latest, about, records, notes, channels, is_whole)


def _header(file: BinaryIO, path: Path) -> Header | None:
    file.seek(0)
    data = file.read(layout.HEADER.size)
    if not layout.MAGIC.startswith(data[: len(layout.MAGIC)]) and any(data):
        raise InputError(f"{path} is named like a timingkit file, but timingkit did not write it. Move it away.")
    if len(data) < layout.HEADER.size or not any(data):
        return None
    header = Header(*layout.HEADER.unpack(data))
    if header.format > layout.FORMAT_VERSION:
        raise newer_format(path, header.format)
    return header


def _read_records(file: BinaryIO, at: int, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    file.seek(at)
    return np.fromfile(file, dtype, count)


def _count_records(file: BinaryIO, first: int, size: int, dtype: np.dtype[Any]) -> int:
    end = max(size - first, 0) // dtype.itemsize
    while end:
        begin = max(end - _SCAN_RECORDS, 0)
        codes = _read_records(file, first + begin * dtype.itemsize, end - begin, dtype)["code"]
        if len(written := np.flatnonzero(kind_of(codes))):
            return begin + int(written[-1]) + 1
        end = begin
    return 0


def _notes(records: NDArray[Any]) -> tuple[list[dict[str, Any]], dict[int, dict[str, Any]], bool]:
    """The notes, the channels that they describe, and whether all could be read."""
    rows = records[records["code"] == NOTE].view(np.uint8).reshape(-1, records.itemsize)
    channels: dict[int, dict[str, Any]] = {}
    notes, is_legible = [], True
    # A last line with no end was being written, and nothing rests on it yet.
    for line in rows[:, : -records["code"].itemsize].tobytes().split(b"\n")[:-1]:
        try:
            note = json.loads(line)
            channels |= {int(n): each for n, each in note.pop("channels", {}).items() if each.keys() >= _CHANNEL_KEYS}
            notes.append(note)
        except _DAMAGE:
            is_legible = False
    return notes, channels, is_legible


def join(pieces: Sequence[Piece], is_own: bool, is_all: bool) -> tuple[Recording, list[Finding]]:
    """One writer's segments. `is_all` says that none was left out on purpose."""
    # A file that was copied within the folder counts once.
    unique = {each.about["segment"]: each for each in sorted(pieces, key=lambda each: len(each.records))}
    pieces = [unique[number] for number in sorted(unique)]
    last, about = pieces[-1], pieces[-1].about
    batches = [events_among(each.records) for each in pieces]
    channels = {number: channel for each in pieces for number, channel in each.channels.items()}
    in_flight = [(channels[number]["name"], user, start) for number, user, start in _in_flight(last.records)]
    notes = [note for each in pieces for note in each.notes]
    status: dict[str, Any] = {"in_flight": in_flight} | {key: value for note in notes for key, value in note.items()}
    status |= {key: [each for note in notes for each in note.get(key, [])] for key in ("abandoned", "died")}
    status["dropped"] = [each for each in status.get("dropped", []) if channel_of(each[0]) in channels]
    status["time"] = max([_last_known_time(last, is_own), *(start for _, _, start in in_flight)])
    identity = about["pid"], about["writer"], about["run"], about["began"], about["launch"]
    findings = [
        catalogue.CUT_FILE(file=each.file.name, kept=len(batch))
        for each, batch in zip(pieces, batches, strict=True)
        if not each.is_whole
    ]
    if is_all and (missing := about["events_before"] - sum(map(len, batches[:-1]))) > 0:
        findings.append(catalogue.DELETED_EVENTS(count=missing, process=about["pid"]))
    if last.header.unsaved and not is_own:
        findings.append(catalogue.LOST_ON_DISK(count=last.header.unsaved, file=last.file.name))
    return Recording(batches, channels, status, about["machine"], *identity), findings


def _last_known_time(last: Piece, is_own: bool) -> float:
    """Until when its open requests are known to have lasted."""
    header, life = last.header, last.about.get("life")
    is_running = is_own or (life and life == life_of(last.about["pid"]))
    return header.closed or (header.superseded or real_epoch_time() if is_running else header.alive)


def _in_flight(records: NDArray[Any]) -> Iterator[tuple[int, int, float]]:
    """The channel, user and start of each request that was opened, and has no event or withdrawal to match."""
    is_opened = kind_of(records["code"]) == OPENED
    if not is_opened.any():
        return
    keys, opened = records["start"] + 1j * records["user"], np.flatnonzero(is_opened)
    ended = np.sort(keys[~is_opened])
    places = np.searchsorted(ended, keys[opened]).clip(max=len(ended) - 1)
    waiting = records[opened[ended[places] != keys[opened]] if len(ended) else opened]
    # A request is opened again when it gets its name.
    latest = {(user, start): code for code, user, start in waiting[["code", "user", "start"]].tolist()}
    yield from ((channel_of(code), user, start) for (user, start), code in latest.items())
