"""Reads what a segment says of itself, without its records. It needs only the standard library."""

from __future__ import annotations

import contextlib
import json
import os
from typing import Any, BinaryIO, NamedTuple

from timingkit.model.errors import InputError
from timingkit.model.record import FIELDS
from timingkit.storage import layout
from timingkit.storage.layout import SegmentHeader
from timingkit.storage.processes import process_identity

DAMAGE = (ValueError, KeyError, TypeError, AttributeError)
_NEEDED = ("run", "launch", "writer", "pid", "began", "machine", "segment", "events_before", "latest_before")


class SegmentMetadata(NamedTuple):
    path: str
    header: SegmentHeader
    about: dict[str, Any]
    size: int

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    @property
    def is_running(self) -> bool:
        """Whether its writer is known to be."""
        life = self.about.get("life")
        return bool(life and life == process_identity(self.about["pid"]))


def newer_format(file: object, version: int) -> InputError:
    return InputError(
        f"{file} is in run format {version}, newer than this timingkit can read ({layout.FORMAT_VERSION}). "
        "Upgrade timingkit to open it."
    )


def is_segment(path: str) -> bool:
    if not os.path.isfile(path):  # a pipe cannot be read twice
        return False
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(len(layout.MAGIC)) == layout.MAGIC
    return False


def read_metadata(path: str) -> SegmentMetadata | None:
    """None if not even its header is whole."""
    with open(path, "rb", buffering=0) as file:
        if not (header := read_header(file, path)):
            return None
        with contextlib.suppress(*DAMAGE):
            about = json.loads(file.read(max(header.first_record - layout.HEADER.size, 0)))
            if all(key in about for key in _NEEDED) and about["fields"].items() >= FIELDS.items():
                return SegmentMetadata(path, header, about, os.fstat(file.fileno()).st_size)
    return None


def read_header(file: BinaryIO, path: str) -> SegmentHeader | None:
    file.seek(0)
    data = file.read(layout.HEADER.size)
    if not layout.MAGIC.startswith(data[: len(layout.MAGIC)]) and any(data):
        raise InputError(f"{path} is named like a timingkit file, but timingkit did not write it. Move it away.")
    if len(data) < layout.HEADER.size or not any(data):
        return None
    header = SegmentHeader(*layout.HEADER.unpack(data))
    if header.format > layout.FORMAT_VERSION:
        raise newer_format(path, header.format)
    return header
