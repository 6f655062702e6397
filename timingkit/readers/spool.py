"""Keeps a long file's events on disk, packed, so that an analysis can go through them again without parsing."""

from __future__ import annotations

import math
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import pandas as pd
import pyarrow as pa

from timingkit.events.batch import Batch, span_of
from timingkit.events.facts import Facts
from timingkit.model.errors import InputError

MOST_HELD = 500_000  # events: with more, they go to disk


class _PackedTable(NamedTuple):
    offset: int
    packed_bytes: int
    unpacked_bytes: int


class Spool:
    """The temporary file has no name, so nothing else can write to it, and nothing is left behind."""

    def __init__(self, may_spill: bool) -> None:
        self._held: list[pd.DataFrame] = []
        self._room = MOST_HELD if may_spill else math.inf
        self._file: IO[bytes] | None = None
        self._written: list[_PackedTable] = []

    @property
    def has_spilt(self) -> bool:
        return self._file is not None

    def add(self, table: pd.DataFrame) -> None:
        is_first = not self._held and not self._file  # It may be the only one, and is in memory already.
        self._held.append(table)
        self._room -= len(table)
        try:
            while self._room < 0 and self._held and not is_first:
                self._write(self._held.pop(0))
        except OSError as error:
            raise InputError(
                f"A file this long needs temporary space, and writing there failed: {error.strerror}. "
                "Set TMPDIR to a folder with room."
            ) from None

    def _write(self, table: pd.DataFrame) -> None:
        if not self._file:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        data = pickle.dumps(table, pickle.HIGHEST_PROTOCOL)
        packed = pa.compress(data, "lz4")
        self._written.append(_PackedTable(self._file.tell(), len(packed), len(data)))
        self._file.write(packed)
        self._file.flush()

    def __iter__(self) -> Iterator[pd.DataFrame]:
        yield from self._held
        for table in self._written:
            assert self._file
            self._file.seek(table.offset)
            packed = self._file.read(table.packed_bytes)
            yield pickle.loads(pa.decompress(packed, table.unpacked_bytes, "lz4"))


class SpooledEvents(NamedTuple):
    """A `Stream` of the spool's tables, each as `finish` leaves it."""

    spool: Spool
    finish: Callable[[pd.DataFrame], pd.DataFrame]
    facts: Facts

    @property
    def is_live(self) -> bool:
        return False

    def span(self) -> tuple[float, float]:
        return span_of(self.batches())

    def batches(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Batch]:
        facts = self.facts
        for table in self.spool:
            yield from Batch(self.finish(table), facts).batches(since, until)
            facts = Facts(self.facts.source)  # The rest came with the first batch.
