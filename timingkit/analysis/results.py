"""Finished results: all that a renderer is given."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from timingkit.analysis.advice import Need
from timingkit.analysis.call_tree import Branch
from timingkit.analysis.grouping import Grouped
from timingkit.analysis.origin import Origin
from timingkit.analysis.requirements import Requirement
from timingkit.analysis.settings import Settings
from timingkit.analysis.shapes import Sample
from timingkit.analysis.steps import Step
from timingkit.estimators.queues.law import LawFigures
from timingkit.estimators.queues.station import StationResult
from timingkit.estimators.ratios.unpaired import Verdict
from timingkit.findings import catalogue
from timingkit.findings.effects import Effect
from timingkit.findings.finding import Finding
from timingkit.model.errors import fraction
from timingkit.model.estimate import Estimate
from timingkit.model.words import count_of, duration

VERDICTS_WORST_FIRST: tuple[Verdict, ...] = ("slower", "inconclusive", "faster", "same")
Pairing = Literal["calls", "tests", "processes"]
"""Functions in one process, the same in each of several tests, or processes with two versions of the code."""
Outcome = Literal["pass", "fail", "not enough data"]
OUTCOMES_WORST_FIRST: tuple[Outcome, ...] = ("fail", "not enough data", "pass")


class Obstacle(NamedTuple):
    """A finding that stands in a gate's way, with the level of its `Effect`."""

    finding: Finding
    level: str


class Judgement(NamedTuple):
    """`measured` is the estimate that was judged, or for a comparison the ratio. `why` adds what else decided it."""

    outcome: Outcome
    operation: str | None = None
    requirement: Requirement | None = None
    measured: Estimate | None = None
    why: tuple[str, ...] = ()
    of_successes: bool = False
    excusable: bool = True
    excused: bool = False
    """Whether a lenient gate let "not enough data" through."""

    @property
    def passed(self) -> bool:
        return self.outcome == "pass" or self.excused


@dataclass(frozen=True, kw_only=True)
class _Judged:
    judgements: tuple[Judgement, ...] = ()

    @property
    def outcome(self) -> Outcome:
        """Of the whole gate."""
        unmet = [judgement.outcome for judgement in self.judgements if not judgement.passed]
        return min(unmet, key=OUTCOMES_WORST_FIRST.index, default="pass")


@dataclass(frozen=True)
class Operation:
    """One operation's figures. `count` and `failed` include the warm-up; durations and throughput do not.

    `warmup` is the seconds left out. `tick` is the clock's step where it matters, and otherwise 0. `total`,
    `self_time` and `max` are seconds, over every event. `total_interval` is given where a tick blurs the total.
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
    labels: dict[str, str] = field(hash=False)
    total: float
    total_interval: tuple[float, float] | None
    self_time: float
    share: float
    max: float
    failures: dict[str, int] = field(hash=False)
    server_time: Estimate | None
    outside_time: Estimate | None
    other_percentiles: dict[str, Estimate] = field(hash=False)
    _estimate: Callable[[str], Estimate] = field(repr=False, compare=False)
    _source: tuple[Grouped, Settings] = field(repr=False, compare=False)

    def __repr__(self) -> str:
        known = [name for name in ("mean", "p50", "p95") if not math.isnan(getattr(self, name).value)]
        times = "".join(f", {name} {duration(getattr(self, name).value)}" for name in known)
        return f"<Operation {self.name!r}: {count_of(self.count, 'event')}, {self.failed:,} failed{times}>"

    def quantile(self, q: float) -> Estimate:
        """Any other quantile: 0.999 for p99.9."""
        return self._estimate(f"p{100 * fraction(q, 'q', '0.999 for p99.9'):.10f}")


def figure_of(operation: Operation, statistic: str) -> Estimate:
    """One of those that every report has, or of the percentiles that were asked for."""
    return operation.other_percentiles.get(statistic) or getattr(operation, statistic)


def source_of(operation: Operation) -> tuple[Grouped, Settings]:
    """The events and the options of the report that it came from."""
    return operation._source


class Tally(NamedTuple):
    """What an operation's events were. `failed` is None where the source does not say."""

    events: int
    failed: int | None
    runs: int
    are_requests: bool
    """False for those that are a part of other requests."""
    ran_once: bool = False
    """Whether it is a part of a program, such as its `main`, and no sample of anything."""
    is_averaged: bool = False
    needs: Mapping[str, Need] = {}
    """For each statistic that more data is advised for."""
    left_out: int = 0
    """The events in its warm-up and ramps."""


class Row(NamedTuple):
    operation: Operation
    tally: Tally


@dataclass(frozen=True)
class Summary(_Judged):
    """A report's content."""

    operations: Mapping[str, Operation]
    tallies: Mapping[str, Tally]
    law: LawFigures | None
    findings: tuple[Finding, ...]
    confidence_level: float
    origin: Origin
    sole_request: Operation | None
    """The operation that is all the requests, if one is."""
    is_steady: bool
    """Whether the intervals leave out wander."""
    tree: tuple[Branch, ...]
    steps: tuple[Step, ...]
    tolerance: float
    percentiles: tuple[str, ...]
    """Those that were asked for, if any were."""
    is_benchmark: bool
    against_fastest: Mapping[str, Estimate] = field(default_factory=dict)
    """For the sound entries of a benchmark suite, the fastest first: each mean over the lowest."""
    all_requests: Row | None = None
    """Filled in when the report is shown, if there are several kinds."""

    def doubts(self, name: str) -> list[Effect]:
        """What the findings do to an operation's figures."""
        return [*self._effects.get(None, ()), *self._effects.get(name, ())]

    @functools.cached_property
    def _effects(self) -> dict[str | None, list[Effect]]:
        effects: dict[str | None, list[Effect]] = {}
        for finding in self.findings:
            if (effect := catalogue.effect_of(finding)).statistics:
                effects.setdefault(finding.operation, []).append(effect)
        return effects


@dataclass(frozen=True)
class Change:
    """One operation on both sides. `ratio` is after / before. `baseline` is what it is set against, if named."""

    name: str
    before: Estimate
    after: Estimate
    ratio: Estimate
    verdict: Verdict
    error_rate_before: Estimate
    error_rate_after: Estimate
    more_errors: bool
    margin: float
    baseline: str | None = None
    labels: dict[str, str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Changes(_Judged):
    """A comparison's content."""

    operations: Mapping[str, Change]
    findings: tuple[Finding, ...]
    confidence_level: float
    statistic: str
    margin: float
    added: tuple[str, ...]
    removed: tuple[str, ...]
    origins: tuple[Origin, Origin]
    obstacles: Mapping[str, tuple[Obstacle, ...]]
    """For each operation compared, and for any that a finding kept from being compared."""
    pairing: Pairing | None = None
    """What took turns, if the sides did."""
    samples: Mapping[str, tuple[Sample, Sample]] = field(default_factory=dict, compare=False)
    """Each side's durations, for the charts."""

    @property
    def verdict(self) -> Verdict:
        verdicts = {change.verdict for change in self.operations.values()}
        if not verdicts or any(self.obstacles.values()):
            verdicts.add("inconclusive")
        return next(verdict for verdict in VERDICTS_WORST_FIRST if verdict in verdicts)


def of_place(content: Summary | Changes, place: str) -> Summary | Changes:
    """With its source named, for what was measured and not read."""
    if isinstance(content, Summary):
        return dataclasses.replace(content, origin=content.origin._replace(places=(place,)))
    origin = content.origins[1]._replace(places=(place,))
    return dataclasses.replace(content, origins=(origin, origin))
