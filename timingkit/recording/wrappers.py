"""Wraps each kind of callable so that it is timed and otherwise behaves as it did.

Wrappers close over a channel and nothing else of ours, which keeps them picklable.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import opcode
import sys
import types
import weakref
from collections.abc import Callable, Generator
from types import FrameType, FunctionType
from typing import Any

from timingkit.model.errors import InputError
from timingkit.recording import engine
from timingkit.recording.descriptors import function_in, with_its_function_wrapped
from timingkit.recording.generators import (
    HasProbe,
    StepTimer,
    async_generator_function,
    generator_function,
    timed_generator,
)
from timingkit.recording.timed_callable import TimedCallable

# On CPython, a new generator or coroutine waits at this instruction.
_RETURN_GENERATOR = opcode.opmap.get("RETURN_GENERATOR")
_INSTRUCTION_BYTES = 2
_Function = Callable[..., Any]
_NO_MARK = object()
_decorated: weakref.WeakValueDictionary[int, types.CodeType] = weakref.WeakValueDictionary()
# All the functions that one of these decorators makes share their code, by which they are recognised.
_CONTEXT_DECORATORS: dict[Any, Any] = {
    decorator(print).__code__: decorator  # type: ignore[arg-type]
    for decorator in (contextlib.contextmanager, contextlib.asynccontextmanager)
}


def wrap(target: Any, channel: HasProbe) -> Any:
    if descriptor := with_its_function_wrapped(target, lambda function: wrap(function, channel)):
        return descriptor
    if not callable(target):
        raise InputError(f"timed() can wrap only something callable, but got {target!r}.")
    if inspect.isfunction(target) and (redecorate := _CONTEXT_DECORATORS.get(target.__code__)):
        return redecorate(wrap(target.__wrapped__, channel))  # type: ignore[attr-defined]
    return _wrap_callable(target, channel)


def is_decorated(code: types.CodeType) -> bool:
    return id(code) in _decorated


def _wrap_callable(target: Any, channel: HasProbe) -> Any:
    if type(target) is FunctionType:
        _decorated[id(target.__code__)] = target.__code__
    if type(target) is FunctionType and target.__code__.co_flags & inspect.CO_COROUTINE:
        twin = _with_metadata(_coroutine_function(target, channel), target)
        return engine.timed_async_function(channel.probe, target, twin)
    if make_wrapper := _wrapper_for_later_work(target):
        twin = _with_metadata(make_wrapper(target, channel), target)
        # An object's attributes must stay within reach.
        return twin if inspect.isfunction(target) else TimedCallable(channel.probe, target, twin, call=twin)
    twin = _with_metadata(_plain_function(target, channel), target)
    return engine.timed_callable(channel.probe, target, twin)


def _wrapper_for_later_work(target: Any) -> Callable[[_Function, HasProbe], _Function] | None:
    """Choose the wrapper for a callable whose work is done by a coroutine or a generator that it returns."""
    called = target
    while isinstance(called, functools.partial):
        called = called.func
    if inspect.isfunction(called) and not isinstance(called.__code__.co_flags, int):  # It is a mock of a function.
        return None
    for function in (called, type(called).__call__):
        if inspect.iscoroutinefunction(function) and _is_async_def(function):
            return _coroutine_function
        if inspect.isgeneratorfunction(function):
            return _awaitable_generator_function if _is_awaitable(function) else generator_function
        if inspect.isasyncgenfunction(function):
            return async_generator_function
    inner = called if isinstance(called, type) else inspect.unwrap(called)
    kinds = (_is_marked_async, inspect.isgeneratorfunction, inspect.isasyncgenfunction)
    return _deferring_function if _is_marked_async(called) or any(is_kind(inner) for is_kind in kinds) else None


def _is_async_def(function: Any) -> bool:
    """A plain function that is only marked as async must still run when it is called, and not when it is awaited."""
    return not inspect.isfunction(function) or bool(function.__code__.co_flags & inspect.CO_COROUTINE)


def _is_marked_async(function: Any) -> bool:
    """Before Python 3.12, asyncio has a mark of its own, which Django's views bear."""
    mark = getattr(sys.modules.get("asyncio.coroutines"), "_is_coroutine", _NO_MARK)
    return inspect.iscoroutinefunction(function) or getattr(function, "_is_coroutine", None) is mark


def named_function(target: Any) -> Any:
    """Find what carries the name: the function inside partials and descriptors, or a callable object's class."""
    while not isinstance(getattr(target, "__qualname__", None), str):
        target = function_in(target) or type(target)
    return target


def _with_metadata(wrapper: _Function, target: Any) -> _Function:
    # A callable object's attributes are live state, so only a function's are copied.
    copied = ("__dict__",) if type(target) is FunctionType else ()
    has_a_name = isinstance(getattr(target, "__qualname__", None), str)
    assigned = functools.WRAPPER_ASSIGNMENTS if has_a_name else ("__module__", "__doc__")
    functools.update_wrapper(wrapper, target, assigned, copied)
    if isinstance(target, type):
        # A subclass inherits from the class itself. With the class's bases, isinstance would silently say False.
        vars(wrapper).update(__mro_entries__=lambda bases: (target,), __bases__=None)
    if not has_a_name:
        source = named_function(target)
        wrapper.__name__ = source.__name__
        wrapper.__qualname__ = source.__qualname__
    return wrapper


def _plain_function(target: _Function, channel: HasProbe) -> _Function:
    def timed(*args: Any, **kwargs: Any) -> Any:
        probe = channel.probe
        call = probe.begin()
        try:
            result = target(*args, **kwargs)
        except BaseException as error:
            probe.finish(call, type(error))
            raise
        probe.returned(call, result)
        return result

    return timed


def _coroutine_function(target: _Function, channel: HasProbe) -> _Function:
    async def timed(*args: Any, **kwargs: Any) -> Any:
        probe = channel.probe
        call = probe.begin()
        try:
            awaitable = target(*args, **kwargs)
            del args, kwargs  # The coroutine may be done with them long before it ends.
            result = await awaitable
        except BaseException as error:
            probe.finish(call, type(error))
            raise
        probe.finish(call)
        return result

    return timed


def _is_awaitable(function: Any) -> bool:
    return bool(function.__code__.co_flags & inspect.CO_ITERABLE_COROUTINE)


def _awaitable_generator_function(target: _Function, channel: HasProbe) -> _Function:
    """Wrap a `types.coroutine`, whose time between steps is its own waiting."""

    @types.coroutine
    def timed(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
        awaitable = _coroutine_function(target, channel)(*args, **kwargs)
        del args, kwargs
        return (yield from awaitable)

    return timed


def _deferring_function(target: _Function, channel: HasProbe) -> _Function:
    """Wrap a plain decorator around a coroutine or generator function, whose work may be in what it returns."""

    def timed(*args: Any, **kwargs: Any) -> Any:
        steps = StepTimer(channel)
        try:
            with steps:
                result = target(*args, **kwargs)
        except BaseException:
            steps.record()
            raise
        if inspect.isgenerator(result) and not inspect.isawaitable(result) and result.gi_frame:
            return timed_generator(result, channel, steps)
        if inspect.isgenerator(result) and _is_unstarted(result.gi_frame):
            return _awaitable_generator_function(lambda: result, channel)()
        if inspect.iscoroutine(result) and _is_unstarted(result.cr_frame):
            return _coroutine_function(lambda: result, channel)()
        if inspect.isasyncgen(result) and _is_unstarted(result.ag_frame):
            return async_generator_function(lambda: result, channel)()
        steps.record(is_unawaited=inspect.isawaitable(result))
        return result

    return timed


def _is_unstarted(frame: FrameType | None) -> bool:
    if frame is None:
        return False
    if _RETURN_GENERATOR is None:
        return frame.f_lasti < 0
    opcodes = frame.f_code.co_code[::_INSTRUCTION_BYTES]
    first_of_body = opcodes.index(_RETURN_GENERATOR) + 1
    return frame.f_lasti <= first_of_body * _INSTRUCTION_BYTES
