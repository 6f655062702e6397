"""Turns what `setup` returns into a user's state, and arranges to clean that up.

`setup` may return a plain value, a generator, something to close or a context manager, or the async kind of any.
"""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

from timingkit.model.errors import InputError

UserState = tuple[Any, ...]
"""The action's arguments: what `setup` gave, or nothing."""


def checked_setup(setup: Any) -> Callable[[], Any] | None:
    if setup is not None and not callable(setup):
        raise InputError(f"setup must be a function that makes one user's state, but is {setup!r}.")
    return setup  # type: ignore[no-any-return]


def needs_event_loop(made: Any) -> bool:
    return inspect.isawaitable(made) or inspect.isasyncgen(made) or _closes_by_awaiting(made)


def open_state(made: Any, cleanups: contextlib.ExitStack) -> Any:
    """Return the state that `made` stands for, and add its clean-up to `cleanups`."""
    if inspect.isgenerator(made):
        cleanups.callback(made.close)
        state = next(made)
        cleanups.callback(next, made, None)
        return state
    # A client is closed and not entered, since one that has logged in is open already.
    if callable(getattr(made, "close", None)):
        cleanups.callback(made.close)
        return made
    return cleanups.enter_context(made) if hasattr(made, "__enter__") else made


async def open_state_async(made: Any, cleanups: contextlib.AsyncExitStack) -> Any:
    """Do as `open_state` does, for the async kinds too."""
    if inspect.isawaitable(made):
        made = await made
    if inspect.isasyncgen(made):
        cleanups.push_async_callback(made.aclose)
        state = await anext(made)
        cleanups.push_async_callback(anext, made, None)
        return state
    if not _closes_by_awaiting(made):
        return open_state(made, cleanups.enter_context(contextlib.ExitStack()))
    close = getattr(made, "aclose", None) or getattr(made, "close", None)
    if close:
        cleanups.push_async_callback(close)
        return made
    return await cleanups.enter_async_context(made)


def _closes_by_awaiting(made: Any) -> bool:
    if any(inspect.iscoroutinefunction(getattr(made, name, None)) for name in ("aclose", "close")):
        return True
    return hasattr(made, "__aenter__") and not hasattr(made, "__enter__")
