"""Finished results: all that a renderer is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from timingkit.estimators.law import LawFigures
from timingkit.estimators.ratios import Verdict
from timingkit.estimators.station import StationResult
from timingkit.model.errors import fraction
from timingkit.model.estimate import Estimate
from timingkit.model.facts import Facts
from timingkit.model.finding import Finding

VERDICTS_WORST_FIRST: tuple[Verdict, ...] = ("slower", "inconclusive", "faster", "same")


@dataclass(frozen=True)
class Operation:
    """One operation's figures. `count` and `failed` include the warm-up; the estimates do not.

    `warmup` is the seconds left out. `tick` is the clock's step where it matters, and otherwise 0.
    """

    name: str
    count: int
    failed: int
    mean: Estimate
    p50: Estimate
    p95: Estimate
    p99: Estimate
    throughput: Estimate
    error_rate: Estimate
    warmup: float
    tick: float
    station: StationResult | None
    _estimate: Callable[[str], Estimate] = field(repr=False, compare=False)

    def quantile(self, q: float) -> Estimate:
        """Any other quantile: 0.999 for p99.9."""
        return self._estimate(f"p{100 * fraction(q, 'q', '0.999 for p99.9'):.10f}")


class Tally(NamedTuple):
    """What an operation's events were. `failed` is None where the source does not say."""

    events: int
    failed: int | None
    runs: int
    are_requests: bool


class Origin(NamedTuple):
    source: str
    machine: dict[str, Any]
    clocks: tuple[str, ...]

    @classmethod
    def of(cls, facts: Facts) -> Origin:
        return cls(facts.source, facts.machine, tuple(dict.fromkeys(facts.clocks.values())))


@dataclass(frozen=True)
class Summary:
    """A report's content."""

    operations: Mapping[str, Operation]
    tallies: Mapping[str, Tally]
    law: LawFigures | None
    findings: tuple[Finding, ...]
    confidence_level: float
    origin: Origin


@dataclass(frozen=True)
class Change:
    """One operation on both sides. `ratio` is after / before."""

    name: str
    before: Estimate
    after: Estimate
    ratio: Estimate
    verdict: Verdict
    error_rate_before: Estimate
    error_rate_after: Estimate
    more_errors: bool


@dataclass(frozen=True)
class Changes:
    """A comparison's content."""

    operations: Mapping[str, Change]
    findings: tuple[Finding, ...]
    confidence_level: float
    statistic: str
    margin: float
    added: tuple[str, ...]
    removed: tuple[str, ...]
    origins: tuple[Origin, Origin]

    @property
    def verdict(self) -> Verdict:
        verdicts = {change.verdict for change in self.operations.values()} or {"inconclusive"}
        return next(verdict for verdict in VERDICTS_WORST_FIRST if verdict in verdicts)
