"""A channel is everything that a series of events has in common, so that a record needs only its number."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

from timingkit.model.record import EVENT
from timingkit.recording import engine
from timingkit.recording.clocks import MONOTONIC, Clock, SystemClock, name_of
from timingkit.recording.portable import Destination
from timingkit.recording.wrappers import wrap

_IMPLICIT_METHODS: dict[str, Any] = {
    "__init_subclass__": classmethod,
    "__class_getitem__": classmethod,
    "__new__": staticmethod,
}


class ChannelKey(NamedTuple):
    name: str
    kind: str = "call"
    clock: Clock = MONOTONIC
    detail: str | None = None
    """The event table's column for each record's spare number."""
    think_mean: float | None = None
    is_outside: bool = False
    """Whether the durations were measured elsewhere, by a clock of which nothing is known."""

    def describe(self) -> dict[str, Any]:
        name, kind, clock, detail, think_mean, is_outside = self
        if detail is None and isinstance(clock, SystemClock) and clock.is_coarse:
            detail = "fine_duration"
        return {
            "name": name.encode(errors="backslashreplace").decode(),  # lone surrogates cannot be saved or printed
            "kind": kind,
            "clock": "outside" if is_outside else name_of(clock),
            "tick": None if is_outside else clock.tick,
            "detail": detail,
            "think_mean": think_mean,
        }


class Channel:
    def __init__(
        self, key: ChannelKey, number: int, destination: Destination, reopen: Callable[[ChannelKey], Channel]
    ) -> None:
        """`reopen` gives the channel for a key, which is how a pickled one finds its way back."""
        self.key, self.clock, self._reopen = key, key.clock, reopen
        self.probe = engine.make_probe(self, destination, EVENT + 2 * number, key.clock)

    def timer(self) -> Any:
        return self.probe.timer()

    def decorate(self, function: Any) -> Any:
        return wrap(function, self)

    def place_call(self, call: Any, wrapped: Any, owner: type, name: str) -> None:
        """Do for a timed callable what making a class does only for a real function."""
        if name in _IMPLICIT_METHODS and isinstance(wrapped, FunctionType):
            type.__setattr__(owner, name, _IMPLICIT_METHODS[name](call))
        elif set_name := getattr(type(wrapped), "__set_name__", None):
            set_name(wrapped, owner, name)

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
        return self._reopen, (self.key,)
