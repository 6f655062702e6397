"""Fills in the sentences of `catalogue` and `reasons`."""

from __future__ import annotations

import string
from collections.abc import Callable, Mapping
from typing import Any

from timingkit.model import words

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


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.startswith("#"):
            return words.count_of(int(value), format_spec[1:])
        return _STYLES[format_spec](value) if format_spec in _STYLES else format(value, format_spec)


def filled(template: str, fields: Mapping[str, Any]) -> str:
    """As `str.format`, with the styles above, and with {count:#row} for "1 row" or "2 rows"."""
    return _Formatter().vformat(template, (), fields)
