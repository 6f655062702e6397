"""A channel is everything that a series of events has in common, so that a record needs only its number."""

from __future__ import annotations

import sys
from types import FunctionType
from typing import Any, NamedTuple, Protocol

from timingkit.model.labels import ERROR, STATUS, Labels, checked_labels
from timingkit.model.record import EVENT
from timingkit.recording import engine
from timingkit.recording.clocks import MONOTONIC, Clock, SystemClock, name_of
from timingkit.recording.nesting import Nesting, Place
from timingkit.recording.portable import Destination, Probe
from timingkit.recording.wrappers import wrap

_IMPLICIT_METHODS: dict[str, Any] = {
    "__init_subclass__": classmethod,
    "__class_getitem__": classmethod,
    "__new__": staticmethod,
}


_MOST_REMEMBERED = 4096


class ChannelKey(NamedTuple):
    name: str
    kind: str = "call"
    clock: Clock = MONOTONIC
    detail: str | None = None
    """The event table's column for each record's spare number."""
    think_mean: float | None = None
    is_outside: bool = False
    """Whether the durations were measured elsewhere, by a clock of which nothing is known."""
    labels: Labels = ()
    outcome: Labels = ()
    """The labels that are known only at the end: a status, and an exception's type."""
    callers: tuple[str, ...] = ()
    folded: frozenset[str] = frozenset()
    test: int = 0
    """How many load tests the recorder had before this one."""

    def describe(self) -> dict[str, Any]:
        is_coarse = isinstance(self.clock, SystemClock) and self.clock.is_coarse
        return {
            "name": _encodable(self.name),
            "kind": self.kind,
            "clock": "outside" if self.is_outside else name_of(self.clock),
            "tick": None if self.is_outside else self.clock.tick,
            "detail": self.detail or ("fine_duration" if is_coarse else None),
            "think_mean": self.think_mean,
            "labels": {_encodable(key): _encodable(value) for key, value in (*self.labels, *self.outcome)},
            "callers": list(map(_encodable, self.callers)),
            "test": self.test,
        }


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()  # lone surrogates cannot be saved or printed


class Registry(Protocol):
    def channel(self, key: ChannelKey) -> Channel: ...
    def variant(self, key: ChannelKey) -> Channel: ...


class Channel:
    def __init__(
        self, key: ChannelKey, number: int, destination: Destination, nesting: Nesting, registry: Registry
    ) -> None:
        self.key = key
        self._registry = registry
        self._placed = nesting.placed
        self._outcomes: dict[object, Probe] = {}
        self.probe = engine.make_probe(self, destination, EVENT + 2 * number, key.clock, nesting)

    def under(self, place: Place) -> Probe:
        """The probe for calls that are made from there."""
        callers, folded = place.of_callee(self.key.name)
        return self._remembered(self._placed, place, self.key._replace(callers=callers, folded=folded))

    def failing(self, error: type[BaseException] | None) -> Probe:
        return self.ending(None, getattr(error, "__name__", None))

    def ending(self, status: object, error: str | None = None, has_server_time: bool = False) -> Probe:
        """The probe for calls that end with this status, and an exception of the type with this name."""
        if probe := self._outcomes.get(cue := (status, error, has_server_time)):
            return probe
        key = self.key._replace(outcome=checked_labels({STATUS: status, ERROR: error}))
        return self._remembered(self._outcomes, cue, key._replace(detail="server_time") if has_server_time else key)

    def _remembered(self, memory: dict[Any, Probe], cue: object, key: ChannelKey) -> Probe:
        if len(memory) >= _MOST_REMEMBERED:
            memory.clear()
        return memory.setdefault(cue, self._registry.variant(key).probe)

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
        return self._registry.channel, (self.key,)
