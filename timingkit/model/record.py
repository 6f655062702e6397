"""The layout of one recorded event. The Python and C recorders and the run folder all take it from here.

setup.py runs this file, so it imports only the standard library.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
import struct
from typing import Any, NamedTuple

FIELDS = {"start": "d", "duration": "d", "detail": "f", "own": "f", "user": "i", "code": "I"}
"""Each field's type, as `struct` and NumPy spell it. `own` is the share of the duration outside nested calls."""
RECORD = struct.Struct("<" + "".join(FIELDS.values()))
NO_USER = -1

# A code is the record's kind, plus twice its channel's number, plus 1 for a failure. So a record's last byte holds its
# kind, and is never 0.
_KIND_SHIFT = 29
EVENT, OPENED, WITHDRAWN, NOTE = (kind << _KIND_SHIFT for kind in (1, 2, 3, 4))
CODE_MASK = (1 << _KIND_SHIFT) - 1
LAST_BYTES = slice(RECORD.size - 1, None, RECORD.size)
_KIND_MASK = 0xFFFFFFFF - CODE_MASK
_OF_OTHER_KINDS = bytes(byte for byte in range(256) if byte << 24 & _KIND_MASK != EVENT)
_IS_EVENT = bytes(byte not in _OF_OTHER_KINDS for byte in range(256))


def channel_of(code: Any) -> Any:
    """Of one code, or of an array of them, as is `kind_of`."""
    return (code & CODE_MASK) >> 1


def kind_of(code: Any) -> Any:
    return code & _KIND_MASK


def count_events(last_bytes: bytes | bytearray) -> int:
    return len(last_bytes.translate(None, _OF_OTHER_KINDS))


def marker(kind: int, code: int, user: int, start: float) -> bytes:
    """Says that a request has been `OPENED`, or `WITHDRAWN` and will have no event."""
    return RECORD.pack(start, 0.0, 0.0, 0.0, user, kind | code & CODE_MASK)


def field_of(records: bytes | bytearray, name: str) -> list[Any]:
    """One field of every record."""
    return list(memoryview(records).cast(FIELDS[name])[_places(name)].tolist())  # type: ignore[call-overload]


@functools.cache
def _places(name: str) -> slice:
    before = "".join(FIELDS.values())[: list(FIELDS).index(name)]
    size = struct.calcsize(FIELDS[name])
    return slice(struct.calcsize(f"<{before}") // size, None, RECORD.size // size)


def range_of_ends(records: bytes | bytearray) -> tuple[float, float]:
    """When the first and the last of the events ended."""
    ends = map(operator.add, field_of(records, "start"), field_of(records, "duration"))
    ends_of_events = list(itertools.compress(ends, records[LAST_BYTES].translate(_IS_EVENT)))
    return min([math.inf, *ends_of_events]), max([-math.inf, *ends_of_events])


def sums_by_code(records: bytes | bytearray) -> dict[int, tuple[int, float, float, float]]:
    """The count, total, self time and longest duration."""
    sums: dict[int, tuple[int, float, float, float]] = {}
    for _, duration, _, own, _, code in RECORD.iter_unpack(records):
        count, total, self_time, longest = sums.get(code) or (0, 0.0, 0.0, 0.0)
        duration = duration if 0 <= duration < math.inf else 0.0
        sums[code] = (
            count + 1,
            total + duration,
            self_time + duration * own,
            duration if duration > longest else longest,
        )
    return sums


class Snapshot(NamedTuple):
    """Records of one process, and what it takes to decode them. docs/formats.md describes the two dicts."""

    chunks: list[bytearray]
    channels: dict[int, dict[str, Any]]
    status: dict[str, Any]
    machine: dict[str, Any]
