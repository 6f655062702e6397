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
from timingkit.recording.portable import Destination


@functools.cache
def describe_machine() -> dict[str, Any]:
    import platform  # here, to keep `import timingkit` quick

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


def _empty_call_reading() -> float:
    """What timing a function that does nothing reads, in seconds. Every duration includes about this much."""
    buffer = bytearray()
    nesting = Nesting(object(), Place((), frozenset()), {})
    probe = engine.make_probe(None, Destination(buffer, 1 << 30, lambda: None), 0, MONOTONIC, nesting)

    def nothing() -> None: ...

    def twin() -> None:
        mark = probe.begin()
        nothing()
        probe.finish(mark)

    call = engine.timed_callable(probe, nothing, twin)
    for _ in range(200):
        call()
    readings = sorted(field_of(buffer, "duration")) or [0.0]
    return float(readings[len(readings) // 2])
