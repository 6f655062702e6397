"""The inside of a collector: it numbers the channels, holds the buffer that probes append to, and feeds the sinks."""

from __future__ import annotations

import itertools
import operator
import os
import weakref
from collections import deque
from collections.abc import Container
from typing import Any, Protocol

from timingkit.model.errors import InputError
from timingkit.model.names import OVERFLOW_NAME
from timingkit.model.record import NO_USER, RECORD
from timingkit.recording import engine
from timingkit.recording.channel import Channel, ChannelKey
from timingkit.recording.clocks import epoch_now
from timingkit.recording.portable import Probe

_MAX_THINK_MEANS = 256
_MAX_DEATHS = 1000
_recorders: weakref.WeakSet[Recorder] = weakref.WeakSet()


class Sink(Protocol):
    """Somewhere that records go. Every sink of a recorder is given every record, once and in order."""

    chunks: deque[bytearray]
    """The recorder appends here, and the sink removes what it has dealt with. Sinks share chunks, so none edits one."""

    def arrived(self) -> None:
        """There are new chunks. This runs inside the timed program, so it must never raise or wait for a lock."""

    def clear(self) -> None:
        """Forget what is held: after a reset, and in a forked child."""


class Recorder:
    def __init__(self, max_names: int, chunk_events: int) -> None:
        self.max_names = max_names
        self.sinks: tuple[Sink, ...] = ()
        self.name_owners: dict[str, str] = {}
        """The module whose function first took each name."""
        self.user_numbers = itertools.count()
        self._buffer, self._limit = bytearray(), chunk_events * RECORD.size
        self._channels: dict[ChannelKey, Channel] = {}
        self._numbered: dict[int, Channel] = {}
        self._channel_numbers = itertools.count()
        self._names: set[str] = set()
        # Shortcuts past `channel`, for the hot paths.
        self._request_probes: dict[str, Probe] = {}
        self._think_probes: dict[float | None, Probe] = {}
        self._in_flight: dict[object, tuple[str, int, float]] = {}
        self._died: deque[tuple[int, float, str]] = deque(maxlen=_MAX_DEATHS)
        self._abandoned: list[tuple[str, int, float, float, bool, int]] = []
        _recorders.add(self)

    def channel(self, key: ChannelKey) -> Channel:
        if not isinstance(key.name, str) or not key.name:
            raise InputError(f"An operation's name must be text that is not empty, but is {key.name!r}.")
        if channel := self._channels.get(key):
            return channel
        if key.kind != "think" and key.name not in self._names and key.name != OVERFLOW_NAME:
            if len(self._names) >= self.max_names:
                return self.channel(key._replace(name=OVERFLOW_NAME))
            self._names.add(key.name)
        # Two threads may both get here. Each number is described, so the loser's channel is merely unused.
        number = next(self._channel_numbers)
        self._numbered[number] = channel = Channel(key, number, self._buffer, self.seal, self.channel)
        channel.probe.limit = self._limit
        return self._channels.setdefault(key, channel)

    def request_probe(self, name: str) -> Probe:
        try:
            return self._request_probes[name]
        except (KeyError, TypeError):
            pass
        channel = self.channel(ChannelKey(name, "request"))
        if channel.key.name == name:
            self._request_probes[name] = channel.probe
        return channel.probe

    def think_probe(self, mean: float | None) -> Probe:
        if mean not in self._think_probes:
            if len(self._think_probes) >= _MAX_THINK_MEANS:
                mean = None
            key = ChannelKey("think", "think", detail="planned_think", think_mean=mean)
            self._think_probes[mean] = self.channel(key).probe
        return self._think_probes[mean]

    def open_request(self, token: object, name: str, user: int, start: float) -> None:
        self._in_flight[token] = (name, user, start)

    def is_open(self, token: object) -> bool:
        return token in self._in_flight

    def close_request(self, token: object) -> bool:
        """True the first time, when the request is still to be recorded."""
        return self._in_flight.pop(token, None) is not None

    def abandon_request(self, token: object) -> None:
        """Its test has stopped, so it keeps the age that it has now, however it ends."""
        if request := self._in_flight.pop(token, None):
            self._abandoned.append((*request, epoch_now() - request[2], True, 1))

    def never_sent(self, name: str, planned: float, count: int) -> None:
        self._abandoned.append((name, NO_USER, planned, epoch_now() - planned, False, count))

    def user_died(self, user: int, error: type[BaseException]) -> None:
        self._died.append((user, epoch_now(), error.__name__))

    def seal(self, asker: Sink | None = None) -> None:
        """Move the buffer's records to every sink, and tell all but the one that asked."""
        sinks, buffer = self.sinks, self._buffer
        copies = itertools.tee(filter(None, map(operator.call, (buffer.copy, buffer.clear))), len(sinks))
        # The copy, the clear and the appends all run in this one C call, so that no thread, signal handler or
        # finaliser can append or look in between.
        list(map(deque.extend, [sink.chunks for sink in sinks], copies))
        for sink in sinks:
            if sink is not asker:
                sink.arrived()

    def stop_buffering(self) -> None:
        """From now on, sinks hear of each record as it is made."""
        self._limit = 0
        for channel in self._numbered.copy().values():
            channel.probe.limit = 0

    def describe_channels(self, known: Container[int] = ()) -> dict[int, dict[str, Any]]:
        return {number: channel.describe() for number, channel in self._numbered.copy().items() if number not in known}

    def status(self) -> dict[str, Any]:
        """What the records alone cannot show, as plain JSON data."""
        in_flight = list(self._in_flight.copy().values()) if engine.is_enabled() else []
        return {
            "time": epoch_now(),
            "in_flight": in_flight,
            "abandoned": list(self._abandoned),
            "died": list(self._died),
        }

    def clear(self) -> None:
        self._buffer.clear()
        self._died.clear()
        self._abandoned.clear()
        for sink in self.sinks:
            sink.clear()


def _drop_inherited_events() -> None:
    for recorder in list(_recorders):
        recorder.clear()
        recorder._in_flight.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited_events)
