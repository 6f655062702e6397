"""The inside of a collector: it numbers the channels, follows open requests, and feeds the sinks."""

from __future__ import annotations

import contextlib
import itertools
import operator
import weakref
from collections import deque
from collections.abc import Container, Iterator
from typing import Any, Protocol

from timingkit.events.generator_load import GeneratorLoad
from timingkit.model.errors import InputError
from timingkit.model.labels import Labels
from timingkit.model.record import NO_USER, OPENED, RECORD, WITHDRAWN, channel_of, marker
from timingkit.recording import engine, forks, portable
from timingkit.recording.caps import CardinalityCaps
from timingkit.recording.channel import Channel, ChannelKey
from timingkit.recording.clocks import COARSE, MONOTONIC, Clock, epoch_now
from timingkit.recording.forks import same_process
from timingkit.recording.gauge import GeneratorLoadGauge
from timingkit.recording.nesting import Nesting, Place
from timingkit.recording.portable import Destination, Probe

_MAX_THINK_MEANS = 256
_MAX_DEATHS = 1000
_MAX_GENERATOR_LOADS = 10_000
_recorders: weakref.WeakSet[Recorder] = weakref.WeakSet()


class Sink(Protocol):
    """Somewhere that records go. Every sink of a recorder is given every event's record, once and in order."""

    chunks: deque[bytearray]
    """The recorder appends here, and the sink removes what it has dealt with. Sinks share chunks, so none edits one."""

    def arrived(self) -> None:
        """There are new chunks. This runs inside the timed program, so it must never raise or wait without limit."""

    def clear(self) -> None:
        """Begin afresh, after a reset."""

    def begin_process(self) -> None:
        """Drop what a forked child has inherited."""


class Saver(Protocol):
    """A sink that outlives the process, and so must be told at once what others can ask for in `status`."""

    def mark(self, marker: bytes, channel: int) -> None: ...
    def note(self, facts: dict[str, Any]) -> None: ...


class Namer(Protocol):
    """Something that opens requests before it knows their names."""

    def name_open_requests(self) -> None: ...


class Recorder:
    """With a `window`, nothing is buffered: a record that the window refuses goes straight to the sinks."""

    def __init__(self, max_names: int, chunk_events: int, window: engine.Window | None = None) -> None:
        self.max_names = max_names
        self.saver: Saver | None = None
        self.name_owners: dict[str, str] = {}
        """The module whose function first took each name."""
        self.user_numbers = itertools.count()
        self.namers: weakref.WeakSet[Namer] = weakref.WeakSet()
        self._sinks: tuple[Sink, ...] = ()
        self._destination = Destination(bytearray(), 0 if window else chunk_events * RECORD.size, self.seal, window)
        self._channels: dict[ChannelKey, Channel] = {}
        self._numbered: dict[int, tuple[ChannelKey, weakref.ref[Channel]]] = {}
        self._channel_numbers = itertools.count()
        self._caps = CardinalityCaps(max_names)
        self._places: dict[object, Place] = {}
        self._families: weakref.WeakKeyDictionary[Clock, object] = weakref.WeakKeyDictionary()
        # Shortcuts past `channel`, for the hot paths.
        self.call_probes: dict[Any, Probe] = {}
        self.request_probes: dict[str, Probe] = {}
        self._think_probes: dict[float | None, Probe] = {}
        self._in_flight: dict[object, tuple[Probe, int, float]] = {}
        self._died: deque[tuple[int, float, str, int]] = deque(maxlen=_MAX_DEATHS)
        self._abandoned: list[tuple[Any, ...]] = []
        self._generator_loads: deque[GeneratorLoad] = deque(maxlen=_MAX_GENERATOR_LOADS)
        self.gauge = GeneratorLoadGauge(self._note_generator_load)
        self.test = 0
        self._has_tested = False
        self._testers = 0
        _recorders.add(self)

    @contextlib.contextmanager
    def testing(self) -> Iterator[None]:
        """Each load test is a run of its own, unless it overlaps another."""
        if self._has_tested and not self._testers:
            self.test += 1
            self.request_probes.clear()
            self._think_probes.clear()
        self._has_tested = True
        self._testers = self._testers + 1
        try:
            yield
        finally:
            self._testers -= 1

    def nest_with(self, other: Recorder) -> None:
        """Let the two recorders' calls nest in each other. It must have made no channel yet."""
        self._families = other._families

    def has_calls_under(self, names: Container[str]) -> bool:
        return any(key.callers and key.callers[0] in names for key, _ in self._numbered.copy().values())

    @property
    def sinks(self) -> tuple[Sink, ...]:
        return self._sinks

    @sinks.setter
    def sinks(self, sinks: tuple[Sink, ...]) -> None:
        self._sinks = sinks
        if self._destination.window:
            self._destination.window.refuse()

    def channel(self, key: ChannelKey) -> Channel:
        if not isinstance(key.name, str) or not key.name:
            raise InputError(f"An operation's name must be text that is not empty, but is {key.name!r}.")
        return self._channels.get(key) or self._numbered_channel(self._caps.of_name_and_labels(key))

    def variant(self, key: ChannelKey) -> Channel:
        """For a channel's own name and labels, with other callers or another outcome."""
        return self._channels.get(key) or self._numbered_channel(self._caps.of_callers_and_outcome(key))

    def _numbered_channel(self, key: ChannelKey) -> Channel:
        if channel := self._channels.get(key):
            return channel
        if self.saver:
            key.describe()  # measures the clock's tick now, and not inside whichever timed call comes first
        place = Place.of(key.name, key.callers, key.folded)
        place = self._places.setdefault((place.path, place.folded), place)
        family = self._families.setdefault(MONOTONIC if key.clock is COARSE else key.clock, object())
        # Two threads may both get here. Each number is described, so the loser's channel is merely unused.
        number = next(self._channel_numbers)
        channel = Channel(key, number, self._destination, Nesting(family, place, {}), self)
        self._numbered[number] = key, weakref.ref(channel)
        return self._channels.setdefault(key, channel)

    def request_probe(self, name: str, labels: Labels = ()) -> Probe:
        if not labels and isinstance(name, str) and (probe := self.request_probes.get(name)):
            return probe
        channel = self.channel(ChannelKey(name, "request", labels=labels, test=self.test))
        if channel.key.name == name and not labels:
            self.request_probes[name] = channel.probe
        return channel.probe

    def think_probe(self, mean: float | None) -> Probe:
        if probe := self._think_probes.get(mean):
            return probe
        if len(self._think_probes) >= _MAX_THINK_MEANS:
            mean = None
        key = ChannelKey("think", "think", detail="planned_think", think_mean=mean, test=self.test)
        return self._think_probes.setdefault(mean, self.channel(key).probe)

    def open_request(self, token: object, probe: Probe, user: int, start: float) -> None:
        if not same_process[0]:
            forks.notice()
        self._in_flight[token] = probe, user, start
        if self.saver and portable.enabled:
            self.saver.mark(marker(OPENED, probe.code, user, start), channel_of(probe.code))

    def rename_request(self, token: object, probe: Probe) -> None:
        if (request := self._in_flight.get(token)) and request[0] is not probe:
            self._in_flight[token] = probe, *request[1:]  # no call since the look, so it has not closed meanwhile
            self._mark(OPENED, probe, *request[1:])

    def is_open(self, token: object) -> bool:
        return token in self._in_flight

    def close_request(self, token: object) -> bool:
        """True the first time, when the request's event is still to be emitted, with the same start and user."""
        if portable.enabled:
            return self._in_flight.pop(token, None) is not None
        self.withdraw_request(token)
        return False

    def withdraw_request(self, token: object) -> tuple[Probe, int, float] | None:
        """It is no longer in flight, and no event with its start will say so."""
        if request := self._in_flight.pop(token, None):
            self._mark(WITHDRAWN, *request)
        return request

    def _mark(self, kind: int, probe: Probe, user: int, start: float) -> None:
        if self.saver and forks.notice():
            self.saver.mark(marker(kind, probe.code, user, start), channel_of(probe.code))

    def abandon_request(self, token: object) -> None:
        """Its test has stopped, so it keeps the age that it has now, however it ends."""
        if request := self.withdraw_request(token):
            probe, user, start = request
            name, labels = self._identity(probe)
            self._note(
                "abandoned", self._abandoned, (name, user, start, epoch_now() - start, True, 1, labels, self.test)
            )

    def never_sent(self, name: str, planned: float, count: int) -> None:
        self._note(
            "abandoned", self._abandoned, (name, NO_USER, planned, epoch_now() - planned, False, count, (), self.test)
        )

    def user_died(self, user: int, error: type[BaseException]) -> None:
        self._note("died", self._died, (user, epoch_now(), error.__name__, self.test))

    def _note_generator_load(self, load: GeneratorLoad) -> None:
        if portable.enabled:
            self._note("strained", self._generator_loads, load)

    def _note(self, topic: str, kept: deque[Any] | list[Any], fact: tuple[Any, ...]) -> None:
        forks.notice()
        kept.append(fact)
        if self.saver:
            self.saver.note({topic: [fact]})

    def seal(self, asker: Sink | None = None) -> None:
        """Move the buffer's records to every sink, and tell all but the one that asked."""
        forks.notice()
        sinks = self._sinks
        buffer = self._destination.buffer
        copies = itertools.tee(filter(None, map(operator.call, (buffer.copy, buffer.clear))), len(sinks))
        # The copy, the clear and the appends all run in this one C call, so that no thread, signal handler or
        # finaliser can append or look in between.
        with portable.buffer_lock:
            list(map(deque.extend, [sink.chunks for sink in sinks], copies))
        for sink in sinks:
            if sink is not asker:
                sink.arrived()

    def _identity(self, probe: Probe) -> tuple[str, Labels]:
        described = self.describe_channel(channel_of(probe.code))
        return described["name"], tuple(described["labels"].items())

    def describe_channel(self, number: int) -> dict[str, Any]:
        return self._numbered[number][0].describe()

    def describe_channels(self) -> dict[int, dict[str, Any]]:
        return {number: key.describe() for number, (key, _) in self._numbered.copy().items()}

    def _open_requests(self) -> list[tuple[Probe, int, float]]:
        return list(self._in_flight.copy().values()) if portable.enabled else []

    def open_markers(self) -> bytes:
        return b"".join(marker(OPENED, probe.code, user, start) for probe, user, start in self._open_requests())

    def name_open_requests(self) -> None:
        for namer in list(self.namers):
            namer.name_open_requests()

    def status(self) -> dict[str, Any]:
        """What the records alone cannot show, as plain JSON data."""
        self.name_open_requests()
        return {
            "time": epoch_now(),
            "in_flight": [
                (name, user, start, labels)
                for probe, user, start in self._open_requests()
                for name, labels in [self._identity(probe)]
            ],
            "abandoned": list(self._abandoned),
            "died": list(self._died),
            "strained": list(self._generator_loads),
        }

    def reset(self) -> None:
        # Whatever a channel that is gone has recorded, the sinks are about to be done with.
        gone = [number for number, (_, channel) in self._numbered.copy().items() if channel() is None]
        self.seal()
        self._died.clear()
        self._generator_loads.clear()
        self.test = 0
        self._has_tested = bool(self._testers)
        self._abandoned.clear()
        for sink in self._sinks:
            sink.clear()
        self.forget_names()
        for number in gone:
            self._numbered.pop(number, None)

    def forget_names(self) -> None:
        """Free the cap. Timers that were made before keep their channels."""
        self._caps = CardinalityCaps(self.max_names)
        for known in (self._places, self._channels, self.call_probes, self.request_probes, self._think_probes):
            known.clear()


def _drop_inherited_events() -> None:
    for recorder in list(_recorders):
        for held in (
            recorder._destination.buffer,
            recorder._in_flight,
            recorder._died,
            recorder._abandoned,
            recorder._generator_loads,
        ):
            held.clear()
        for sink in recorder.sinks:
            sink.begin_process()


forks.listeners.append(_drop_inherited_events)
