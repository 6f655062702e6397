"""Makes the arguments of a round's calls, outside the timing."""

from __future__ import annotations

import copy
import inspect
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

from timingkit.driving.bench.loop import Loop
from timingkit.recording.clocks import now

Calls: TypeAlias = list[tuple[Any, ...]]
# By judgement: arguments that wait for their turn take memory, and go cold in the cache.
_LONGEST_SETUP = 0.001
_MOST_WAITING = 1000
_ATOMS = {int, float, str, bytes, bool, type(None)}


class Arguments:
    """With `shared`, the sides of a round get copies of one result of `setup`."""

    def __init__(self, setup: Callable[[], Any] | None, loop: Loop, shared: bool) -> None:
        self.setup = setup
        self._loop = loop
        self._shared = shared
        self.uncopied: str | None = None
        """The type of a result that could not be copied."""
        self.most_calls = sys.maxsize if setup is None else 1
        """How many calls one batch may have."""

    def draw(self, calls: int) -> Callable[[], Calls | None]:
        """What gives each side the arguments for its calls."""
        if self.setup is None:
            return lambda: None
        drawn = self._made(calls)
        is_first = True

        def for_a_side() -> Calls:
            nonlocal is_first
            if self._shared and drawn[0]:
                try:
                    return [tuple(map(_copied, each)) if len(each) == 1 else copy.deepcopy(each) for each in drawn]
                except Exception:  # any object may refuse in its own way
                    self._shared = False
                    self.uncopied = ", ".join(type(each).__name__ for each in drawn[0])
            was_first = is_first
            is_first = False
            return drawn if was_first else self._made(calls)

        return for_a_side

    def _made(self, calls: int) -> Calls:
        began = now()
        made = [self._one() for _ in range(calls)]
        # A setup that gives no arguments is there for its effect, which must come just before each call.
        room = _LONGEST_SETUP * calls / max(now() - began, 1e-9) if made[0] else 1
        self.most_calls = max(1, min(int(room), _MOST_WAITING))
        return made

    def _one(self) -> tuple[Any, ...]:
        assert self.setup
        result = self.setup()
        result = self._loop.run(result) if inspect.isawaitable(result) else result
        return result if type(result) is tuple else () if result is None else (result,)


def _copied(value: Any) -> Any:
    is_flat = type(value) is list and set(map(type, value)) <= _ATOMS
    return value.copy() if is_flat else copy.deepcopy(value)  # deepcopy takes longer than sorting such a list
