"""A run folder's names, and a segment's header. docs/formats.md describes the format.

setup.py runs this file, so it imports only the standard library.
"""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

FORMAT_VERSION = 3
MAGIC = b"timngkit"
SUFFIX = ".events"
ARROW_SUFFIX = ".arrows"
SUFFIXES = (SUFFIX, ARROW_SUFFIX)
UNSAVED_MARK = ".unsaved-"
EXPIRY_MARK = ".expiring"
"""An empty file, which says that the oldest segments are deleted on purpose."""
EXPORTER_PREFIX = ".prometheus-"
_TALLY_MARK = ".expired-"
CHECK_EVERY = 0.01
"""The most seconds for which a writer takes its file to be still there, without looking."""


class SegmentHeader(NamedTuple):
    """The fixed part at the start of a segment. JSON follows it, and then the records."""

    magic: bytes
    format: int
    first_record: int
    size: int
    """The file is at least this long, unless it was cut."""
    alive: float
    """When the writer was last seen alive."""
    superseded: float = 0.0
    """When some process of the run called reset()."""
    closed: float = 0.0
    unsaved: int = 0
    clock_offset: float = 0.0
    earliest: float = math.inf
    latest: float = -math.inf
    indexed: int = 0
    """The events that lie before this byte ended between `earliest` and `latest`."""


HEADER = struct.Struct("<8sIIQdddQdddQ8x")
# These are the byte offsets of the fields that are rewritten in place.
SIZE_AT = 16
ALIVE_AT = 24
SUPERSEDED_AT = 32
CLOSED_AT = 40
UNSAVED_AT = 48
CLOCK_OFFSET_AT = 56
INDEX_AT = 64  # The index is `earliest`, `latest` and `indexed` together.


def segment_name(writer: str, number: int) -> str:
    return f"{writer}.{number:06}{SUFFIX}"


def writer_of(segment_name: str) -> str:
    return segment_name.rsplit(".", 2)[0]


def tally_name(writer: str, events: int) -> str:
    """Name the empty file which says how many events a journal had, once all of it is deleted."""
    return f".{writer}{_TALLY_MARK}{events}"


def tally_in(name: str) -> tuple[str, int] | None:
    writer, mark, events = name.rpartition(_TALLY_MARK)
    return (writer[1:], int(events)) if mark and name.startswith(".") and events.isdecimal() else None
