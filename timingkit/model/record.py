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

# A call gets a number once another nests in it. A record has no fields for its own number and its caller's, so they go
# as negative values into `user` and `detail`, which nearly all nested calls leave free. A link is twice the number,
# plus 1 for the record's own. `user` holds minus the link, and `detail` holds these bits plus the link.
LARGEST_CALL_NUMBER = (1 << 29) - 1
LINK_BITS = 0xA0000000
_BITS = struct.Struct("<I")
_FLOAT = struct.Struct("<f")

# A code is the record's kind, plus twice its channel's number, plus 1 for a failure. So a record's last byte holds its
# kind, and is never 0.
_KIND_SHIFT = 29
EVENT = 1 << _KIND_SHIFT
OPENED = 2 << _KIND_SHIFT
WITHDRAWN = 3 << _KIND_SHIFT
NOTE = 4 << _KIND_SHIFT
CODE_MASK = (1 << _KIND_SHIFT) - 1
"""The bits of a code that hold the channel and the failure."""
_KIND_MASK = 0xFFFFFFFF - CODE_MASK

LAST_BYTES = slice(RECORD.size - 1, None, RECORD.size)
"""Picks the last byte of each record from a buffer of them."""
_LAST_BYTE_SHIFT = 24
# These two tables are for `bytes.translate`, which sorts last bytes without a loop in Python.
_OF_OTHER_KINDS = bytes(byte for byte in range(256) if (byte << _LAST_BYTE_SHIFT) & _KIND_MASK != EVENT)
_IS_EVENT = bytes(byte not in _OF_OTHER_KINDS for byte in range(256))

SumsByCode = dict[int, tuple[int, float, float, float]]
"""The count, total, self time and longest duration of the records with each code."""
NO_SUMS = (0, 0.0, 0.0, 0.0)


def event_code(channel: int) -> int:
    """Give the code of a success on the channel with this number."""
    return EVENT + 2 * channel


def channel_of(code: Any) -> Any:
    """Give the channel's number. Like `kind_of`, this takes one code or an array of them."""
    return (code & CODE_MASK) >> 1


def kind_of(code: Any) -> Any:
    return code & _KIND_MASK


def count_events(last_bytes: bytes | bytearray) -> int:
    return len(last_bytes.translate(None, _OF_OTHER_KINDS))


def marker(kind: int, code: int, user: int, start: float) -> bytes:
    """Make the record which says that a request has been `OPENED`, or `WITHDRAWN` and will have no event."""
    return RECORD.pack(start, 0.0, 0.0, 0.0, user, kind | (code & CODE_MASK))


def with_links(detail: float, user: int, number: int, caller: int) -> tuple[float, int]:
    """Give a record's `detail` and `user`. If there is room for only one number, the call's own comes first."""
    for link in (number and 2 * number + 1, 2 * caller):
        if link and user == NO_USER:
            user = -link
        elif link and math.isnan(detail):
            (detail,) = _FLOAT.unpack(_BITS.pack(LINK_BITS + link))
    return detail, user


def sum_record(code: int, sums: tuple[int, float, float, float], ended: float) -> bytes:
    """Make the event that stands for many calls on a summed channel."""
    count, total, self_time, longest = sums
    return RECORD.pack(ended - total, total, longest, self_time / total if total else 1.0, count, code)


def field_of(records: bytes | bytearray, name: str) -> list[Any]:
    """Give one field of every record."""
    values = memoryview(records).cast(FIELDS[name])  # type: ignore[call-overload]
    return list(values[_field_slice(name)].tolist())


@functools.cache
def _field_slice(name: str) -> slice:
    """Say where a field's values are, in records that are viewed as an array of that field's type."""
    position = list(FIELDS).index(name)
    earlier_types = "".join(FIELDS.values())[:position]
    offset = struct.calcsize(f"<{earlier_types}")
    size = struct.calcsize(FIELDS[name])
    return slice(offset // size, None, RECORD.size // size)


def range_of_ends(records: bytes | bytearray) -> tuple[float, float]:
    """Say when the first and the last of the events ended."""
    ends = map(operator.add, field_of(records, "start"), field_of(records, "duration"))
    is_event = records[LAST_BYTES].translate(_IS_EVENT)
    ends_of_events = list(itertools.compress(ends, is_event))
    return min([math.inf, *ends_of_events]), max([-math.inf, *ends_of_events])


def sums_by_code(records: bytes | bytearray) -> SumsByCode:
    sums: SumsByCode = {}
    for _, duration, _, own, _, code in RECORD.iter_unpack(records):
        count, total, self_time, longest = sums.get(code) or NO_SUMS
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
