"""Numbers as words for messages and tables."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

from timingkit._errors import InputError

_DISPLAY_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
UNIT_SECONDS = {
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("day", "days"), 86400.0),
}


def parse_duration(text: str) -> float:
    """Seconds from text such as "200ms". The unit is required, except for zero."""
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*([a-zµμ]*)\s*", text.lower())
    if match and (match[2] in UNIT_SECONDS or float(match[1]) == 0):
        return float(match[1]) * UNIT_SECONDS.get(match[2], 1.0)
    raise InputError(f"{text!r} is not a duration. Write a number with its unit, such as 300us, 200ms, 1.5s or 2min.")


def unit_for(seconds: float) -> tuple[float, str]:
    if seconds == 0:
        return _DISPLAY_UNITS[0]
    return next((unit for unit in _DISPLAY_UNITS if abs(seconds) >= unit[0] * 0.9995), _DISPLAY_UNITS[-1])


def significant(value: float, digits: int = 3) -> str:
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    rounded = float(f"{value:.{digits - 1}e}")
    if not 1e-6 <= abs(rounded) < 1e15:
        return f"{rounded:g}"
    text = f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def duration(seconds: float, digits: int = 3) -> str:
    scale, unit = unit_for(seconds)
    for longer in ((86400.0, "days"), (3600.0, "h"), (60.0, "min")):
        if seconds >= 2 * longer[0]:
            scale, unit = longer
            break
    return f"{significant(seconds / scale, digits)} {unit}"


def percent(share: float, digits: int = 2) -> str:
    return f"{significant(100 * share, digits)}%"


def about(count: float) -> str:
    """A count that is itself a guess, to two digits."""
    return significant(max(1, round(count)), 2)


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(items: Sequence[str], limit: int = 4) -> str:
    if len(items) > limit:
        return f"{', '.join(items[: limit - 1])} and {len(items) - limit + 1:,} more"
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def printable(text: str) -> str:
    """Text with control and direction characters spelled out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or re.match("[\u202a-\u202e\u2066-\u2069]", character)
        else character
        for character in text
    )


def spreadsheet_safe(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{printable(text)}" if text.lstrip().startswith(("=", "+", "-", "@")) else printable(text)


def parse_share(text: str) -> float:
    """0.05 from "5%" or "0.05"."""
    match = re.fullmatch(r"\s*±?(\d+\.?\d*|\.\d+)\s*(%?)\s*", text)
    if not match or (share := float(match[1]) / (100 if match[2] else 1)) >= 1:
        raise InputError(f"{text!r} is not a share below 100%. Write it like 5% or 0.05.")
    return share
