"""Units of time, and lengths and shares as people type them."""

from __future__ import annotations

import re

from timingkit.model.errors import InputError, positive

UNIT_SECONDS = {
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("week", "weeks"), 604800.0),
}


def parse_duration(text: str) -> float:
    """Read seconds from text such as "200ms". The unit is required, except for zero."""
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*([a-zµμ]*)\s*", text.lower())
    if match and (match[2] in UNIT_SECONDS or float(match[1]) == 0):
        return float(match[1]) * UNIT_SECONDS.get(match[2], 1.0)
    raise InputError(f"{text!r} is not a duration. Write a number with its unit, such as 300us, 200ms, 1.5s or 2min.")


def parse_seconds(text: str) -> float:
    """Read the length of a run or a pause, where a bare number can only mean seconds."""
    return parse_duration(f"{text}s" if re.fullmatch(r"[\d.]+", text) else text)


def length_of_time(value: float | str, what: str) -> float:
    """Read seconds above zero, from a number or from text such as "5min"."""
    return positive(parse_duration(value) if isinstance(value, str) else value, what)


def parse_share(text: str) -> float:
    """Read "5%" or "0.05" as 0.05."""
    match = re.fullmatch(r"\s*±?(\d+\.?\d*|\.\d+)\s*(%?)\s*", text)
    if not match or (share := float(match[1]) / (100 if match[2] else 1)) >= 1:
        raise InputError(f"{text!r} is not a share below 100%. Write it like 5% or 0.05.")
    return share
