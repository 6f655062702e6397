"""Fills in the sentences of `catalogue` and `reasons`."""

from __future__ import annotations

import string
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from timingkit.model import remedies, words

_STYLES: dict[str, Callable[[Any], str]] = {
    "duration": words.duration,
    "roughly": lambda seconds: words.duration(seconds, 2),
    "percent": words.percent,
    "percent3": lambda share: words.percent(share, 3),
    "level": lambda share: words.percent(share, 6),
    "moment": words.moment,
    "figure": words.significant,
    "about": words.about,
    "list": lambda items: words.listing(list(dict.fromkeys(items))),
    "long list": lambda items: words.listing(list(dict.fromkeys(items)), 12),
}
_SIZES = ("runs", "events", "seconds", "count")


class Note(str):
    """A sentence that remembers its `wording`, so that code can tell its kind. Of like ones, `size` picks the worst."""

    wording: str
    size: float

    @classmethod
    def of(cls, text: str, wording: str, size: float) -> Note:
        note = cls(text)
        note.wording = wording
        note.size = size
        return note


def wording_of(text: str) -> str:
    return text.wording if isinstance(text, Note) else text


def size_of(text: str) -> float:
    return text.size if isinstance(text, Note) else 0.0


def headed(heading: str, text: str) -> Note:
    return Note.of(f"{heading}: {text}", f"{heading}: {wording_of(text)}", size_of(text))


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.startswith("#"):
            return words.count_of(int(value), format_spec[1:])
        return _STYLES[format_spec](value) if format_spec in _STYLES else format(value, format_spec)


def filled(template: str, fields: Mapping[str, Any]) -> Note:
    """As `str.format`, with the styles above, {count:#row} for "1 row" or "2 rows", and the choices of `remedies`."""
    if whole := fields.get(template[1:-1]):
        return Note.of(whole, wording_of(whole), size_of(whole))
    size = next((float(fields[name]) for name in _SIZES if isinstance(fields.get(name), Real)), 0.0)
    return Note.of(_Formatter().vformat(remedies.spelled(template), (), fields), template, size)
