"""Labels: how they are checked, which columns hold them, and how they join a name in an operation's key."""

from __future__ import annotations

import enum
import fnmatch
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from timingkit.model.errors import InputError

Labels: TypeAlias = tuple[tuple[str, str], ...]
STATUS = "status"
ERROR = "error"
NO_CAUSE = "unknown"
OWN_COLUMNS = frozenset(
    "name kind start duration ok user tick start_tick end_tick planned_think think_mean service "  # noqa: SIM905
    "fine_duration start_delay process run caveats callers self_time server_time call_number caller_number".split()
)
_PREFIX = "label_"


def checked_labels(labels: Any) -> Labels:
    """Any value will do, since one that comes from data must not break the program. None means no such label."""
    if labels is None:
        return ()
    if not isinstance(labels, Mapping) or not all(isinstance(key, str) and key for key in labels):
        raise InputError(f'labels must be a dict with text for keys, such as {{"region": "eu"}}, but is {labels!r}.')
    return tuple(sorted((key, text) for key, value in labels.items() if (text := label_text(value))))


def as_pairs(pairs: Iterable[Any] = ()) -> Labels:
    """Make labels of pairs that came from JSON, which has no tuples."""
    return tuple((str(label), str(value)) for label, value in pairs)


def label_text(value: Any) -> str:
    value = value.value if isinstance(value, enum.Enum) else value
    return "" if value is None else str(int(value) if isinstance(value, float) and value.is_integer() else value)


def column_of(label: str) -> str:
    return _PREFIX + label if re.sub(f"^({_PREFIX})+", "", label) in OWN_COLUMNS else label


def label_of(column: str) -> str:
    return label if column_of(label := column.removeprefix(_PREFIX)) == column else column


def cause_of(labels: Mapping[str, str]) -> str:
    """Say why an event failed, from its labels."""
    return labels.get(ERROR) or labels.get(STATUS) or NO_CAUSE


def key_of(name: str, labels: Iterable[tuple[str, str]]) -> str:
    """Join a name and its labels, as in "checkout {region=eu}"."""
    pairs = [
        "=".join(json.dumps(text, ensure_ascii=False) if re.search(r'[,={}"]', text) else text for text in pair)
        for pair in labels
    ]
    return f"{name} {{{', '.join(pairs)}}}" if pairs else name


def matches(key: str, pattern: str, may_be_split: bool) -> bool:
    """A pattern that matches a name matches each of its parts too."""
    if key == pattern or fnmatch.fnmatchcase(key, pattern):
        return True
    return may_be_split and (key.startswith(f"{pattern} {{") or fnmatch.fnmatchcase(key, f"{pattern} {{*=*}}"))
