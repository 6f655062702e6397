"""Times a batch of calls, with and without the time that the machine gave to other programs."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from typing import Any, NamedTuple

from timingkit.model.unpatched import unpatched
from timingkit.recording.clocks import BUILT_IN, now

if sys.platform == "linux":
    import resource

_cpu = BUILT_IN["thread_cpu"].read
_FINE_ENOUGH = 2e-6


class Reading(NamedTuple):
    """Seconds. `own` is the time spent running or waiting by choice, without the time spent waiting for a core."""

    wall: float
    own: float


class Meter:
    """Takes nothing out."""

    def before(self) -> Any:
        return None

    def after(self, mark: Any, wall: float) -> Reading:
        return Reading(wall, wall)

    def close(self) -> None: ...


class _SchedulerMeter(Meter):
    def __init__(self) -> None:
        self._files: dict[int, int] = {}

    def before(self) -> tuple[float, int, float]:
        return self._unqueued_time(), _times_blocked(), _cpu()

    def after(self, mark: tuple[float, int, float], wall: float) -> Reading:
        running = _cpu() - mark[2] or wall  # the kernel may give all of a short batch to the hypervisor
        # CPU time also leaves out what a hypervisor took, but says nothing of a thread that slept.
        own = running if _times_blocked() == mark[1] else self._unqueued_time() - mark[0]
        return Reading(wall, min(wall, max(own, running)))

    def _unqueued_time(self) -> float:
        """A clock that stands still while this thread waits for a core."""
        if (thread := threading.get_native_id()) not in self._files:
            self._files[thread] = os.open("/proc/thread-self/schedstat", os.O_RDONLY)
        queued = None
        time = 0.0
        while (latest := int(os.pread(self._files[thread], 99, 0).split()[1])) != queued:
            # and again, in case it was preempted between the two
            queued = latest
            time = now()
        return time - latest / 1e9

    def close(self) -> None:
        while self._files:
            os.close(self._files.popitem()[1])


def _times_blocked() -> int:
    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw


def sharpest() -> Meter:
    return _SchedulerMeter() if _scheduler_keeps_count() else Meter()


@functools.cache
def _scheduler_keeps_count() -> bool:
    """Sandboxes may fake the kernel's counts, so they are tried before they are believed."""
    if sys.platform != "linux":
        return False
    with contextlib.suppress(OSError, ValueError, IndexError), contextlib.closing(_SchedulerMeter()) as meter:
        mark = meter.before()
        unpatched("time", "sleep")(0.001)
        return _times_blocked() > mark[1] and 0 < BUILT_IN["thread_cpu"].tick < _FINE_ENOUGH
    return False
