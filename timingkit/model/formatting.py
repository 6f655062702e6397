"""Numbers as words for messages and tables."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Sequence

_DISPLAY_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))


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


def is_date(seconds: float) -> bool:
    """A small number is on some other axis than the Unix epoch."""
    return 1e8 < seconds < 1e11


def moment(seconds: float) -> str:
    """Give a time on the Unix epoch as a date in local time."""
    if not is_date(seconds):
        return f"{significant(seconds, 6)} s"
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds))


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


def distinct(names: Sequence[str]) -> list[str]:
    """Repeated names get a number, so that separate benchmarks are never pooled."""
    given: dict[str, None] = {}
    for name in names:
        numbered = (f"{name} ({number})" for number in itertools.count(2))
        given[next(each for each in itertools.chain([name], numbered) if each not in given)] = None
    return list(given)


def describe(error: BaseException) -> str:
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])[:300]
