"""Names that stand for many operations and do not count against the cap on names; and chains of names."""

import re
from collections.abc import Iterable

ALL_REQUESTS = "all requests"
OVERFLOW_NAME = "(other)"
NO_ROUTE = "(no route)"
NOT_YET_ROUTED = "(not yet routed)"
GARBAGE_COLLECTION = "garbage collection"
UNKEPT_CALLS = "(calls not kept)"
SHARED_NAMES = (OVERFLOW_NAME, NO_ROUTE, NOT_YET_ROUTED)


def path_text(names: Iterable[str]) -> str:
    """The `callers` column's text, such as "main > load"."""
    return " > ".join(re.sub(r"[\\>]", r"\\\g<0>", name) for name in names)


def path_of(text: str) -> tuple[str, ...]:
    return tuple(re.sub(r"\\(.)", r"\1", name) for name in text.split(" > ")) if text else ()
