"""One callable of any kind, timed a batch at a time."""

from __future__ import annotations

import inspect
import itertools
from collections import deque
from collections.abc import Callable
from typing import Any

from timingkit.driving.bench import garbage
from timingkit.driving.bench.arguments import BatchArguments
from timingkit.driving.bench.loop import LazyEventLoop
from timingkit.driving.bench.meter import MeasuredTime, Meter
from timingkit.recording.clocks import now

_EMPTY_BATCHES = 5  # The quickest of these gives the cost of the timing loop.


class Subject:
    """A function under test. With `is_paired` it pays for its own garbage, which is otherwise left as in a program."""

    def __init__(self, function: Callable[..., Any], loop: LazyEventLoop, meter: Meter, is_paired: bool) -> None:
        self._function = function
        self._loop = loop
        self._is_paired = is_paired
        self._meter = meter
        self._is_async: bool | None = None

    def time(self, calls: int, arguments: BatchArguments | None) -> MeasuredTime:
        """Run a batch, and return the mean time of one call."""
        __tracebackhide__ = True
        if self._is_async is None:
            return self._time_first_call(arguments[0] if arguments else ())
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

    async def _time_async(self, calls: int, arguments: BatchArguments | None) -> MeasuredTime:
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
            garbage.collect_young()
        return self._meter.before()

    def _after(self, seconds: float, mark: Any, calls: int) -> MeasuredTime:
        began = now()
        if self._is_paired and garbage.collect_young():
            seconds += now() - began
        wall, own = self._meter.after(mark, seconds)
        return MeasuredTime(wall / calls, own / calls)

    def _time_first_call(self, arguments: tuple[Any, ...]) -> MeasuredTime:
        """Learn the function's kind from its result, since a lambda around a coroutine looks like any other."""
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
        seconds = now() - began
        return MeasuredTime(wall=seconds, own=seconds)

    def time_of_empty_call(self, calls: int) -> float:
        """Time a function that does nothing, in batches of this size."""
        nothing = _nothing_async if self._is_async else _nothing
        empty = Subject(nothing, self._loop, self._meter, self._is_paired)
        empty.time(calls, None)  # The first call only finds out the function's kind.
        return min([empty.time(calls, None).own for _ in range(_EMPTY_BATCHES)])


async def _drained(generator: Any) -> None:
    async for _ in generator:
        pass


def _nothing() -> None: ...


async def _nothing_async() -> None: ...
