"""The inside of a collector: it numbers the channels, follows open requests, and feeds the sinks."""

from __future__ import annotations

import contextlib
import itertools
import operator
import weakref
from collections import deque
from collections.abc import Container, Iterator
from typing import Any, NamedTuple, Protocol

from timingkit.events.generator_load import GeneratorLoad
from timingkit.model.errors import InputError
from timingkit.model.labels import Labels
from timingkit.model.record import NO_USER, OPENED, RECORD, WITHDRAWN, channel_of, marker, sum_record
from timingkit.recording import delays, engine, forks, pauses, portable
from timingkit.recording.caps import CardinalityCaps
from timingkit.recording.channel import Channel, ChannelKey
from timingkit.recording.clocks import COARSE, MONOTONIC, Clock, epoch_now, now, pinned_epoch
from timingkit.recording.forks import same_process
from timingkit.recording.gauge import GeneratorLoadGauge
from timingkit.recording.nesting import Nesting, Place
from timingkit.recording.portable import Destination, Probe

# These bound a recorder's memory, by judgement.
_MAX_THINK_MEANS = 256  # Each distinct mean has a channel. Later ones share the channel with no mean.
_CALLS_IN_A_SUM = 4096
_MAX_DEATHS = 1000
_MAX_GENERATOR_LOADS = 10_000
_recorders: weakref.WeakSet[Recorder] = weakref.WeakSet()


_OpenRequest = tuple[Probe, int, float]
"""A request's probe, user and start. It is a plain tuple because one is made for every request."""


class _AbandonedRequest(NamedTuple):
    """An entry of the saved note "abandoned", with the fields in their saved order."""

    name: str
    user: int
    start: float
    age: float
    sent: bool
    requests: int
    labels: Labels
    test: int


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
    """Owns a collector's channels, open requests and sinks.

    With a `window`, nothing is buffered: a record that the window refuses goes straight to the sinks.
    """

    def __init__(self, max_names: int, chunk_events: int, window: engine.Window | None = None) -> None:
        self.max_names = max_names
        self.saver: Saver | None = None
        self.name_owners: dict[str, str] = {}
        """The module whose function first took each name."""
        self.user_numbers = itertools.count()
        self.namers: weakref.WeakSet[Namer] = weakref.WeakSet()
        self._sinks: tuple[Sink, ...] = ()
        buffer_bytes = 0 if window else chunk_events * RECORD.size
        self._destination = Destination(
            buffer=bytearray(), limit=buffer_bytes, spill=delays.counted(self.seal), window=window
        )
        self._to_be_summed = Destination(bytearray(), limit=_CALLS_IN_A_SUM * RECORD.size, spill=self.sum_up)
        self._began = now()
        self._channels: dict[ChannelKey, Channel] = {}
        self._numbered: dict[int, tuple[ChannelKey, weakref.ref[Channel]]] = {}
        self._channel_numbers = itertools.count()
        self._caps = CardinalityCaps(max_names)
        self._places: dict[object, Place] = {}
        self._families: weakref.WeakKeyDictionary[Clock, object] = weakref.WeakKeyDictionary()
        # These caches let the hot paths skip `channel`.
        self.call_probes: dict[Any, Probe] = {}
        self.request_probes: dict[str, Probe] = {}
        self._think_probes: dict[float | None, Probe] = {}
        self._in_flight: dict[object, _OpenRequest] = {}
        self._died: deque[tuple[int, float, str, int]] = deque(maxlen=_MAX_DEATHS)
        self._abandoned: list[tuple[Any, ...]] = []
        self._generator_loads: deque[GeneratorLoad] = deque(maxlen=_MAX_GENERATOR_LOADS)
        self.gauge = GeneratorLoadGauge(self._note_generator_load)
        self.test = 0
        """The number of the current load test, counted from 0."""
        self._has_tested = False
        self._running_tests = 0
        _recorders.add(self)

    @contextlib.contextmanager
    def testing(self) -> Iterator[None]:
        """Each load test is a run of its own, unless it overlaps another."""
        if self._has_tested and not self._running_tests:
            self.test += 1
            self.request_probes.clear()
            self._think_probes.clear()
        self._has_tested = True
        self._running_tests += 1
        try:
            with pinned_epoch():
                yield
        finally:
            self._running_tests -= 1

    def nest_with(self, other: Recorder) -> None:
        """Let the two recorders' calls nest in each other. This one must have made no channel yet."""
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
        return self._channels.get(key) or self._numbered_channel(self._caps.cap_name_and_labels(key))

    def variant(self, key: ChannelKey) -> Channel:
        """Give the channel that differs from an existing one only in its callers or its outcome."""
        return self._channels.get(key) or self._numbered_channel(self._caps.cap_callers_and_outcome(key))

    def _numbered_channel(self, key: ChannelKey) -> Channel:
        if channel := self._channels.get(key):
            return channel
        if self.saver:
            key.describe()  # This measures the clock's tick now, and not inside whichever timed call comes first.
        place = Place.of(key.name, key.callers, key.folded)
        place = self._places.setdefault((place.path, place.folded), place)
        family_clock = MONOTONIC if key.clock is COARSE else key.clock  # Both of these measure wall time.
        family = self._families.setdefault(family_clock, object())
        # Two threads may both get here. Each number is described, so the loser's channel is merely unused.
        number = next(self._channel_numbers)
        destination = self._to_be_summed if key.is_summed else self._destination
        channel = Channel(key, number, destination, Nesting(family, place, placed={}), registry=self)
        pauses.watch()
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
        key = ChannelKey(name="think", kind="think", detail="planned_think", think_mean=mean, test=self.test)
        return self._think_probes.setdefault(mean, self.channel(key).probe)

    def open_request(self, token: object, probe: Probe, user: int, start: float) -> None:
        if not same_process[0]:
            forks.notice()
        self._in_flight[token] = probe, user, start
        if self.saver and portable.enabled:
            self.saver.mark(marker(OPENED, probe.code, user, start), channel_of(probe.code))

    def rename_request(self, token: object, probe: Probe) -> None:
        request = self._in_flight.get(token)
        if not request:
            return
        old_probe, user, start = request
        if old_probe is not probe:
            # No call has been made since the look-up, so the request has not closed meanwhile.
            self._in_flight[token] = probe, user, start
            self._mark(OPENED, probe, user, start)

    def is_open(self, token: object) -> bool:
        return token in self._in_flight

    def close_request(self, token: object) -> bool:
        """Return True the first time. The caller must then emit the request's event, with the same start and user."""
        if portable.enabled:
            return self._in_flight.pop(token, None) is not None
        self.withdraw_request(token)
        return False

    def withdraw_request(self, token: object) -> _OpenRequest | None:
        """Take a request out of flight when no event with its start will follow."""
        if request := self._in_flight.pop(token, None):
            self._mark(WITHDRAWN, *request)
        return request

    def _mark(self, kind: int, probe: Probe, user: int, start: float) -> None:
        if self.saver and forks.notice():
            self.saver.mark(marker(kind, probe.code, user, start), channel_of(probe.code))

    def abandon_request(self, token: object) -> None:
        """Note that a request's test has stopped. It keeps the age that it has now, however it ends."""
        request = self.withdraw_request(token)
        if not request:
            return
        probe, user, start = request
        name, labels = self._name_and_labels(probe)
        age = epoch_now() - start
        abandoned = _AbandonedRequest(name, user, start, age, sent=True, requests=1, labels=labels, test=self.test)
        self._note("abandoned", self._abandoned, abandoned)

    def never_sent(self, name: str, planned: float, count: int) -> None:
        """Note that `count` requests were due at about the time `planned`, and that their test stopped first."""
        age = epoch_now() - planned
        unsent = _AbandonedRequest(name, NO_USER, planned, age, sent=False, requests=count, labels=(), test=self.test)
        self._note("abandoned", self._abandoned, unsent)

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
        if self._to_be_summed.buffer:
            self.sum_up()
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

    def sum_up(self) -> None:
        buffer = self._to_be_summed.buffer
        with portable.buffer_lock:  # As in `seal`, one C call takes them.
            records, _ = map(operator.call, (buffer.copy, buffer.clear))
        assert records is not None
        for code, sums in engine.sums_by_code(records).items():
            record = sum_record(code, sums, epoch_now())
            if self.saver:
                self.saver.mark(record, channel_of(code))
            else:
                with portable.buffer_lock:
                    self._destination.buffer.extend(record)

    def save_what_tracing_holds(self) -> None:
        self.seal()
        if self.saver and delays.seconds_by_path:
            self.saver.note({"delays": delays.as_a_note()})

    def _name_and_labels(self, probe: Probe) -> tuple[str, Labels]:
        described = self.describe_channel(channel_of(probe.code))
        return described["name"], tuple(described["labels"].items())

    def describe_channel(self, number: int) -> dict[str, Any]:
        return self._numbered[number][0].describe()

    def describe_channels(self) -> dict[int, dict[str, Any]]:
        return {number: key.describe() for number, (key, _) in self._numbered.copy().items()}

    def _open_requests(self) -> list[_OpenRequest]:
        return list(self._in_flight.copy().values()) if portable.enabled else []

    def open_markers(self) -> bytes:
        return b"".join(marker(OPENED, probe.code, user, start) for probe, user, start in self._open_requests())

    def name_open_requests(self) -> None:
        for namer in list(self.namers):
            namer.name_open_requests()

    def status(self) -> dict[str, Any]:
        """Give what the records alone cannot show, as plain JSON data."""
        self.name_open_requests()
        time = epoch_now()
        in_flight = []
        for probe, user, start in self._open_requests():
            name, labels = self._name_and_labels(probe)
            in_flight.append((name, user, start, labels))
        return {
            "time": time,
            "in_flight": in_flight,
            "abandoned": list(self._abandoned),
            "died": list(self._died),
            "strained": list(self._generator_loads),
            "delays": delays.as_a_note(),
            "pauses": pauses.between(self._began),
        }

    def reset(self) -> None:
        # A channel that nothing refers to can be forgotten, once the sinks have dealt with its records.
        gone = [number for number, (_, channel) in self._numbered.copy().items() if channel() is None]
        self.seal()
        self._died.clear()
        self._generator_loads.clear()
        self.test = 0
        self._has_tested = bool(self._running_tests)
        self._abandoned.clear()
        self._began = now()
        delays.seconds_by_path.clear()
        for sink in self._sinks:
            sink.clear()
        self.forget_names()
        for number in gone:
            self._numbered.pop(number, None)

    def forget_names(self) -> None:
        """Free the cap. Timers that were made before keep their channels."""
        self._caps = CardinalityCaps(self.max_names)
        for cache in (self._places, self._channels, self.call_probes, self.request_probes, self._think_probes):
            cache.clear()

    def begin_process(self) -> None:
        """Drop what a forked child has inherited."""
        self._destination.buffer.clear()
        self._to_be_summed.buffer.clear()
        self._began = now()
        self._in_flight.clear()
        self._died.clear()
        self._abandoned.clear()
        self._generator_loads.clear()
        for sink in self._sinks:
            sink.begin_process()


def _drop_inherited_events() -> None:
    for recorder in list(_recorders):
        recorder.begin_process()


forks.listeners.append(_drop_inherited_events)
