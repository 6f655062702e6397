"""How the reader of a message would type each option that it names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

Spellings = Mapping[str, str]
"""This maps each option that the reader has to a flag such as "--max-time", or an argument such as "max_time="."""

SEARCH_OPTIONS = ("max_users", "max_rate", "max_time", "precision")
_REPORT_OPTIONS = ("warmup", "last", "since", "until", "where", "margin", "statistic")
_LOAD_OPTIONS = ("duration", "rate", "max_in_flight")


def as_arguments(names: Iterable[str]) -> dict[str, str]:
    return {name: f"{name}=" for name in names}


def as_flags(names: Iterable[str]) -> dict[str, str]:
    return {name: f"--{name.replace('_', '-')}" for name in names}


def typed(spelling: str, value: str = "") -> str:
    """An option as it is typed, with its value if one is given."""
    if not value:
        return spelling.removesuffix("=")
    if spelling.startswith("--"):
        return f"{spelling} {value}"
    return spelling + (value if value.isdigit() else f'"{value}"')


def verbose_option(spellings: Spellings) -> str:
    """A reader who has no option of that name has the result itself."""
    return spellings.get("verbose", "to_text(verbose=True)")


IN_PYTHON: Spellings = as_arguments([*_REPORT_OPTIONS, *_LOAD_OPTIONS, *SEARCH_OPTIONS])
