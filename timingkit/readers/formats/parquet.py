"""Parquet files: a saved event table whole, and any other table by its columns."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from timingkit._errors import InputError
from timingkit._unpatched import safe_imports
from timingkit.events.table import COLUMNS, checked
from timingkit.readers.document import MAX_VALUES, Document
from timingkit.readers.rows import Rows

MAGIC = b"PAR1"


def open_table(document: Document) -> pd.DataFrame | Rows:
    with _damage_refused(document):
        file = pq.ParquetFile(pa.BufferReader(document.data))
        if file.metadata.num_rows > MAX_VALUES:
            document.refuse(f"has more than the limit of {MAX_VALUES:,} rows. Split it.")
        header = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        if set(COLUMNS) <= set(header):
            with contextlib.suppress(InputError), safe_imports():  # as rows, a fault gets a finding or a line
                return checked(pd.read_parquet(pa.BufferReader(document.data)))

    def load(positions: list[int]) -> list[Any]:
        with _damage_refused(document):
            table = file.read([header[position] for position in positions])
        return [table[header[position]] for position in positions]

    if not header:
        document.refuse("has no plain columns. Save the durations in a column of their own.")
    return Rows(document, header, load, lambda row: row + 1, "parquet")


@contextlib.contextmanager
def _damage_refused(document: Document) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        document.refuse("is a Parquet file that is damaged or cut off. Copy or save it again.")
