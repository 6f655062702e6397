"""Notes each long garbage collection, so that a report can name it as the cause of a slow call.

The collector's callbacks run no Python function, since one could swallow a signal handler's exception. Each sets the
attribute that is named for its phase, and that takes one step of a chain of iterators.
"""

from __future__ import annotations

import functools
import gc
import itertools
import math
import operator
import sys
from collections import deque
from typing import Any

from timingkit.model.unpatched import unpatched
from timingkit.recording.clocks import on_epoch

# These are set by judgement.
_SHORTEST_SECONDS = 0.001
_MOST_KEPT = 10_000

_long: deque[tuple[float, float]] = deque(maxlen=_MOST_KEPT)
"""Each is a reading of the fine clock at the start, and a duration."""


class _AtTheStart(map):  # type: ignore[type-arg]
    start = property(fset=next)


class _AtTheEnd(map):  # type: ignore[type-arg]
    stop = property(fset=next)


@functools.cache
def watch() -> None:
    if sys.implementation.name != "cpython":
        return
    readings = iter(unpatched("time", "perf_counter"), None)
    began = deque([math.inf], maxlen=1)
    starts, same_starts = itertools.tee(map(began.__getitem__, itertools.repeat(0)))
    durations, same_durations = itertools.tee(map(operator.sub, readings, same_starts))
    nowhere: deque[Any] = deque(maxlen=0)
    places = map((nowhere, _long).__getitem__, map(_SHORTEST_SECONDS.__le__, same_durations))
    steps = _AtTheStart(began.append, readings), _AtTheEnd(deque.append, places, zip(starts, durations, strict=False))
    gc.callbacks.extend(functools.partial(setattr, each) for each in steps)


def latest() -> float:
    """Give the fine clock's reading at the start of the last long collection."""
    return _long[-1][0] if _long else -math.inf


def between(after: float, until: float = math.inf) -> list[tuple[float, float]]:
    """List those that began between two readings of the fine clock, as starts on the epoch and durations."""
    return [(on_epoch(began), seconds) for began, seconds in _long.copy() if after < began <= until]
