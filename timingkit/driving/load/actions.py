"""What a load test's users do: one action, or several mixed by weight."""

from __future__ import annotations

import inspect
import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from timingkit.model.errors import InputError, positive
from timingkit.model.words import distinct

_Action: TypeAlias = Callable[..., object]
Given: TypeAlias = _Action | Sequence[_Action | tuple[_Action, float]] | Mapping[Any, Any]
_random = random.Random()


class Actions:
    def __init__(self, given: Any, name: str | None, takes_state: bool) -> None:
        entries = _entries(given)
        for _, action, _ in entries:
            _check(action, takes_state)
        if name is not None and (len(entries) > 1 or entries[0][0]):
            raise InputError('name is for a single action. To name several, give a dict such as {"buy": (buy, 1)}.')
        self.names = [name] if name is not None else distinct([own or _name_of(action) for own, action, _ in entries])
        self._actions = list(zip(self.names, (action for _, action, _ in entries), strict=True))
        self._weights = list(itertools.accumulate(positive(weight, "An action's weight") for _, _, weight in entries))
        self.are_async = all(_is_async(action) for _, action, _ in entries)

    def pick(self) -> tuple[str, Callable[..., Any]]:
        return _random.choices(self._actions, cum_weights=self._weights)[0] if len(self.names) > 1 else self._actions[0]


def _entries(given: Any) -> list[tuple[str | None, Any, Any]]:
    """Each one's name, if it was given one, its function and its weight."""

    def weighted(item: Any) -> tuple[Any, Any]:
        return (item[0], item[1]) if isinstance(item, tuple) and len(item) == 2 else (item, 1)

    if isinstance(given, Mapping) and given:
        return [(key, *weighted(each)) if isinstance(key, str) else (None, key, each) for key, each in given.items()]
    return (
        [(None, *weighted(each)) for each in given] if isinstance(given, list | tuple) and given else [(None, given, 1)]
    )


def _check(action: Any, takes_state: bool) -> None:
    if not callable(action):
        raise InputError(f"action must be a function, but is {action!r}. Pass it without calling it.")
    if inspect.isgeneratorfunction(action) or inspect.isasyncgenfunction(action):
        raise InputError(
            f"{_name_of(action)} is a generator, so calling it runs none of its code. Leave out the yield."
        )
    if takes_state:
        try:
            inspect.signature(action).bind(None)
        except TypeError:
            raise InputError(f"With setup, {_name_of(action)} must take one argument: the user's own state.") from None
        except ValueError:  # a built-in that has no signature
            pass


def _name_of(action: Any) -> str:
    return str(getattr(action, "__name__", "action")).replace("<lambda>", "action")


def _is_async(action: Any) -> bool:
    return inspect.iscoroutinefunction(action) or inspect.iscoroutinefunction(type(action).__call__)
