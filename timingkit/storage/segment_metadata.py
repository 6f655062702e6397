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

DAMAGED_JSON_ERRORS = (ValueError, KeyError, TypeError, AttributeError)
_REQUIRED_KEYS = ("run", "launch", "writer", "pid", "began", "machine", "segment", "events_before", "latest_before")


class SegmentMetadata(NamedTuple):
    """A segment's header, the JSON `about` it that follows, and the file's size when these were read."""

    path: str
    header: SegmentHeader
    about: dict[str, Any]
    size: int

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    @property
    def writer(self) -> str:
        """The name of the journal that it belongs to."""
        writer: str = self.about["writer"]
        return writer

    @property
    def number(self) -> int:
        """Its position in its journal, counted from 0."""
        number: int = self.about["segment"]
        return number

    @property
    def has_original_name(self) -> bool:
        """Whether the file has the name that its writer gave it, as a copy does not."""
        return self.name == layout.segment_name(self.writer, self.number)

    @property
    def is_running(self) -> bool:
        """Whether its writer is known to be running."""
        identity = self.about.get("life")
        return bool(identity and identity == process_identity(self.about["pid"]))


def newer_format(file: object, version: int) -> InputError:
    return InputError(
        f"{file} is in run format {version}, newer than this timingkit can read ({layout.FORMAT_VERSION}). "
        "Upgrade timingkit to open it."
    )


def is_segment(path: str) -> bool:
    if not os.path.isfile(path):  # A pipe cannot be read twice.
        return False
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(len(layout.MAGIC)) == layout.MAGIC
    return False


def read_metadata(path: str) -> SegmentMetadata | None:
    """Return None if not even the header and its JSON are whole."""
    with open(path, "rb", buffering=0) as file:
        header = read_header(file, path)
        if not header:
            return None
        json_length = max(header.first_record - layout.HEADER.size, 0)
        with contextlib.suppress(*DAMAGED_JSON_ERRORS):
            about = json.loads(file.read(json_length))
            has_keys = all(key in about for key in _REQUIRED_KEYS)
            if has_keys and about["fields"].items() >= FIELDS.items():
                return SegmentMetadata(path, header, about, size=os.fstat(file.fileno()).st_size)
    return None


def read_header(file: BinaryIO, path: str) -> SegmentHeader | None:
    file.seek(0)
    data = file.read(layout.HEADER.size)
    if not any(data):
        return None
    if not layout.MAGIC.startswith(data[: len(layout.MAGIC)]):
        raise InputError(f"{path} is named like a timingkit file, but timingkit did not write it. Move it away.")
    if len(data) < layout.HEADER.size:
        return None
    header = SegmentHeader(*layout.HEADER.unpack(data))
    if header.format > layout.FORMAT_VERSION:
        raise newer_format(path, header.format)
    return header
