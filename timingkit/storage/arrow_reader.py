"""Reads a file of format version 1, which is an Arrow stream."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from timingkit.findings import catalogue
from timingkit.model.errors import InputError
from timingkit.storage.decoding import Recording
from timingkit.storage.segment_metadata import newer_format

_METADATA_KEY = b"timingkit"
_FIELDS = ("start", "duration", "detail", "user", "code")
_DAMAGED_FILE_ERRORS = (pa.ArrowException, OSError, ValueError, KeyError, TypeError)
# A quiet process wrote a batch for nearly every event, and each holds on to kilobytes. So they are merged.
_MOST_MERGED_BATCHES = 256
_MOST_MERGED_EVENTS = 250_000


class ArrowReader:
    """A `ProcessReader`. The status is at the file's end, so opening reads it through, and keeps it if it is small."""

    is_running = False

    def __init__(self, path: str, identity: Recording) -> None:
        self._path = path
        self.identity = identity
        self._last_part = dataclasses.replace(identity, channels={}, findings=[])
        self._count = 0
        self._earliest = math.inf
        self._latest = -math.inf
        self._is_finished = False
        self._kept_batches: list[dict[str, Any]] | None = []
        for batch in self._read_batches(self._last_part):
            ends = batch["start"] + batch["duration"]
            self._count += len(batch["code"])
            self._earliest = float(np.fmin.reduce(ends, initial=self._earliest))
            self._latest = float(np.fmax.reduce(ends, initial=self._latest))
            if self._count > _MOST_MERGED_EVENTS:
                self._kept_batches = None
            if self._kept_batches is not None:
                self._kept_batches.append(batch)
        self._offset = self._last_part.clock_offset
        self.ended = self._last_part.status.get("time", 0.0) + self._offset
        if not self._is_finished:
            self._last_part.findings.append(catalogue.UNFINISHED_FILE(file=os.path.basename(path), kept=self._count))

    @classmethod
    def opened(cls, path: str) -> ArrowReader | None:
        """Return None if not even the file's schema is whole."""
        with open(path, "rb") as handle, pa.PythonFile(handle, "r") as source:
            try:
                schema = pa.ipc.open_stream(source).schema
            except _DAMAGED_FILE_ERRORS:
                return None
        try:
            header = json.loads(schema.metadata[_METADATA_KEY])
            if header["format"] > 1:
                raise newer_format(path, header["format"])
            identity = Recording(
                machine=header["machine"],
                process=header["pid"],
                label=os.path.basename(path),
                run=header["run"],
                began=header["began"],
            )
        except InputError:
            raise
        except _DAMAGED_FILE_ERRORS:
            raise InputError(f"{path} is an Arrow stream, but not one that timingkit wrote. Move it away.") from None
        return cls(path, identity)

    def span(self) -> tuple[float, float]:
        return self._earliest + self._offset, self._latest + self._offset

    def parts(self, since: float, until: float) -> Iterator[Recording]:
        earliest, latest = self.span()
        overlaps = earliest < until and max(latest, self.ended) >= since
        if self._count and not overlaps:
            return
        status = {"clock_offset": self._offset}
        batches = self._read_batches(Recording()) if self._kept_batches is None else self._kept_batches
        for batch in batches:
            yield dataclasses.replace(self.identity, batches=[batch], channels=self._last_part.channels, status=status)
        yield self._last_part

    def _read_batches(self, state: Recording) -> Iterator[dict[str, Any]]:
        """Give the complete batches, merged. `state` gathers the channels and the status."""
        waiting: list[dict[str, Any]] = []
        waiting_events = 0
        read_up_to = 0
        with open(self._path, "rb") as handle, pa.PythonFile(handle, "r") as source:
            stream = pa.ipc.open_stream(source)
            while True:
                try:
                    batch, metadata = stream.read_next_batch_with_custom_metadata()
                    columns = _unpack_batch(state, batch, metadata)
                except StopIteration:
                    self._is_finished = bool(state.status.get("closed")) and read_up_to == handle.tell()
                    break
                except _DAMAGED_FILE_ERRORS:
                    break
                waiting.append(columns)
                waiting_events += len(columns["code"])
                read_up_to = handle.tell()
                if len(waiting) >= _MOST_MERGED_BATCHES or waiting_events >= _MOST_MERGED_EVENTS:
                    yield _merge_batches(waiting)
                    waiting = []
                    waiting_events = 0
        if waiting:
            yield _merge_batches(waiting)


def _merge_batches(batches: list[dict[str, Any]]) -> dict[str, Any]:
    columns = {name: np.concatenate([each[name] for each in batches]) for name in _FIELDS}
    columns["own"] = np.broadcast_to(np.float32(1), len(columns["code"]))  # This version has no nested calls.
    return columns


def _unpack_batch(state: Recording, batch: pa.RecordBatch, metadata: pa.KeyValueMetadata) -> dict[str, Any]:
    """Give a batch's columns, and put its channels and its status into `state`."""
    status = json.loads(metadata[_METADATA_KEY])
    state.channels.update({int(number): channel for number, channel in status.pop("channels").items()})
    batch.validate()
    columns = {name: batch.column(name).to_numpy() for name in _FIELDS}
    channel = columns["code"] >> 1  # In this version a code has no kind.
    if not np.isin(channel, list(state.channels)).all():
        raise ValueError("a record of an unknown channel")
    state.status = status
    return columns
