"""What a load test's users do: one action, or several mixed by weight."""

from __future__ import annotations

import inspect
import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from timingkit.model.errors import InputError, positive
from timingkit.model.formatting import distinct

_Action: TypeAlias = Callable[..., object]
GivenActions: TypeAlias = _Action | Sequence[_Action | tuple[_Action, float]] | Mapping[Any, Any]
_random = random.Random()


class _WeightedAction(NamedTuple):
    """One action as the caller gave it, not yet checked."""

    function: Any
    weight: Any = 1
    name: str | None = None


class Actions:
    def __init__(self, given: Any, name: str | None, takes_state: bool) -> None:
        actions = _weighted_actions(given)
        functions = [each.function for each in actions]
        for function in functions:
            _check(function, takes_state)
        if name is None:
            self.names = distinct([each.name or _name_of(each.function) for each in actions])
        elif len(actions) > 1 or actions[0].name:
            raise InputError('name is for a single action. To name several, give a dict such as {"buy": (buy, 1)}.')
        else:
            self.names = [name]
        self._actions = list(zip(self.names, functions, strict=True))
        weights = [positive(each.weight, "An action's weight") for each in actions]
        self._cumulative_weights = list(itertools.accumulate(weights))
        self.are_async = all(_is_async(function) for function in functions)

    def pick(self) -> tuple[str, Callable[..., Any]]:
        """Choose an action by weight, and return its name and its function."""
        if len(self.names) == 1:
            return self._actions[0]
        return _random.choices(self._actions, cum_weights=self._cumulative_weights)[0]


def _weighted_actions(given: Any) -> list[_WeightedAction]:
    """Read one function, a list of them, a dict from functions to weights, or a dict from names to functions."""
    if isinstance(given, Mapping) and given:
        return [
            _with_optional_weight(value, name=key) if isinstance(key, str) else _WeightedAction(key, weight=value)
            for key, value in given.items()
        ]
    if isinstance(given, list | tuple) and given:
        return [_with_optional_weight(item) for item in given]
    return [_WeightedAction(given)]


def _with_optional_weight(item: Any, name: str | None = None) -> _WeightedAction:
    if isinstance(item, tuple) and len(item) == 2:
        function, weight = item
        return _WeightedAction(function, weight, name)
    return _WeightedAction(item, name=name)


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
        except ValueError:  # It is a built-in that has no signature.
            pass


def _name_of(action: Any) -> str:
    return str(getattr(action, "__name__", "action")).replace("<lambda>", "action")


def _is_async(action: Any) -> bool:
    return inspect.iscoroutinefunction(action) or inspect.iscoroutinefunction(type(action).__call__)
