"""Finds the operations that a requirement names."""

from __future__ import annotations

from collections.abc import Sequence

from timingkit.model.errors import InputError
from timingkit.model.formatting import listing
from timingkit.model.labels import matches
from timingkit.model.names import ALL_REQUESTS
from timingkit.model.requirement import Requirement


def named_by(requirement: Requirement, known: Sequence[str], is_split: bool = False) -> list[str]:
    """A name may be in quotes. All requests is matched only by its own name, and not by a pattern."""
    pattern = requirement.pattern if requirement.pattern in known else requirement.pattern.strip("\"'")
    if pattern == ALL_REQUESTS or (pattern in known and not is_split):
        return [pattern]
    return [name for name in known if matches(name, pattern, is_split)]


def refuse_if_unmatched(requirement: Requirement, known: Sequence[str], is_split: bool = False) -> None:
    if known and not named_by(requirement, known, is_split):
        pattern = requirement.pattern.strip("\"'")
        raise InputError(f"No operation matches {pattern!r}. The names are {listing(known, 8)}.")
