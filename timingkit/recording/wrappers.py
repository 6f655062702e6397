"""Wraps each kind of callable so that it is timed and otherwise behaves as it did.

Wrappers close over a channel and nothing else of ours, which keeps them picklable.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import sys
from collections.abc import AsyncGenerator, Callable, Generator
from typing import Any, Protocol

from timingkit.model.errors import InputError
from timingkit.model.record import NO_USER
from timingkit.recording import engine
from timingkit.recording.clocks import Clock, epoch_now, read_or_nan
from timingkit.recording.portable import Probe

_Function = Callable[..., Any]
_CONTEXT_DECORATORS: dict[Any, Any] = {
    decorator(print).__code__: decorator  # type: ignore[arg-type]
    for decorator in (contextlib.contextmanager, contextlib.asynccontextmanager)
}


class Outlet(Protocol):
    """What a wrapper needs of its channel."""

    probe: Probe
    clock: Clock


def wrap(target: Any, channel: Outlet) -> Any:
    if isinstance(target, staticmethod | classmethod):
        return type(target)(wrap(target.__func__, channel))
    if isinstance(target, property) and target.fget:
        return target.getter(wrap(target.fget, channel))
    if isinstance(target, functools.cached_property):
        return functools.cached_property(wrap(target.func, channel))
    if isinstance(target, functools.partialmethod):
        return functools.partialmethod(wrap(target.func, channel), *target.args, **target.keywords)
    if not callable(target):
        raise InputError(f"timed() can wrap only something callable, but got {target!r}.")
    if inspect.isfunction(target) and (redecorate := _CONTEXT_DECORATORS.get(target.__code__)):
        return redecorate(wrap(target.__wrapped__, channel))  # type: ignore[attr-defined]
    for code in (target, type(target).__call__):
        if inspect.iscoroutinefunction(code):
            return _dress(_coroutine_function(target, channel), target)
        if inspect.isgeneratorfunction(code):
            return _dress(_generator_function(target, channel), target)
        if inspect.isasyncgenfunction(code):
            return _dress(_async_generator_function(target, channel), target)
    inner = inspect.unwrap(target)
    if inspect.iscoroutinefunction(inner) or inspect.isgeneratorfunction(inner) or inspect.isasyncgenfunction(inner):
        return _dress(_deferring_function(target, channel), target)
    return engine.timed_callable(channel.probe, target, _dress(_plain_function(target, channel), target))


def named_function(target: Any) -> Any:
    """The function inside partials and descriptors, or a callable object's class: whatever carries the name."""
    while not hasattr(target, "__qualname__"):
        target = getattr(target, "func", None) or getattr(target, "fget", None) or type(target)
    return target


def _dress(wrapper: _Function, target: Any) -> _Function:
    # A callable object's attributes are live state, so only a function's are copied.
    functools.update_wrapper(wrapper, target, updated=("__dict__",) if inspect.isfunction(target) else ())
    if not hasattr(target, "__qualname__"):
        source = named_function(target)
        wrapper.__name__, wrapper.__qualname__ = source.__name__, source.__qualname__
    return wrapper


def _plain_function(target: _Function, channel: Outlet) -> _Function:
    def timed(*args: Any, **kwargs: Any) -> Any:
        probe = channel.probe
        mark = probe.begin()
        try:
            result = target(*args, **kwargs)
        except BaseException:
            probe.finish(mark, False)
            raise
        probe.finish(mark, True)
        return result

    return timed


def _coroutine_function(target: _Function, channel: Outlet) -> _Function:
    async def timed(*args: Any, **kwargs: Any) -> Any:
        probe = channel.probe
        mark = probe.begin()
        try:
            result = await target(*args, **kwargs)
        except BaseException:
            probe.finish(mark, False)
            raise
        probe.finish(mark, True)
        return result

    return timed


def _deferring_function(target: _Function, channel: Outlet) -> _Function:
    """For a plain decorator around a coroutine or generator function: the work may be in what it returns."""

    def timed(*args: Any, **kwargs: Any) -> Any:
        mark = channel.probe.begin()
        try:
            result = target(*args, **kwargs)
        except BaseException:
            channel.probe.finish(mark, False)
            raise
        if inspect.iscoroutine(result):
            return _coroutine_function(lambda: result, channel)()
        if inspect.isgenerator(result):
            return _generator_function(lambda: result, channel)()
        if inspect.isasyncgen(result):
            return _async_generator_function(lambda: result, channel)()
        channel.probe.finish(mark, True)
        return result

    return timed


class _Steps:
    """Adds up a generator's steps, leaving out the consumer's time between them."""

    def __init__(self, channel: Outlet) -> None:
        self._probe, self._clock = channel.probe, channel.clock
        self._start, self._total, self._ok = epoch_now(), 0.0, True

    def __enter__(self) -> None:
        self._began = read_or_nan(self._clock)

    def __exit__(self, kind: type[BaseException] | None, error: object, traceback: object) -> None:
        self._total += read_or_nan(self._clock) - self._began
        self._ok = kind in (None, StopIteration, StopAsyncIteration, GeneratorExit)

    def record(self) -> None:
        self._probe.emit(self._start, self._total, self._ok, math.nan, NO_USER)


def _generator_function(target: _Function, channel: Outlet) -> _Function:
    def timed(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
        steps = _Steps(channel)
        try:
            with steps:
                generator = target(*args, **kwargs)
            advance, argument = generator.send, None
            while True:
                try:
                    with steps:
                        item = advance(argument)
                except StopIteration as stop:
                    return stop.value
                try:
                    advance, argument = generator.send, (yield item)
                except BaseException as error:  # GeneratorExit too: that is how close() gets through
                    advance, argument = generator.throw, error
        finally:
            argument = None  # an exception held here would keep its own traceback alive
            steps.record()

    return timed


def _async_generator_function(target: _Function, channel: Outlet) -> _Function:
    async def timed(*args: Any, **kwargs: Any) -> AsyncGenerator[Any, Any]:
        steps = _Steps(channel)
        try:
            with steps:
                generator = target(*args, **kwargs)
            step = _first_step(generator)
            while True:
                try:
                    with steps:
                        item = await step
                except StopAsyncIteration:
                    return
                try:
                    step = generator.asend((yield item))
                except BaseException as error:
                    step = generator.athrow(error)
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
