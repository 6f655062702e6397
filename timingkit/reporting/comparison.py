"""The comparison: for each operation, how it changed and whether that is certain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from timingkit._errors import InputError
from timingkit._finding import Finding
from timingkit.estimators.comparison import Verdict
from timingkit.estimators.estimate import Estimate
from timingkit.events.provenance import Provenance
from timingkit.reporting.result import Result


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


class Comparison(Result[Change]):
    """What `tk.compare` returns: a read-only mapping from names to changes. Print it, or save it."""

    def __init__(
        self,
        changes: Mapping[str, Change],
        findings: tuple[Finding, ...],
        confidence_level: float,
        statistic: str,
        margin: float,
        added: tuple[str, ...],
        removed: tuple[str, ...],
        sides: tuple[Provenance, Provenance],
    ) -> None:
        super().__init__(changes, findings, confidence_level)
        self.statistic, self.margin, self.added, self.removed = statistic, margin, added, removed
        self._sides = sides

    @property
    def verdict(self) -> Verdict:
        """The worst of the operations' verdicts."""
        verdicts = {change.verdict for change in self.values()} or {"inconclusive"}
        worst_first: tuple[Verdict, ...] = ("slower", "inconclusive", "faster", "same")
        return next(verdict for verdict in worst_first if verdict in verdicts)

    @property
    def ratio(self) -> Estimate:
        """The ratio, where just one operation was compared."""
        if len(self) != 1:
            raise InputError(f"{len(self)} operations were compared. Ask for one: comparison[name].ratio.")
        return next(iter(self.values())).ratio

    def require_not_slower(self) -> None:
        """Raise AssertionError unless every interval rules out a slowdown beyond the margin."""
        from timingkit.reporting import gate

        __tracebackhide__ = True
        gate.assert_passed(gate.judge_comparison(self))
