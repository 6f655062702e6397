"""Reads a file of format version 1, which is an Arrow stream."""

from __future__ import annotations

import itertools
import json
from pathlib import Path

import numpy as np
import pyarrow as pa

from timingkit.model.errors import InputError
from timingkit.model.record import FIELDS
from timingkit.storage.decoding import Recording
from timingkit.storage.segment_reader import newer_format

_METADATA_KEY = b"timingkit"
_DAMAGE = (pa.ArrowException, OSError, ValueError, KeyError, TypeError)
_BATCHES_TO_JOIN = 256  # a quiet process wrote a batch for nearly every event, and each holds on to kilobytes


def read_arrow_file(file: Path) -> tuple[Recording | None, bool]:
    """Its complete batches, and whether its process finished it."""
    with open(file, "rb") as handle, pa.PythonFile(handle, "r") as source:
        try:
            stream = pa.ipc.open_stream(source)
        except _DAMAGE:
            return None, False
        try:
            header = json.loads(stream.schema.metadata[_METADATA_KEY])
            if header["format"] > 1:
                raise newer_format(file, header["format"])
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
            for count in itertools.count(1):
                _add_batch(recording, *stream.read_next_batch_with_custom_metadata())
                if count % _BATCHES_TO_JOIN == 0:
                    last = recording.batches[-_BATCHES_TO_JOIN:]
                    joined = {name: np.concatenate([each[name] for each in last]) for name in FIELDS}
                    recording.batches[-_BATCHES_TO_JOIN:] = [joined]
                read_up_to = handle.tell()
        except StopIteration:
            return recording, bool(recording.status.get("closed")) and read_up_to == handle.tell()
        except _DAMAGE:
            pass
        return recording, False


def _add_batch(recording: Recording, batch: pa.RecordBatch, metadata: pa.KeyValueMetadata) -> None:
    status = json.loads(metadata[_METADATA_KEY])
    recording.channels.update({int(number): channel for number, channel in status.pop("channels").items()})
    batch.validate()
    columns = {name: batch.column(name).to_numpy() for name in FIELDS}
    if not np.isin(columns["code"] >> 1, list(recording.channels)).all():
        raise ValueError("a record of an unknown channel")
    recording.batches.append(columns)
    recording.status = status
