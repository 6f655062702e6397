"""Makes the arguments of a round's calls, outside the timing."""

from __future__ import annotations

import copy
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

from timingkit.driving.bench.loop import LazyEventLoop
from timingkit.recording.clocks import now

BatchArguments: TypeAlias = list[tuple[Any, ...]]
"""The positional arguments of each call in a batch."""
# These are set by judgement. Arguments that wait for their call take memory, and go cold in the cache.
_MOST_SETUP_SECONDS_PER_BATCH = 0.001
_MOST_CALLS_PER_BATCH = 1000
_IMMUTABLE_TYPES = {int, float, str, bytes, bool, type(None)}


class ArgumentSupply:
    """Calls `setup` for the arguments. With `shared`, the sides of a round get copies of the same results."""

    def __init__(self, setup: Callable[[], Any] | None, loop: LazyEventLoop, shared: bool) -> None:
        self.setup = setup
        self._loop = loop
        self._shared = shared
        self.uncopied: str | None = None
        """The type of a result that could not be copied."""
        self.most_calls = sys.maxsize if setup is None else 1
        """How many calls one batch may have."""

    def for_round(self, calls: int) -> Callable[[], BatchArguments | None]:
        """Return a function that each side calls once, to get the arguments of its batch."""
        if self.setup is None:
            return lambda: None
        originals = self._make_batch(calls)
        originals_are_unused = True

        def for_a_side() -> BatchArguments:
            nonlocal originals_are_unused
            if self._shared and originals[0]:
                try:
                    return [_copy_arguments(each) for each in originals]
                except Exception:  # Any object may refuse to be copied, in its own way.
                    self._shared = False
                    self.uncopied = ", ".join(type(each).__name__ for each in originals[0])
            if originals_are_unused:
                originals_are_unused = False
                return originals
            return self._make_batch(calls)

        return for_a_side

    def _make_batch(self, calls: int) -> BatchArguments:
        began = now()
        batch = [self._call_setup() for _ in range(calls)]
        if batch[0]:
            seconds = max(now() - began, 1e-9)
            affordable_calls = int(_MOST_SETUP_SECONDS_PER_BATCH * calls / seconds)
            self.most_calls = max(1, min(affordable_calls, _MOST_CALLS_PER_BATCH))
        else:
            # A setup that gives no arguments is there for its effect, which must come just before each call.
            self.most_calls = 1
        return batch

    def _call_setup(self) -> tuple[Any, ...]:
        assert self.setup
        result = self.setup()
        if inspect.isawaitable(result):
            result = self._loop.run(result)
        if result is None:
            return ()
        return result if type(result) is tuple else (result,)


def _copy_arguments(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(arguments) != 1:
        return copy.deepcopy(arguments)  # They are copied together, since they may refer to each other.
    (value,) = arguments
    if type(value) is list and set(map(type, value)) <= _IMMUTABLE_TYPES:
        return (value.copy(),)  # A deep copy takes longer than sorting such a list.
    return (copy.deepcopy(value),)
