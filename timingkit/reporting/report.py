"""The report: each operation's estimates, the law check and the findings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from timingkit._errors import fraction
from timingkit._finding import Finding
from timingkit.estimators.checks import Options
from timingkit.estimators.estimate import Estimate
from timingkit.estimators.law import LawCheck
from timingkit.estimators.station import StationResult
from timingkit.reporting.result import Result
from timingkit.reporting.sources import Prepared
from timingkit.reporting.timings import Timings

STATISTICS = ("mean", "p50", "p95", "p99", "throughput", "error_rate")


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
    _timings: Timings = field(repr=False, compare=False)
    _options: Options = field(repr=False, compare=False)

    def quantile(self, q: float) -> Estimate:
        """Any other quantile: 0.999 for p99.9."""
        return self._estimate(f"p{100 * fraction(q, 'q', '0.999 for p99.9'):.10f}")

    def _estimate(self, statistic: str) -> Estimate:
        known: Estimate | None = getattr(self, statistic) if statistic in STATISTICS else None
        return known or self._timings.estimate(statistic, self._options)


class Report(Result[Operation]):
    """What `tk.report` returns: a read-only mapping from names to operations. Print it, or save it."""

    __module__ = "timingkit"

    def __init__(
        self,
        operations: Mapping[str, Operation],
        prepared: Prepared,
        findings: tuple[Finding, ...],
        confidence_level: float,
        tolerance: float,
    ) -> None:
        super().__init__(operations, findings, confidence_level)
        self.law: LawCheck | None = prepared.law
        self._provenance, self._users_events, self._tolerance = prepared.provenance, prepared.users_events, tolerance

    def require(self, *requirements: str) -> None:
        """Raise AssertionError unless the intervals meet each requirement, such as "checkout p95 < 200ms"."""
        from timingkit.reporting import gate

        __tracebackhide__ = True
        gate.assert_passed(gate.judge_requirements(self, requirements))
