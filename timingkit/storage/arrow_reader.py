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
_DAMAGE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError)
# A quiet process wrote a batch for nearly every event, and each holds on to kilobytes.
_BATCHES_TO_JOIN = 256
_EVENTS_TO_JOIN = 250_000


class ArrowReader:
    """Its status is at its end, so it is read through once on opening. If that shows it to be small, it is kept."""

    is_running = False

    def __init__(self, path: str, identity: Recording) -> None:
        self._path = path
        self.identity = identity
        self._end = dataclasses.replace(identity, channels={}, findings=[])
        self._count = 0
        self._earliest = math.inf
        self._latest = -math.inf
        self._is_finished = False
        self._held: list[dict[str, Any]] | None = []
        for batch in self._batches(self._end):
            ends = batch["start"] + batch["duration"]
            self._count = self._count + len(batch["code"])
            self._earliest = float(np.fmin.reduce(ends, initial=self._earliest))
            self._latest = float(np.fmax.reduce(ends, initial=self._latest))
            self._held = None if self._held is None or self._count > _EVENTS_TO_JOIN else [*self._held, batch]
        self._offset = self._end.status.get("clock_offset", 0.0)
        self.ended = self._end.status.get("time", 0.0) + self._offset
        if not self._is_finished:
            self._end.findings.append(catalogue.UNFINISHED_FILE(file=os.path.basename(path), kept=self._count))

    @classmethod
    def opened(cls, path: str) -> ArrowReader | None:
        """None if not even its schema is whole."""
        with open(path, "rb") as handle, pa.PythonFile(handle, "r") as source:
            try:
                schema = pa.ipc.open_stream(source).schema
            except _DAMAGE:
                return None
        try:
            header = json.loads(schema.metadata[_METADATA_KEY])
            if header["format"] > 1:
                raise newer_format(path, header["format"])
            names = os.path.basename(path), header["run"], header["began"]
            identity = Recording([], {}, {}, header["machine"], header["pid"], *names)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{path} is an Arrow stream, but not one that timingkit wrote. Move it away.") from None
        return cls(path, identity)

    def span(self) -> tuple[float, float]:
        return self._earliest + self._offset, self._latest + self._offset

    def parts(self, since: float, until: float) -> Iterator[Recording]:
        if self._count and not (self.span()[0] < until and max(self.span()[1], self.ended) >= since):
            return
        status = {"clock_offset": self._offset}
        for batch in self._batches(Recording()) if self._held is None else self._held:
            yield dataclasses.replace(self.identity, batches=[batch], channels=self._end.channels, status=status)
        yield self._end

    def _batches(self, state: Recording) -> Iterator[dict[str, Any]]:
        """The complete ones. `state` gathers the channels and the status."""
        waiting: list[dict[str, Any]] = []
        count = read_up_to = 0
        with open(self._path, "rb") as handle, pa.PythonFile(handle, "r") as source:
            stream = pa.ipc.open_stream(source)
            while True:
                try:
                    waiting.append(_columns(state, *stream.read_next_batch_with_custom_metadata()))
                except StopIteration:
                    self._is_finished = bool(state.status.get("closed")) and read_up_to == handle.tell()
                    break
                except _DAMAGE:
                    break
                count = count + len(waiting[-1]["code"])
                read_up_to = handle.tell()
                if len(waiting) >= _BATCHES_TO_JOIN or count >= _EVENTS_TO_JOIN:
                    yield _joined(waiting)
                    waiting = []
                    count = 0
        if waiting:
            yield _joined(waiting)


def _joined(batches: list[dict[str, Any]]) -> dict[str, Any]:
    columns = {name: np.concatenate([each[name] for each in batches]) for name in _FIELDS}
    return columns | {"own": np.broadcast_to(np.float32(1), len(columns["code"]))}


def _columns(state: Recording, batch: pa.RecordBatch, metadata: pa.KeyValueMetadata) -> dict[str, Any]:
    status = json.loads(metadata[_METADATA_KEY])
    state.channels.update({int(number): channel for number, channel in status.pop("channels").items()})
    batch.validate()
    columns = {name: batch.column(name).to_numpy() for name in _FIELDS}
    if not np.isin(columns["code"] >> 1, list(state.channels)).all():
        raise ValueError("a record of an unknown channel")
    state.status = status
    return columns
