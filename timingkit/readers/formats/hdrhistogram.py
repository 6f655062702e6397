"""HdrHistogram's interval logs. Each count becomes an event at the middle of its bucket."""

from __future__ import annotations

import base64
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from timingkit.estimators.checks import Floats, generator
from timingkit.events.batch import Batch, as_one_batch
from timingkit.findings import catalogue
from timingkit.model.errors import missing_extra
from timingkit.model.units import UNIT_SECONDS
from timingkit.model.unpatched import import_safely
from timingkit.readers import assembly, values
from timingkit.readers.document import MAX_VALUES, MAX_VALUES_AT_ONCE, Document
from timingkit.readers.hints import option
from timingkit.readers.opened import OpenedFile
from timingkit.readers.times import Timestamps

NAMES = ("hdrhistogram",)
_NUMBER = r"\d{1,15}(?:\.\d+)?"
_INTERVAL = re.compile(rf"(?:Tag=([^,]*),)?({_NUMBER}),({_NUMBER}),{_NUMBER},(HIST[A-Za-z0-9+/=]+)\s*$")
_ORIGIN = re.compile(rf"#\[(StartTime|BaseTime): ({_NUMBER})")
_HEADER = struct.Struct(">IIIIQQd")
_WRAPPER_BYTES = 8  # a cookie and a length, before the packed histogram
_MAX_UNPACKED = 32 << 20  # bytes of one histogram
_YEAR = 365 * 86400  # seconds: a timestamp this long before the log's start counts from that start
_LINES_TO_TELL = 100  # by judgement: a log has an interval within these
# These bound the memory that a batch takes.
_EVENTS_AT_ONCE = 200_000
_INTERVALS_AT_ONCE = 200


class _HdrBuckets(NamedTuple):
    middles: Floats
    counts: Any


class _HdrInterval(NamedTuple):
    name: str
    start: float
    length: float
    buckets: _HdrBuckets


def claims(file: OpenedFile) -> bool:
    return any(map(_INTERVAL.match, file.head[:_LINES_TO_TELL]))


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    try:
        decode = import_safely("hdrh.histogram").HdrHistogram.decode
    except ImportError:
        document.refuse(f"is an HdrHistogram log. {missing_extra('hdrhistogram')}")
    unit = document.hint("unit")
    if not unit:
        document.refuse(f"does not say what unit its values are in. Pass {option('unit', 'ns')}: ns, us, ms or s.")
    document.note(catalogue.HISTOGRAM_LOSES_ORDER)
    rng = generator(None)
    held = list[Batch]()
    total = 0
    for name, start, length, (middles, counts) in _logged_intervals(document, decode):
        size = int(counts.sum())
        total += size
        if counts.max(initial=0) > MAX_VALUES or size > MAX_VALUES_AT_ONCE or total > MAX_VALUES:
            document.refuse(
                f"is over the limit of {MAX_VALUES:,} values, or {MAX_VALUES_AT_ONCE:,} in an interval. Split it."
            )
        # The values are shuffled, since a histogram's order would look like a trend.
        durations = values.scaled(rng.permutation(np.repeat(middles, counts)), UNIT_SECONDS[unit])
        stamps = Timestamps(start + length * np.arange(size) / max(size, 1), tick=min(length, 1.0))
        held.append(
            assembly.events(
                document, "HdrHistogram", name=name, duration=durations, stamps=stamps, ok=None, kind="call"
            )
        )
        if len(held) >= _INTERVALS_AT_ONCE or sum(len(each.table) for each in held) >= _EVENTS_AT_ONCE:
            yield as_one_batch(held)
            held = []
    if held:
        yield as_one_batch(held)


def _logged_intervals(document: Document, decode: Any) -> Iterator[_HdrInterval]:
    origins: dict[str, float] = {}
    for piece in document.pieces():
        for number, raw in piece.lines():
            line = raw.decode(errors="replace").strip()
            if origin := _ORIGIN.match(line):
                origins[origin[1]] = float(origin[2])
            elif not line or line.startswith(("#", '"StartTimestamp')):
                continue
            elif interval := _parsed_interval(line, origins, decode):
                yield interval
            else:
                problem = "this is no interval with a sound histogram of whole numbers."
                if number != piece.unfinished_line:  # It may stand for any number of values.
                    document.refuse_at(f"line {number}", f"{problem} Correct or delete the line.")
                piece.pass_over(number, problem)


def _parsed_interval(line: str, origins: dict[str, float], decode: Any) -> _HdrInterval | None:
    found = _INTERVAL.match(line)
    if not found:
        return None
    tag, stamp, length, payload = found.groups()
    buckets = _decoded_buckets(payload, decode)
    if not buckets:
        return None
    began = origins.get("StartTime", 0.0)
    is_relative = float(stamp) < began - _YEAR
    base = origins.get("BaseTime", began if is_relative else 0.0)
    return _HdrInterval(tag or "values", start=base + float(stamp), length=float(length), buckets=buckets)


def _decoded_buckets(payload: str, decode: Any) -> _HdrBuckets | None:
    """Gives None for a damaged one. The library believes the sizes that it is given, so they are checked first."""
    try:
        inflater = zlib.decompressobj()
        data = inflater.decompress(base64.b64decode(payload)[_WRAPPER_BYTES:], _MAX_UNPACKED)
        _, _, _, digits, lowest, highest, _ = _HEADER.unpack_from(data)
        is_allowed = 1 <= digits <= 5 and 1 <= lowest <= 2**32 and 2 * lowest <= highest < 2**63
        if not (inflater.eof and is_allowed):
            return None
        histogram = decode(payload)
        counts = np.ctypeslib.as_array(histogram.counts)
        filled = np.flatnonzero(counts)
        lows = [histogram.get_value_from_index(index) for index in filled.tolist()]
        middles = [(low + histogram.get_highest_equivalent_value(low)) / 2 for low in lows]
    except Exception:  # the library has an exception of its own for each fault
        return None
    capped = np.minimum(counts[filled], MAX_VALUES + 1)  # so that their sum cannot overflow
    return _HdrBuckets(np.array(middles, float), capped.astype(np.int64))
