"""Where and when a result's events came from."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from timingkit.analysis.traces.trace import Trace
from timingkit.events.facts import Facts
from timingkit.model.unpatched import real_epoch_time

OWN_SOURCES = ("timingkit", "benchmark")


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
        traces = [each for each in traces if each.count]
        firsts: dict[str | None, float] = {}
        lasts: dict[str | None, float] = {}
        for trace in traces:
            if trace.has_timestamps:
                firsts[trace.run] = min(firsts.get(trace.run, math.inf), float(trace.start.min()))
                lasts[trace.run] = max(lasts.get(trace.run, -math.inf), float(trace.end.max()))
        return cls(
            source=facts.source,
            machine=facts.machine,
            clocks=tuple(dict.fromkeys(clock for used in facts.clocks.values() for clock in used)),
            places=facts.places or (_this_script() if facts.source in OWN_SOURCES else ()),
            dated=facts.dated,
            began=min(firsts.values(), default=None),
            seconds=sum(lasts[run] - firsts[run] for run in firsts),
            runs=max(len({trace.run for trace in traces}), 1),
        )

    @classmethod
    def here(cls, source: str, machine: dict[str, Any]) -> Origin:
        """This is for what has just been measured."""
        return cls(source, machine, ("monotonic",), places=_this_script(), dated=real_epoch_time())

    def at(self, place: str) -> Origin:
        """Name the place of what was measured and not read, such as a host or a script."""
        return self._replace(places=(place,))


def _this_script() -> tuple[str, ...]:
    """There is none if the program is a tool such as pytest."""
    path = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    return (path,) if path.endswith(".py") and not path.endswith("__main__.py") else ()
