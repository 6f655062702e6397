"""Where and when a result's events came from."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from timingkit.analysis.traces import Trace
from timingkit.events.facts import Facts
from timingkit.model.unpatched import real_epoch_time


class Origin(NamedTuple):
    """`began` is on the events' own clock, and `seconds` is the length of all the runs. The rest are as in `Facts`."""

    source: str
    machine: dict[str, Any]
    clocks: tuple[str, ...]
    places: tuple[str, ...] = ()
    dated: float | None = None
    began: float | None = None
    seconds: float = 0.0
    runs: int = 1

    @classmethod
    def of(cls, facts: Facts, traces: Iterable[Trace]) -> Origin:
        spans: dict[str | None, tuple[float, float]] = {}
        runs = set()
        for trace in (each for each in traces if len(each.start)):
            runs.add(trace.run)
            if trace.has_timestamps:
                first, last = spans.get(trace.run, (math.inf, -math.inf))
                spans[trace.run] = min(first, trace.start.min()), max(last, (trace.start + trace.duration).max())
        clocks = tuple(dict.fromkeys(clock for used in facts.clocks.values() for clock in used))
        began = min((float(first) for first, _ in spans.values()), default=None)
        seconds = float(sum(last - first for first, last in spans.values()))
        places = facts.places or _this_script() * (facts.source in ("timingkit", "benchmark"))
        return cls(facts.source, facts.machine, clocks, places, facts.dated, began, seconds, max(len(runs), 1))

    @classmethod
    def here(cls, source: str, machine: dict[str, Any]) -> Origin:
        """Of what has just been measured."""
        return cls(source, machine, ("monotonic",), _this_script(), real_epoch_time())


def _this_script() -> tuple[str, ...]:
    """If the program is one, and no tool such as pytest."""
    path = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    return (path,) if path.endswith(".py") and not path.endswith("__main__.py") else ()
