"""A run folder's names, and a segment's header. docs/formats.md describes the format.

setup.py runs this file, so it imports only the standard library.
"""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

FORMAT_VERSION = 2
MAGIC = b"timngkit"
SUFFIX = ".events"
ARROW_SUFFIX = ".arrows"
SUFFIXES = (SUFFIX, ARROW_SUFFIX)
UNSAVED_MARK = ".unsaved-"
EXPIRY_MARK = ".expiring"
"""An empty file, which says that the oldest segments are deleted on purpose."""
CHECK_EVERY = 0.01
"""The most seconds for which a writer takes its file to be still there, without looking."""


class SegmentHeader(NamedTuple):
    magic: bytes
    format: int
    first_record: int
    size: int
    """The file is at least this long, unless it was cut."""
    alive: float
    superseded: float = 0.0
    """When some process of the run called reset()."""
    closed: float = 0.0
    unsaved: int = 0
    clock_offset: float = 0.0
    earliest: float = math.inf
    latest: float = -math.inf
    """With the one before, the range of the ends of the events that lie before the byte `indexed`."""
    indexed: int = 0


HEADER = struct.Struct("<8sIIQdddQdddQ8x")
SIZE_AT, ALIVE_AT, SUPERSEDED_AT, CLOSED_AT, UNSAVED_AT, OFFSET_AT, INDEX_AT = range(16, 72, 8)


def segment_name(writer: str, number: int) -> str:
    return f"{writer}.{number:06}{SUFFIX}"
