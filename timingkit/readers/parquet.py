"""Opens a Parquet file as a table."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from timingkit.model.errors import InputError
from timingkit.model.frames import filled_in_columns
from timingkit.model.unpatched import safe_imports
from timingkit.readers.document import MAX_VALUES, Document
from timingkit.readers.rows import Rows

MAGIC = b"PAR1"


def open_rows(document: Document) -> Rows:
    with _damage_refused(document):
        file = pq.ParquetFile(pa.BufferReader(document.data))
        if file.metadata.num_rows > MAX_VALUES:
            document.refuse(f"has more than the limit of {MAX_VALUES:,} rows. Split it.")
        header = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        made_up = filled_in_columns(json.loads((file.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", b"{}")))

    def load(positions: list[int]) -> list[Any]:
        with _damage_refused(document):
            table = file.read([header[position] for position in positions])
        return [pa.nulls(len(table), pa.string()) if header[n] in made_up else table[header[n]] for n in positions]

    if not header:
        document.refuse("has no plain columns. Save the durations in a column of their own.")
    return Rows(document, header, load, lambda row: row + 1, "parquet")


def read_frame(document: Document) -> pd.DataFrame:
    """The whole file, as pandas saved it."""
    with _damage_refused(document), safe_imports():  # pandas loads more of Arrow for this
        return pd.read_parquet(pa.BufferReader(document.data))


@contextlib.contextmanager
def _damage_refused(document: Document) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        document.refuse("is a Parquet file that is damaged or cut off. Copy or save it again.")
