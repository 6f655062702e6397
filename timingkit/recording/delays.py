"""Adds up the time that the recorder's slow steps take inside traced calls, so that a report can tell it from theirs.

A function's first call costs a thousand times its later ones, and a pattern may match thousands that run only once.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from timingkit.recording import forks
from timingkit.recording.clocks import now

_Function = TypeVar("_Function", bound=Callable[..., Any])

seconds_by_path: dict[tuple[str, ...], float] = {}
find_the_open_call: Callable[[], Any] | None = None
"""It gives the innermost open call's probe, and is None while nothing is traced."""
_is_counting = False


def counted(step: _Function) -> _Function:
    @functools.wraps(step)
    def timed(*arguments: Any) -> Any:
        global _is_counting
        probe = find_the_open_call() if find_the_open_call and not _is_counting else None
        if not (probe and probe.channel):
            return step(*arguments)
        _is_counting = True
        began = now()
        try:
            return step(*arguments)
        finally:
            _is_counting = False
            path = probe.place.path
            seconds_by_path[path] = seconds_by_path.get(path, 0.0) + now() - began

    return timed  # type: ignore[return-value]


def as_a_note() -> list[tuple[tuple[str, ...], float]]:
    return list(seconds_by_path.copy().items())


forks.listeners.append(seconds_by_path.clear)
