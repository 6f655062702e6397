"""Lets a remedy name an option as its reader would type it, and only where there is one."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar

Spellings = Mapping[str, str]
"""For each option on offer, a flag such as "--max-time" or an argument such as "max_time="."""

_OF_REPORTS = ("warmup", "last", "since", "until", "where", "margin", "statistic")
OF_A_SEARCH = ("max_users", "max_rate", "max_time", "precision")
_ARGUMENTS = {name: f"{name}=" for name in (*_OF_REPORTS, *OF_A_SEARCH, "duration", "rate", "max_in_flight")}
_offered = ContextVar[Spellings]("offered", default=_ARGUMENTS)
_CHOICE = re.compile(r"\[\[(.*?)\|(.*?)\]\]")
_OPTION = re.compile(r"<(\w+)(?:=(\w+))?>")


def offered() -> Spellings:
    return _offered.get()


@contextlib.contextmanager
def offering(spellings: Spellings) -> Iterator[None]:
    token = _offered.set(spellings)
    try:
        yield
    finally:
        _offered.reset(token)


def as_flags(names: Iterable[str]) -> Spellings:
    return {name: f"--{name.replace('_', '-')}" for name in names}


def without(*names: str) -> Spellings:
    return {name: spelling for name, spelling in offered().items() if name not in names}


def spelled(template: str) -> str:
    """Of "[[Pass <warmup=0>|Otherwise]]", the first half if all its options are on offer, and else the second."""
    return _CHOICE.sub(_chosen, template) if "[[" in template else template


def _chosen(choice: re.Match[str]) -> str:
    is_offered = all(name in offered() for name, _ in _OPTION.findall(choice[1]))
    return _OPTION.sub(_typed, choice[1]) if is_offered else choice[2]


def _typed(option: re.Match[str]) -> str:
    spelling = offered()[option[1]]
    value = option[2]
    if value is None:
        return spelling.removesuffix("=")
    if spelling.startswith("--"):
        return f"{spelling} {value}"
    return spelling + (value if value.isdigit() else f'"{value}"')
