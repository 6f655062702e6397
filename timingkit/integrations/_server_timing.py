"""The Server-Timing header, by which a server tells its clients how long it took."""

from __future__ import annotations

import re

_WHOLE = "total", "app"  # the names that are usual for all of a request
_LONGEST = 4000


def text_for(seconds: float) -> str:
    return f"total;dur={1000 * seconds:.3f}"


def seconds_in(header: object) -> float | None:
    """Parts such as "db" may overlap, so with no entry for the whole, the longest stands for it."""
    if not isinstance(header, str):
        return None
    plain = re.sub(r'(?i)(dur\s*=\s*)"([\d.]+)"|"(?:[^"\\]|\\.)*"', r"\1\2", header[:_LONGEST])
    entries = [
        (entry.partition(";")[0].strip().lower(), float(match[1]))
        for entry in plain.split(",")
        if (match := re.search(r"(?i);\s*dur\s*=\s*(\d{1,12}(?:\.\d*)?|\.\d+)\s*(?:;|$)", entry))
    ]
    whole = next(filter(None, ([ms for name, ms in entries if name == each] for each in _WHOLE)), None)
    return max(whole or [ms for _, ms in entries]) / 1000 if entries else None
