"""Times generators, sync and async, by the sum of their steps.

A wrapper waits for its consumer most of the time, and a variable would keep its value alive meanwhile. So whatever
passes through a wrapper is popped from a list, and never named.
"""

from __future__ import annotations

import math
import sys
from collections.abc import AsyncGenerator, Callable, Generator
from typing import Any, Protocol

from timingkit.model.record import NO_USER
from timingkit.recording.clocks import epoch_now
from timingkit.recording.portable import Probe

_Function = Callable[..., Any]


class HasProbe(Protocol):
    """What a wrapper needs of its channel."""

    probe: Probe


class StepTimer:
    """Adds up a generator's steps, leaving out the consumer's time between them."""

    def __init__(self, channel: HasProbe) -> None:
        self._probe = channel.probe
        self._time_by_caller: dict[Probe, float] = {}
        self._start = epoch_now()
        self.seconds = 0.0
        self._covered = 0.0
        self._number = 0
        self._callers: dict[Probe, int] = {}
        self._error: type[BaseException] | None = None

    def __enter__(self) -> None:
        self._call = call = self._probe.begin()
        if call:  # All the steps are one call.
            call.number = self._number

    def __exit__(self, kind: type[BaseException] | None, error: object, traceback: object) -> None:
        placed, duration, covered = self._probe.leave(self._call)
        if self._call:
            self._time_by_caller[placed] = self._time_by_caller.get(placed, 0.0) + duration
            self._number = self._call.number
            self._callers[placed] = self._call.caller
        self.seconds += duration
        self._covered += covered
        self._error = None if kind in (StopIteration, StopAsyncIteration, GeneratorExit) else kind

    def record(self, is_unawaited: bool = False) -> None:
        """Record one event for all the steps, under the caller that consumed most of their time."""
        if not self._time_by_caller:
            return
        probe = max(self._time_by_caller, key=self._time_by_caller.__getitem__)
        numbers = self._number, self._callers[probe]
        if self._error:
            probe = probe.channel.failing(self._error)
        elif is_unawaited:
            probe = probe.channel.unawaited()
        probe.emit(self._start, self.seconds, not self._error, math.nan, NO_USER, self._covered, *numbers)


def generator_function(target: _Function, channel: HasProbe, begun: StepTimer | None = None) -> _Function:
    """Wrap a generator function. With `begun`, `target` gives a generator that exists already, and may be primed."""

    def timed(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
        steps = begun or StepTimer(channel)
        try:
            with steps:
                generator = target(*args, **kwargs)
            del args, kwargs
            items: list[Any] = [None] if begun and generator.gi_suspended else []
            while True:
                try:
                    advance = generator.send
                    arguments = [(yield items.pop()) if items else None]
                except BaseException as error:  # This includes GeneratorExit, which is how close() gets through.
                    advance = generator.throw
                    arguments = [error]
                try:
                    with steps:
                        items.append(advance(arguments.pop()))
                except StopIteration as stop:
                    return stop.value
        finally:
            steps.record()

    return timed


def timed_generator(generator: Any, channel: HasProbe, begun: StepTimer) -> Any:
    """Wrap a generator that exists already, adding its steps to those in `begun`."""
    wrapper = generator_function(lambda: generator, channel, begun)()
    if generator.gi_suspended:  # A primed generator takes `send` at once, and so must its wrapper.
        next(wrapper)
    return wrapper


def async_generator_function(target: _Function, channel: HasProbe) -> _Function:
    async def timed(*args: Any, **kwargs: Any) -> AsyncGenerator[Any, Any]:
        steps = StepTimer(channel)
        items = []
        try:
            with steps:
                generator = target(*args, **kwargs)
            del args, kwargs
            pending = [_first_step(generator)]
            while True:
                try:
                    with steps:
                        items.append(await pending.pop())
                except StopAsyncIteration:
                    return
                try:
                    pending.append(generator.asend((yield items.pop())))
                except BaseException as error:
                    pending.append(generator.athrow(error))
        finally:
            steps.record()

    return timed


def _first_step(generator: AsyncGenerator[Any, Any]) -> Any:
    """Start a generator unseen by the event loop, which would otherwise close it and its wrapper both at once."""
    hooks = sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(firstiter=None, finalizer=lambda _: None)
    try:
        return generator.asend(None)
    finally:
        sys.set_asyncgen_hooks(*hooks)
