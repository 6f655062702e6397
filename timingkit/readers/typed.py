"""Tables whose columns have types of their own: Parquet files and DataFrames."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from timingkit.events.frames import filled_in_columns
from timingkit.model.errors import InputError
from timingkit.model.unpatched import safe_imports
from timingkit.readers.document import MAX_VALUES, Document
from timingkit.readers.rows import SAMPLE_ROWS, Rows, strings

PARQUET_MAGIC = b"PAR1"


def parquet_rows(document: Document) -> Rows:
    with _damage_refused(document):
        file = pq.ParquetFile(pa.BufferReader(document.data))
        if file.metadata.num_rows > MAX_VALUES:
            document.refuse(f"has more than the limit of {MAX_VALUES:,} rows. Split it.")
        header = tuple(field.name for field in file.schema_arrow if field.name and not pa.types.is_nested(field.type))
        metadata = file.schema_arrow.metadata or {}
        made_up = filled_in_columns(json.loads(metadata.get(b"PANDAS_ATTRS", b"{}")))
        first = next(file.iter_batches(SAMPLE_ROWS, columns=list(header)), None)
        sample = _as_rows_of_text([] if first is None else first.columns)

    def load(positions: list[int]) -> list[Any]:
        names = [header[position] for position in positions]
        with _damage_refused(document):
            table = file.read(names)
        return [pa.nulls(len(table), pa.string()) if name in made_up else table[name] for name in names]

    if not header:
        document.refuse("has no plain columns. Save the durations in a column of their own.")
    return Rows(document, header, load=load, line_of=lambda row: row + 1, syntax="typed", sample=sample, row_noun="row")


def frame_rows(document: Document, frame: pd.DataFrame) -> Rows:
    """An index that has a name, or holds dates, is one of the columns."""
    index = frame.index
    if any(index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif isinstance(index, pd.DatetimeIndex):
        frame = frame.reset_index(names="timestamp", allow_duplicates=True)
    header = tuple(str(heading) or f"column {number}" for number, heading in enumerate(frame.columns, 1))
    if not header:
        document.refuse("has no columns.")

    def load(positions: Sequence[int], rows: int | None = None) -> list[Any]:
        return [_as_arrow(frame.iloc[:rows, position]) for position in positions]

    sample = _as_rows_of_text(load(range(len(header)), SAMPLE_ROWS))
    return Rows(document, header, load=load, line_of=index.__getitem__, syntax="typed", sample=sample, row_noun="row")


def _as_arrow(column: pd.Series[Any]) -> Any:
    with contextlib.suppress(pa.ArrowException, OverflowError, UnicodeEncodeError), safe_imports():
        cells = pa.array(column, from_pandas=True)
        if not (
            pa.types.is_nested(cells.type)
            or pa.types.is_null(cells.type)
            or isinstance(cells.type, pa.BaseExtensionType)
        ):
            return cells
    return strings(column.astype(object).where(column.notna(), None).tolist())


def _as_rows_of_text(columns: Sequence[Any]) -> list[tuple[str, ...]]:
    with safe_imports():
        texts = [strings(column.to_pylist()).to_pylist() for column in columns]
    return list(zip(*texts, strict=True))


def read_parquet(document: Document) -> pd.DataFrame:
    """Reads the whole file, as pandas saved it."""
    with _damage_refused(document), safe_imports():  # pandas loads more of Arrow for this
        return pd.read_parquet(pa.BufferReader(document.data))


@contextlib.contextmanager
def _damage_refused(document: Document) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError):
        document.refuse("is a Parquet file that is damaged or cut off. Copy or save it again.")
