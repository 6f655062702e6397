"""Appends one process's records to its file in a run folder. docs/formats.md describes the format."""

from __future__ import annotations

import contextlib
import json
import os
from typing import Any

import numpy as np
import pyarrow as pa

from timingkit.model.record import FIELDS

FORMAT_VERSION = 1
SUFFIX = ".arrows"
UNSAVED_MARK = ".unsaved-"
METADATA_KEY = b"timingkit"
RECORD_DTYPE = np.dtype([(name, f"<{kind}") for name, kind in FIELDS.items()])
_END_OF_STREAM_BYTES = 8


class RunWriter:
    def __init__(self, folder: str, run: str, machine: dict[str, Any], process: int, began: float) -> None:
        self.name = f"{run}.{process}.{os.urandom(4).hex()}{SUFFIX}"
        self.size = 0
        self._path = os.path.join(folder, self.name)
        self._marker: str | None = None
        header = {"format": FORMAT_VERSION, "run": run, "pid": process, "began": began, "machine": machine}
        self._schema = pa.schema(
            [(name, pa.from_numpy_dtype(RECORD_DTYPE[name])) for name in FIELDS],
            metadata={METADATA_KEY: json.dumps(header)},
        )

    def append(self, chunks: list[bytearray], channels: dict[int, Any], status: dict[str, Any]) -> None:
        """Add one batch, whole or not at all."""
        data = self._encode(np.frombuffer(b"".join(chunks), RECORD_DTYPE), status | {"channels": channels})
        if not self.size:
            os.makedirs(os.path.dirname(self._path), exist_ok=True)
        # Opened for each batch, so that forks inherit no descriptor and daemons cannot close ours.
        with open(self._path, "r+b" if self.size else "wb", buffering=0) as file:
            file.seek(self.size)
            try:
                unwritten = data
                while unwritten:
                    unwritten = unwritten[file.write(unwritten) :]
            except OSError:
                file.truncate(self.size)
                raise
        self.size += len(data)

    def _encode(self, records: np.ndarray[Any, Any], metadata: dict[str, Any]) -> memoryview:
        # from_buffers, because pa.array would import pandas into the recorded program.
        columns = [
            pa.Array.from_buffers(field.type, len(records), [None, pa.py_buffer(records[field.name].copy())])
            for field in self._schema
        ]
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self._schema) as stream:
            batch = pa.RecordBatch.from_arrays(columns, schema=self._schema)
            stream.write_batch(batch, custom_metadata={METADATA_KEY: json.dumps(metadata)})
        schema_bytes = self._schema.serialize().size if self.size else 0
        return memoryview(sink.getvalue())[schema_bytes:-_END_OF_STREAM_BYTES]

    def mark_unsaved(self, count: int) -> None:
        """Keep the count of unsaved events in an empty file's name, which a full disk usually still allows."""
        with contextlib.suppress(OSError):
            marker = f"{self._path}{UNSAVED_MARK}{count}" if count else None
            if self._marker and marker:
                os.rename(self._marker, marker)
            elif self._marker:
                os.remove(self._marker)
            elif marker:
                open(marker, "wb").close()
            self._marker = marker
