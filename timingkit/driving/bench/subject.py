"""One callable of any kind, timed a batch at a time."""

from __future__ import annotations

import inspect
import itertools
from collections import deque
from collections.abc import Callable
from typing import Any

from timingkit.driving.bench import garbage
from timingkit.driving.bench.arguments import Calls
from timingkit.driving.bench.loop import Loop
from timingkit.driving.bench.meter import Meter, Reading
from timingkit.recording.clocks import now


class Subject:
    """Unless `is_paired`, garbage is left alone, as in a program."""

    def __init__(self, function: Callable[..., Any], loop: Loop, meter: Meter, is_paired: bool) -> None:
        self._function = function
        self._loop = loop
        self._is_paired = is_paired
        self._meter = meter
        self._is_async: bool | None = None

    def time(self, calls: int, arguments: Calls | None) -> Reading:
        """Of one call, on average."""
        __tracebackhide__ = True
        if self._is_async is None:
            return self._first(arguments[0] if arguments else ())
        if self._is_async:
            return self._loop.run(self._time_async(calls, arguments))
        function = self._function
        turns = itertools.repeat(None, calls)
        mark = self._before()
        began = now()
        if arguments is None:
            for _ in turns:
                function()
        else:
            for each in arguments:
                function(*each)
        return self._after(now() - began, mark, calls)

    async def _time_async(self, calls: int, arguments: Calls | None) -> Reading:
        function = self._function
        turns = itertools.repeat(None, calls)
        mark = self._before()
        began = now()
        if arguments is None:
            for _ in turns:
                await function()
        else:
            for each in arguments:
                await function(*each)
        return self._after(now() - began, mark, calls)

    def _before(self) -> Any:
        if self._is_paired:
            garbage.sweep()
        return self._meter.before()

    def _after(self, seconds: float, mark: Any, calls: int) -> Reading:
        began = now()
        if self._is_paired and garbage.sweep():
            seconds += now() - began
        wall, own = self._meter.after(mark, seconds)
        return Reading(wall / calls, own / calls)

    def _first(self, arguments: tuple[Any, ...]) -> Reading:
        """Goes by what it returns, since a lambda around a coroutine or a generator looks like any other."""
        function = self._function
        began = now()
        result = function(*arguments)
        self._is_async = inspect.isawaitable(result) or inspect.isasyncgen(result)
        if inspect.isasyncgen(result):
            self._function = lambda *each: _drained(function(*each))
            self._loop.run(_drained(result))
        elif self._is_async:
            self._loop.run(result)
        elif inspect.isgenerator(result) or isinstance(result, map | filter):
            self._function = lambda *each: deque(function(*each), 0)
            deque(result, 0)
        return Reading(seconds := now() - began, seconds)

    def empty_call(self, calls: int) -> float:
        """What a function that does nothing reads, in batches of this size."""
        empty = Subject(_nothing_async if self._is_async else _nothing, self._loop, self._meter, self._is_paired)
        return min([empty.time(calls, None).own for _ in range(6)][1:])


async def _drained(generator: Any) -> None:
    async for _ in generator:
        pass


def _nothing() -> None: ...


async def _nothing_async() -> None: ...
