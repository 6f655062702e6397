"""The layout of one recorded event. The Python and C recorders and the run folder all take it from here.

setup.py runs this file, so it imports only the standard library.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

FIELDS = {"start": "d", "duration": "d", "detail": "d", "code": "I", "user": "i"}
"""Each field's type, as `struct` and NumPy spell it. `code` is twice the channel's number, plus 1 for a failure."""
RECORD = struct.Struct("<" + "".join(FIELDS.values()))
NO_USER = -1


def field_of(records: bytes | bytearray, name: str) -> list[Any]:
    """One field of every record."""
    kind, before = FIELDS[name], "".join(FIELDS.values())[: list(FIELDS).index(name)]
    first, step = (size // struct.calcsize(kind) for size in (struct.calcsize(f"<{before}"), RECORD.size))
    return list(memoryview(records).cast(kind)[first::step].tolist())  # type: ignore[call-overload]


class Snapshot(NamedTuple):
    """Records of one process, and what it takes to decode them. docs/formats.md describes the two dicts."""

    chunks: list[bytearray]
    channels: dict[int, dict[str, Any]]
    status: dict[str, Any]
    machine: dict[str, Any]
