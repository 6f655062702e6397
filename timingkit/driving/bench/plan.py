"""What was asked of a benchmark, checked before anything runs."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from timingkit.model.errors import InputError, fraction, share_below_one
from timingkit.model.units import length_of_time
from timingkit.model.words import distinct

DEFAULT_MARGIN = 0.02
DEFAULT_MAX_TIME = 10


class Plan(NamedTuple):
    """The first of `functions` is the baseline."""

    functions: dict[str, Callable[..., Any]]
    setup: Callable[[], Any] | None
    margin: float
    max_time: float
    confidence_level: float
    is_named: bool

    @classmethod
    def checked(cls, given: Sequence[Any], setup: Any, margin: Any, max_time: Any, confidence_level: Any) -> Plan:
        functions = _named(given)
        for function in (*functions.values(), *([] if setup is None else [setup])):
            if not callable(function):
                if inspect.iscoroutine(function):
                    function.close()  # or Python would warn that it was never awaited
                raise InputError(
                    f"Expected a function, but got {type(function).__name__}. Pass it without calling it, and give "
                    "its arguments by a lambda, as in lambda: parse(text), or by setup."
                )
        return cls(
            functions,
            setup,
            share_below_one(margin, "margin"),
            length_of_time(max_time, "max_time"),
            fraction(confidence_level, "confidence_level"),
            isinstance(given[0], Mapping),
        )


def _named(given: Sequence[Any]) -> dict[str, Any]:
    if len(given) == 1 and isinstance(given[0], Mapping):
        if not given[0] or not all(isinstance(name, str) and name for name in given[0]):
            raise InputError('Give a dict from names to functions, as in {"old": old, "new": new}.')
        return dict(given[0])
    unnamed = ["baseline", *["candidate"] * (len(given) - 1)] if len(given) > 1 else ["function"]
    return dict(zip(distinct(list(map(_name, given, unnamed))), given, strict=True))


def _name(function: Any, otherwise: str) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    name = getattr(function, "__name__", type(function).__name__)
    return name if isinstance(name, str) and name != "<lambda>" else otherwise
