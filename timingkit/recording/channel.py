"""A channel is everything that a series of events has in common, so that a record needs only its number."""

from __future__ import annotations

import sys
from types import FunctionType
from typing import Any, NamedTuple, Protocol

from timingkit.model.labels import ERROR, STATUS, Labels, checked_labels
from timingkit.model.record import event_code
from timingkit.recording import delays, engine
from timingkit.recording.clocks import MONOTONIC, Clock, SystemClock, name_of
from timingkit.recording.nesting import Nesting, Place
from timingkit.recording.portable import Destination, Probe
from timingkit.recording.wrappers import wrap

_IMPLICIT_METHODS: dict[str, Any] = {
    "__init_subclass__": classmethod,
    "__class_getitem__": classmethod,
    "__new__": staticmethod,
}
_MOST_CACHED_VARIANTS = 4096  # Probes in each of a channel's caches, by judgement. A full cache is emptied.


class ChannelKey(NamedTuple):
    """What all the events of one channel share."""

    name: str
    kind: str = "call"
    clock: Clock = MONOTONIC
    detail: str | None = None
    """The column of the event table that each record's `detail` goes into."""
    think_mean: float | None = None
    is_outside: bool = False
    """Whether the durations were measured elsewhere, by a clock of which nothing is known."""
    labels: Labels = ()
    outcome: Labels = ()
    """The labels that are known only at the end: a status, and an exception's type."""
    callers: tuple[str, ...] = ()
    folded: frozenset[str] = frozenset()
    """The open calls that recursion hides from `callers`."""
    test: int = 0
    """How many load tests the recorder had before this one."""
    is_unawaited: bool = False
    """Whether the calls returned something to await, so that the work was still to come."""
    cost: tuple[float, float] | None = None
    """The seconds that tracing adds to a call's own duration, and in all. A decorated function has none."""
    is_summed: bool = False
    """Whether its calls are only added up."""

    def describe(self) -> dict[str, Any]:
        """Give the channel as JSON data, as it is saved and shipped."""
        is_coarse = isinstance(self.clock, SystemClock) and self.clock.is_coarse
        default_detail = "fine_duration" if is_coarse else None
        optional = {"unawaited": self.is_unawaited, "cost": self.cost, "summed": self.is_summed}
        return {
            "name": _encodable(self.name),
            "kind": self.kind,
            "clock": "outside" if self.is_outside else name_of(self.clock),
            "tick": None if self.is_outside else self.clock.tick,
            "detail": self.detail or default_detail,
            "think_mean": self.think_mean,
            "labels": {_encodable(key): _encodable(value) for key, value in (*self.labels, *self.outcome)},
            "callers": list(map(_encodable, self.callers)),
            "test": self.test,
        } | {key: value for key, value in optional.items() if value}


def _encodable(text: str) -> str:
    """Escape lone surrogates, which cannot be saved or printed."""
    return text.encode(errors="backslashreplace").decode()


class ChannelRegistry(Protocol):
    """What a channel needs of its recorder."""

    def channel(self, key: ChannelKey) -> Channel: ...
    def variant(self, key: ChannelKey) -> Channel: ...


class Channel:
    """A key with its probe. The C path calls most of these methods by name."""

    def __init__(
        self, key: ChannelKey, number: int, destination: Destination, nesting: Nesting, registry: ChannelRegistry
    ) -> None:
        self.key = key
        self._registry = registry
        self._probes_by_place = nesting.placed
        self._probes_by_outcome: dict[object, Probe] = {}
        self.probe = engine.make_probe(self, destination, event_code(number), key.clock, nesting)

    @delays.counted
    def under(self, place: Place) -> Probe:
        """Give the probe for calls that are made from `place`."""
        callers, folded = place.of_callee(self.key.name)
        key = self.key._replace(callers=callers, folded=folded)
        return self._cache_variant(self._probes_by_place, place, key)

    def failing(self, error: type[BaseException] | None) -> Probe:
        """Give the probe for calls that raise an exception of this type."""
        return self.ending(None, getattr(error, "__name__", None))

    def unawaited(self) -> Probe:
        """Give the probe for calls that return something to await."""
        cache = self._probes_by_outcome
        return cache.get(None) or self._cache_variant(cache, None, self.key._replace(is_unawaited=True))

    def ending(self, status: object, error: str | None = None, has_server_time: bool = False) -> Probe:
        """Give the probe for calls that end with this status, and an exception of the type with this name."""
        outcome = (status, error, has_server_time)
        if probe := self._probes_by_outcome.get(outcome):
            return probe
        key = self.key._replace(outcome=checked_labels({STATUS: status, ERROR: error}))
        if has_server_time:
            key = key._replace(detail="server_time")
        return self._cache_variant(self._probes_by_outcome, outcome, key)

    def _cache_variant(self, cache: dict[Any, Probe], cache_key: object, variant: ChannelKey) -> Probe:
        if len(cache) >= _MOST_CACHED_VARIANTS:
            cache.clear()
        return cache.setdefault(cache_key, self._registry.variant(variant).probe)

    def timer(self) -> Any:
        return self.probe.timer()

    def decorate(self, function: Any) -> Any:
        return wrap(function, self)

    @staticmethod
    def is_debugged() -> bool:
        monitoring = getattr(sys, "monitoring", None)
        return bool(sys.gettrace() or (monitoring and monitoring.get_tool(monitoring.DEBUGGER_ID)))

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
