"""How far an estimate can be trusted. This is the one place where findings are applied to estimates."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from timingkit.analysis.estimates.estimating import Estimates
from timingkit.estimators.queues.law import LawFigures
from timingkit.estimators.ratios.unpaired import LARGEST_LOG, log_ratio
from timingkit.findings.entry import CodedFinding
from timingkit.model import reasons, thresholds
from timingkit.model.estimate import Estimate, distrusted
from timingkit.model.statistics import MEAN, THROUGHPUT, Statistic

# The `compare` study set these. They widen an unreliable interval on the log scale.
_WIDENING = 1.1
_WIDENING_PER_EFFECTIVE = 20


@dataclass(frozen=True)
class Figures:
    """These are an operation's estimates with the findings that concern it. Every output and gate reads them here."""

    name: str
    estimates: Estimates
    findings: Sequence[CodedFinding] = ()

    def __getitem__(self, statistic: Statistic) -> Estimate:
        return doubted(self.estimates[statistic], self.obstacles(statistic))

    def obstacles(self, statistic: Statistic) -> tuple[CodedFinding, ...]:
        return obstacles_among(self.findings, statistic)


def obstacles_among(findings: Iterable[CodedFinding], statistic: Statistic) -> tuple[CodedFinding, ...]:
    """These are the findings that put the statistic in doubt."""
    return tuple(finding for finding in findings if finding.effect.bears_on(statistic))


def obstacles_to_comparing(findings: Iterable[CodedFinding], statistic: Statistic) -> tuple[CodedFinding, ...]:
    return tuple(each for each in obstacles_among(findings, statistic) if not each.effect.comparable)


def doubted(estimate: Estimate, obstacles: Sequence[CodedFinding]) -> Estimate:
    if not obstacles or math.isnan(estimate.value):
        return estimate
    return distrusted(estimate, reasons.DOUBTED(message=obstacles[0].worded().message))


def doubted_law(law: LawFigures, findings: Sequence[CodedFinding]) -> LawFigures:
    """The law's figures are of all the requests, so a finding on any of them counts."""
    of_throughput = obstacles_among(findings, THROUGHPUT)
    of_response = obstacles_among(findings, MEAN)
    return dataclasses.replace(
        law,
        throughput=doubted(law.throughput, of_throughput),
        direct_throughput=doubted(law.direct_throughput, of_throughput),
        indirect_throughput=doubted(law.indirect_throughput, of_throughput),
        response_time=doubted(law.response_time, of_response),
        direct_response_time=doubted(law.direct_response_time, of_response),
        indirect_response_time=doubted(law.indirect_response_time, of_response),
    )


def for_a_decision(estimates: Estimates, statistic: Statistic) -> Estimate:
    """Give the estimate as it is if its data makes it reliable. Otherwise widen it until a decision can rest on it."""
    estimate = estimates[statistic]
    if estimate.reliable:
        return estimate
    # The allowance for wander needs no more widening.
    steady = estimates.if_steady[statistic] if estimates.allows_wander else estimate
    low, high = (steady.low, steady.high) if steady.reliable else _widened_limits(steady)
    if estimates.allows_wander:
        low = min(low, estimate.low)
        high = max(high, estimate.high)
    return dataclasses.replace(estimate, low=low, high=high)


def _widened_limits(estimate: Estimate) -> tuple[float, float]:
    if estimate.n < thresholds.FEWEST_EVENTS_TO_DECIDE or not estimate.value > 0:
        return 0.0, math.inf
    factor = _WIDENING + _WIDENING_PER_EFFECTIVE * (1 - estimate.effective_n / estimate.n) / estimate.effective_n

    def moved(limit: float) -> float:
        return estimate.value * math.exp(min(factor * log_ratio(limit, estimate.value), LARGEST_LOG))

    return moved(estimate.low), moved(estimate.high)
