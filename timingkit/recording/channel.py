"""A channel is everything that a series of events has in common, so that a record needs only its number."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, NamedTuple

from timingkit.recording import engine
from timingkit.recording.clocks import MONOTONIC, Clock, SystemClock
from timingkit.recording.wrappers import wrap

if TYPE_CHECKING:
    from timingkit.recording.collector import Collector


class ChannelKey(NamedTuple):
    name: str
    kind: str = "call"
    clock: Clock = MONOTONIC
    detail: str | None = None
    """The event table's column for each record's spare number."""
    think_mean: float | None = None


class Channel:
    def __init__(self, collector: Collector, key: ChannelKey, number: int) -> None:
        self.collector, self.key = collector, key
        store = collector._store
        self.probe = engine.make_probe(self, store.buffer, store.spill, 2 * number, key.clock)
        self.probe.limit = store.limit

    def timer(self) -> Any:
        return self.probe.timer()

    def decorate(self, function: Any) -> Any:
        return wrap(function, self)

    def describe(self) -> dict[str, Any]:
        name, kind, clock, detail, think_mean = self.key
        if detail is None and isinstance(clock, SystemClock) and clock.is_coarse:
            detail = "fine_duration"
        return {
            "name": name.encode(errors="backslashreplace").decode(),  # lone surrogates cannot be saved or printed
            "kind": kind,
            "clock": clock._name,
            "tick": clock.tick,
            "detail": detail,
            "think_mean": think_mean,
        }

    def reduce_call(self, call: Any, wrapped: Any) -> Any:
        """Pickle a timed callable by name where importing finds it, and otherwise as its parts."""
        module = getattr(call, "__module__", "")
        found: Any = sys.modules.get(module)
        for part in call.__qualname__.split("."):
            found = getattr(found, part, None)
        if found is call:
            return call.__qualname__
        return wrap, (wrapped, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.collector._channel, (self.key,)
