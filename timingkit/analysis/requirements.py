"""Reads a requirement such as "checkout p95 < 200ms"."""

from __future__ import annotations

import re
from typing import NamedTuple

from timingkit.model.errors import InputError
from timingkit.model.statistics import STATISTICS, canonical, quantile_of
from timingkit.model.units import parse_duration

_REQUIREMENT = re.compile(
    r"(?:(?P<name>.*?\S)\s+)??(?P<statistic>error rate|p\([^()]*\)|[^\s<>]+)\s*(?P<side>[<>])=?\s*(?P<limit>[^<>]+)",
    re.IGNORECASE | re.DOTALL,
)
_LONGEST = 2000


class Requirement(NamedTuple):
    text: str
    name: str
    statistic: str
    below: bool
    limit: float
    condition: str


def parse(text: str) -> Requirement:
    match = _REQUIREMENT.fullmatch(text.strip()) if isinstance(text, str) and len(text) < _LONGEST else None
    if not match:
        raise InputError(
            f'{text!r} is not a requirement. Write one like "checkout p95 < 200ms", "GET * error_rate < 1%" '
            'or "search throughput > 50/s".'
        )
    statistic = canonical(match["statistic"])
    text = text.strip()
    if statistic not in STATISTICS and not quantile_of(statistic):
        raise InputError(
            f"{match['statistic']!r} in {text!r} is not a statistic. Use mean (or avg), median, a percentile such as "
            "p95 or p(99.9), throughput or error_rate."
        )
    limit = _limit(statistic, match["limit"])
    return Requirement(
        text, match["name"] or "*", statistic, match["side"] == "<", limit, text[match.start("statistic") :]
    )


def _limit(statistic: str, text: str) -> float:
    if statistic not in ("throughput", "error_rate"):
        return parse_duration(text)
    units = {"": 1.0, "%": 0.01} if statistic == "error_rate" else {"": 1.0, "/s": 1.0, "rps": 1.0, "/min": 1 / 60}
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(\S*)", text)
    if not match or match[2] not in units or (statistic == "error_rate" and float(match[1]) * units[match[2]] >= 1):
        example = "1% or 0.01" if statistic == "error_rate" else "50/s"
        raise InputError(f"{text!r} is not a limit for {statistic}. Write it like {example}.")
    return float(match[1]) * units[match[2]]
