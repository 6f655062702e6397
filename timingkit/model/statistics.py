"""The statistics that can be estimated, compared and required."""

from __future__ import annotations

import enum
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from timingkit.model.errors import InputError


class Kind(enum.Enum):
    MEAN = enum.auto()
    PERCENTILE = enum.auto()
    THROUGHPUT = enum.auto()
    ERROR_RATE = enum.auto()


class Unit(enum.Enum):
    SECONDS = enum.auto()
    PER_SECOND = enum.auto()
    SHARE = enum.auto()


@dataclass(frozen=True)
class Statistic:
    """`name` is how programs and requirements spell it. Two spellings of one statistic are equal."""

    name: str = field(compare=False)
    kind: Kind
    unit: Unit
    quantile: float | None = None
    higher_is_better: bool = False
    other_heading: str = ""

    @property
    def heading(self) -> str:
        """A table calls it this."""
        return self.other_heading or self.name

    @property
    def in_prose(self) -> str:
        return f"the {self.name.replace('_', ' ')}" if "_" in self.name else self.name

    @property
    def is_duration(self) -> bool:
        return self.unit is Unit.SECONDS

    @property
    def is_speed(self) -> bool:
        """Whether quick failures could flatter it."""
        return self.unit is not Unit.SHARE


def percentile(quantile: float, name: str = "") -> Statistic:
    # The rounding makes 99.9 / 100 the same statistic as 0.999.
    return Statistic(name or f"p{100 * quantile:.10g}", Kind.PERCENTILE, Unit.SECONDS, round(quantile, 12))


MEAN = Statistic("mean", Kind.MEAN, Unit.SECONDS)
P50 = percentile(0.5)
P95 = percentile(0.95)
P99 = percentile(0.99)
THROUGHPUT = Statistic(
    "throughput", Kind.THROUGHPUT, Unit.PER_SECOND, higher_is_better=True, other_heading="per second"
)
ERROR_RATE = Statistic("error_rate", Kind.ERROR_RATE, Unit.SHARE, other_heading="failed")
USUAL_PERCENTILES = (P50, P95, P99)
STATISTICS = (MEAN, *USUAL_PERCENTILES, THROUGHPUT, ERROR_RATE)
"""Every report gives these."""

_MEDIAN = percentile(0.5, "median")
_BY_SPELLING = {
    **dict.fromkeys(("mean", "avg", "average"), MEAN),
    **dict.fromkeys(("median", "med"), _MEDIAN),
    "throughput": THROUGHPUT,
    **dict.fromkeys(("error_rate", "errors", "error rate"), ERROR_RATE),
}
_PERCENTILE = re.compile(r"p(?:(?P<plain>\d{1,2}(?:\.\d+)?)|\(\s*(?P<as_in_k6>\d{1,2}(?:\.\d+)?)\s*\))")


def statistic_named(text: Any) -> Statistic | None:
    """It understands other tools' spellings too, such as "avg" and "p(95)"."""
    if not isinstance(text, str):
        return None
    if match := _PERCENTILE.fullmatch(text.lower()):
        digits = match["plain"] or match["as_in_k6"]
        return percentile(float(digits) / 100, f"p{digits}") if float(digits) else None
    return _BY_SPELLING.get(text.lower())


def checked_percentiles(given: Any) -> tuple[Statistic, ...]:
    """They come in rising order, from such as [50, 99.9], ["p90"] or "50,p99.9"."""
    if given is None:
        return ()
    if isinstance(given, str):
        given_items = given.split(",")
    elif isinstance(given, Iterable):
        given_items = list(given)
    else:
        given_items = [given]
    quantiles = [_quantile_in(str(each).strip()) for each in given_items]
    if not (quantiles and all(quantiles)):
        raise InputError(
            f"{given!r} is not a list of percentiles. Give numbers from 1 to below 100, such as 50,90,99.9."
        )
    return tuple(map(percentile, sorted(set(quantiles))))


def _quantile_in(text: str) -> float:
    """It is 0 if the text names no percentile."""
    if text.startswith("0"):  # A bare number below 1 is more likely a share than one of the fastest few.
        return 0.0
    statistic = statistic_named(text) or statistic_named(f"p{text}")
    return (statistic and statistic.quantile) or 0.0
