"""A note is a reason with its fields. Like a finding, it becomes words only when it is shown.

A template is written for `str.format`, with more styles: those of `_STYLES`, and {count:#row} for "1 row" or "2 rows".
{options.warmup} names an option as the reader types it, and {options.warmup:0} gives it a value.
"""

from __future__ import annotations

import functools
import string
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from timingkit.model import formatting
from timingkit.model.spellings import IN_PYTHON, Spellings, typed

Fields = tuple[tuple[str, Any], ...]
_OPTION_PREFIX = "options."
_STYLES: dict[str, Callable[[Any], str]] = {
    "duration": formatting.duration,
    "roughly": lambda seconds: formatting.duration(seconds, 2),
    "percent": formatting.percent,
    "percent3": lambda share: formatting.percent(share, 3),
    "level": lambda share: formatting.percent(share, 6),
    "moment": formatting.moment,
    "figure": formatting.significant,
    "about": formatting.about,
    "list": lambda items: formatting.listing(list(dict.fromkeys(items))),
    "long list": lambda items: formatting.listing(list(dict.fromkeys(items)), 12),
    "commas": ", ".join,
    "sentences": " ".join,
}


class Reason(NamedTuple):
    """`template_with_options` replaces `template` for a reader who has every option that it names."""

    code: str
    template: str
    template_with_options: str = ""

    def __call__(self, **fields: Any) -> Note:
        return Note(self, frozen_fields(fields))


class Note(NamedTuple):
    """It is made of tuples and plain values, so that an estimate can still be copied, hashed and written as JSON."""

    reason: Reason
    fields: Fields

    def worded(self, spellings: Spellings = IN_PYTHON) -> str:
        return sentence(self.reason.template, self.fields, spellings, self.reason.template_with_options)


def frozen_fields(fields: Mapping[str, Any]) -> Fields:
    return tuple((name, _frozen(value)) for name, value in fields.items())


def _frozen(value: Any) -> Any:
    if isinstance(value, str | Note):
        return value
    if isinstance(value, Iterable):
        return tuple(map(_frozen, value))
    is_from_numpy = hasattr(value, "item")
    return value.item() if is_from_numpy else value


def sentence(template: str, fields: Fields, spellings: Spellings, template_with_options: str = "") -> str:
    if template_with_options and all(name in spellings for name in options_named_in(template_with_options)):
        template = template_with_options
    return _Formatter(spellings).vformat(template, (), dict(fields))


@functools.cache
def options_named_in(template: str) -> tuple[str, ...]:
    names = [name or "" for _, name, _, _ in string.Formatter().parse(template)]
    return tuple(name.removeprefix(_OPTION_PREFIX) for name in names if name.startswith(_OPTION_PREFIX))


class _Option(NamedTuple):
    spelling: str


class _Formatter(string.Formatter):
    def __init__(self, spellings: Spellings) -> None:
        self._spellings = spellings

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        if field_name.startswith(_OPTION_PREFIX):
            return _Option(self._spellings[field_name.removeprefix(_OPTION_PREFIX)]), field_name
        return super().get_field(field_name, args, kwargs)

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, _Option):
            return typed(value.spelling, format_spec)
        if format_spec.startswith("#"):
            return formatting.count_of(int(value), format_spec[1:])
        value = self._with_notes_worded(value)
        return _STYLES[format_spec](value) if format_spec in _STYLES else format(value, format_spec)

    def _with_notes_worded(self, value: Any) -> Any:
        if isinstance(value, Note):
            return value.worded(self._spellings)
        return [self._with_notes_worded(each) for each in value] if isinstance(value, tuple) else value
