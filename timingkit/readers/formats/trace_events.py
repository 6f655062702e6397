"""The Trace Event format, which timingkit writes for viewers. It has lost the links, and is refused."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.readers.opened import OpenedFile

NAMES = ()


def claims(file: OpenedFile) -> bool:
    return isinstance(file.json, dict) and "traceEvents" in file.json and not file.document.hints.duration


def batches(file: OpenedFile) -> Iterator[Batch]:
    file.document.refuse(
        "is a trace for a viewer such as Perfetto. Report on the run that it came from, or on an export to Parquet."
    )
