"""A requirement, such as "checkout p95 < 200ms", and how it is read."""

from __future__ import annotations

import re
from typing import NamedTuple

from timingkit.model.errors import InputError
from timingkit.model.statistics import Statistic, Unit, statistic_named
from timingkit.model.units import parse_duration

_REQUIREMENT = re.compile(
    r"(?:(?P<name>.*?\S)\s+)??(?P<statistic>error rate|p\([^()]*\)|[^\s<>]+)\s*(?P<side>[<>])=?\s*(?P<limit>[^<>]+)",
    re.IGNORECASE | re.DOTALL,
)
_LONGEST = 2000
_SCALES = {
    Unit.SHARE: {"": 1.0, "%": 0.01},
    Unit.PER_SECOND: {"": 1.0, "/s": 1.0, "rps": 1.0, "/min": 1 / 60},
}
_EXAMPLES = {Unit.SHARE: "1% or 0.01", Unit.PER_SECOND: "50/s"}


class Requirement(NamedTuple):
    """`pattern` chooses the operations, and `condition` is the rest of the text."""

    text: str
    pattern: str
    condition: str
    statistic: Statistic
    is_upper_limit: bool
    limit: float

    @property
    def demands_good(self) -> bool:
        """Whether it asks for a good figure, as most do. "mean > 1ms" does not."""
        return self.is_upper_limit != self.statistic.higher_is_better


def parse_requirement(text: str) -> Requirement:
    match = _REQUIREMENT.fullmatch(text.strip()) if isinstance(text, str) and len(text) < _LONGEST else None
    if not match:
        raise InputError(
            f'{text!r} is not a requirement. Write one like "checkout p95 < 200ms", "GET * error_rate < 1%" '
            'or "search throughput > 50/s".'
        )
    text = text.strip()
    statistic = statistic_named(match["statistic"])
    if not statistic:
        raise InputError(
            f"{match['statistic']!r} in {text!r} is not a statistic. Use mean (or avg), median, a percentile such as "
            "p95 or p(99.9), throughput or error_rate."
        )
    return Requirement(
        text=text,
        pattern=match["name"] or "*",
        condition=text[match.start("statistic") :],
        statistic=statistic,
        is_upper_limit=match["side"] == "<",
        limit=_limit(statistic, match["limit"]),
    )


def _limit(statistic: Statistic, text: str) -> float:
    if statistic.is_duration:
        return parse_duration(text)
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(\S*)", text)
    scales = _SCALES[statistic.unit]
    if match and match[2] in scales:
        limit = float(match[1]) * scales[match[2]]
        if limit < 1 or statistic.unit is not Unit.SHARE:
            return limit
    raise InputError(f"{text!r} is not a limit for {statistic.name}. Write it like {_EXAMPLES[statistic.unit]}.")
