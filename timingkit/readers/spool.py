"""Keeps a long file's events on disk, packed, so that an analysis can go through them again without parsing."""

from __future__ import annotations

import dataclasses
import math
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import pandas as pd
import pyarrow as pa

from timingkit.events.batch import Batch, Stream, as_one_batch, chosen_run, rows_of_run
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.model.errors import InputError

MOST_HELD = 500_000


class Spool:
    """The temporary file has no name, so nothing else can write to it, and nothing is left behind."""

    def __init__(self, may_spill: bool) -> None:
        self._held: list[pd.DataFrame] = []
        self._room = MOST_HELD if may_spill else math.inf
        self._file: IO[bytes] | None = None
        self._places: list[tuple[int, int, int]] = []

    @property
    def has_spilt(self) -> bool:
        return self._file is not None

    def add(self, table: pd.DataFrame) -> None:
        is_first = not self._held and not self._file  # it may be the only one, and is in memory already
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
        packed = pa.compress(data := pickle.dumps(table, pickle.HIGHEST_PROTOCOL), "lz4")
        self._places.append((self._file.tell(), len(packed), len(data)))
        self._file.write(packed)
        self._file.flush()

    def __iter__(self) -> Iterator[pd.DataFrame]:
        yield from self._held
        for place, packed, size in self._places:
            assert self._file
            self._file.seek(place)
            yield pickle.loads(pa.decompress(self._file.read(packed), size, "lz4"))


class Spooled(NamedTuple):
    """A `Stream` of the spool's tables, each as `finish` leaves it."""

    spool: Spool
    finish: Callable[[pd.DataFrame], pd.DataFrame]
    facts: Facts

    @property
    def is_live(self) -> bool:
        return False

    def of_run(self, run: str, source: str) -> Spooled:
        chosen, runs = chosen_run(map(self.finish, self.spool), run, source)
        if chosen is None:
            return self
        findings = tuple(each for each in self.facts.findings if each.code != catalogue.APPENDED_RUNS.code)
        facts = dataclasses.replace(self.facts.of_run(chosen, runs), findings=findings)
        return Spooled(self.spool, lambda table: rows_of_run(self.finish(table), chosen), facts)

    def held_if_short(self) -> Stream:
        return self if self.spool.has_spilt else as_one_batch(self.batches())

    def span(self) -> tuple[float, float]:
        firsts, lasts = zip(*(batch.span() for batch in self.batches()), strict=True)
        return min(firsts), max(lasts)

    def batches(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Batch]:
        for number, table in enumerate(self.spool):
            yield from Batch(self.finish(table), Facts(self.facts.source) if number else self.facts).batches(
                since, until
            )
