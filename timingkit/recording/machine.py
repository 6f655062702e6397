"""Describes this machine and measures what recording costs on it."""

from __future__ import annotations

import contextlib
import functools
import os
from typing import Any

from timingkit.model.record import field_of
from timingkit.recording import engine
from timingkit.recording.clocks import MONOTONIC
from timingkit.recording.nesting import Nesting, Place
from timingkit.recording.portable import Destination, Probe

_CALIBRATION_CALLS = 200  # These are enough for a steady median, by judgement.
_UNREACHED_BUFFER_BYTES = 1 << 30


@functools.cache
def describe_machine() -> dict[str, Any]:
    import platform  # Importing it here keeps `import timingkit` quick.

    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor() or platform.machine(),
        "cores": os.cpu_count(),
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "recorder": engine.NAME,
        "overhead": _empty_call_reading(),
    }


def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return ""


def scratch_probe() -> tuple[Probe, bytearray]:
    """Make a probe whose records go only into the buffer that is given with it."""
    buffer = bytearray()
    destination = Destination(buffer, limit=_UNREACHED_BUFFER_BYTES, spill=lambda: None)
    nesting = Nesting(family=object(), place=Place((), frozenset()), placed={})
    return engine.make_probe(channel=None, destination=destination, code=0, clock=MONOTONIC, nesting=nesting), buffer


def median_duration(records: bytearray) -> float:
    readings = sorted(field_of(records, "duration")) or [0.0]
    return float(readings[len(readings) // 2])


def _empty_call_reading() -> float:
    """Time a function that does nothing, in seconds. Every duration includes about this much."""
    probe, buffer = scratch_probe()

    def nothing() -> None: ...

    def twin() -> None:
        call = probe.begin()
        nothing()
        probe.finish(call)

    timed_nothing = engine.timed_callable(probe, nothing, twin)
    for _ in range(_CALIBRATION_CALLS):
        timed_nothing()
    return median_duration(buffer)
