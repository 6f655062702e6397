"""HdrHistogram's interval logs. Each count becomes an event at the middle of its bucket."""

from __future__ import annotations

import base64
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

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
from timingkit.readers.opened import Opened
from timingkit.readers.times import Times

NAMES = ("hdrhistogram",)
_NUMBER = r"\d{1,15}(?:\.\d+)?"
_INTERVAL = re.compile(rf"(?:Tag=([^,]*),)?({_NUMBER}),({_NUMBER}),{_NUMBER},(HIST[A-Za-z0-9+/=]+)\s*$")
_ORIGIN = re.compile(rf"#\[(StartTime|BaseTime): ({_NUMBER})")
_HEADER = struct.Struct(">IIIIQQd")
_MAX_UNPACKED = 32 << 20
_YEAR = 365 * 86400
_EVENTS_AT_ONCE = 200_000
_INTERVALS_AT_ONCE = 200


def claims(file: Opened) -> bool:
    return any(map(_INTERVAL.match, file.head[:100]))


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    try:
        decode = import_safely("hdrh.histogram").HdrHistogram.decode
    except ImportError:
        document.refuse(f"is an HdrHistogram log. {missing_extra('hdrhistogram')}")
    if not (unit := document.hint("unit")):
        document.refuse(f"does not say what unit its values are in. Pass {option('unit', 'ns')}: ns, us, ms or s.")
    document.note(catalogue.HISTOGRAM_LOSES_ORDER)
    rng = generator(None)
    held = list[Batch]()
    total = 0
    for name, start, length, middles, counts in _intervals(document, decode):
        size = int(counts.sum())
        if counts.max(initial=0) > MAX_VALUES or size > MAX_VALUES_AT_ONCE or (total := total + size) > MAX_VALUES:
            document.refuse(
                f"is over the limit of {MAX_VALUES:,} values, or {MAX_VALUES_AT_ONCE:,} in an interval. Split it."
            )
        # Shuffled, since a histogram's order would look like a trend.
        durations = values.scaled(rng.permutation(np.repeat(middles, counts)), UNIT_SECONDS[unit])
        stamps = Times(start + length * np.arange(size) / max(size, 1), min(length, 1.0))
        held.append(assembly.events(document, "HdrHistogram", name, durations, stamps, None, kind="call"))
        if len(held) >= _INTERVALS_AT_ONCE or sum(len(each.table) for each in held) >= _EVENTS_AT_ONCE:
            yield as_one_batch(held)
            held = []
    if held:
        yield as_one_batch(held)


def _intervals(document: Document, decode: Any) -> Iterator[tuple[str, float, float, Floats, Any]]:
    origins: dict[str, float] = {}
    for piece in document.pieces():
        for number, raw in piece.lines():
            line = raw.decode(errors="replace").strip()
            if origin := _ORIGIN.match(line):
                origins[origin[1]] = float(origin[2])
            elif line and not line.startswith(("#", '"StartTimestamp')):
                if not ((found := _INTERVAL.match(line)) and (buckets := _buckets(found[4], decode))):
                    problem = "this is no interval with a sound histogram of whole numbers."
                    if number != piece.unfinished_line:  # it may stand for any number of values
                        document.refuse_at(f"line {number}", f"{problem} Correct or delete the line.")
                    piece.pass_over(number, problem)
                    continue
                stamp = float(found[2])
                began = origins.get("StartTime", 0.0)
                base = origins.get("BaseTime", began if stamp < began - _YEAR else 0.0)
                yield found[1] or "values", base + stamp, float(found[3]), *buckets


def _buckets(payload: str, decode: Any) -> tuple[Floats, Any] | None:
    """The middles and the counts. The library believes the sizes that it is given, so they are checked first."""
    try:
        inflater = zlib.decompressobj()
        data = inflater.decompress(base64.b64decode(payload)[8:], _MAX_UNPACKED)
        _, _, _, digits, lowest, highest, _ = _HEADER.unpack_from(data)
        if not (inflater.eof and 1 <= digits <= 5 and 1 <= lowest <= 2**32 and 2 * lowest <= highest < 2**63):
            return None
        histogram = decode(payload)
        counts = np.ctypeslib.as_array(histogram.counts)
        filled = np.flatnonzero(counts)
        lows = [histogram.get_value_from_index(index) for index in filled.tolist()]
        middles = [(low + histogram.get_highest_equivalent_value(low)) / 2 for low in lows]
    except Exception:  # the library has an exception of its own for each fault
        return None
    return np.array(middles, float), np.minimum(counts[filled], MAX_VALUES + 1).astype(np.int64)
