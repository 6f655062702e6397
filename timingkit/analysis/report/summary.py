"""The content of a report."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from timingkit.analysis.calls.tail import Tail
from timingkit.analysis.calls.tree import Branch
from timingkit.analysis.capacity.steps import Step
from timingkit.analysis.estimates.advice import Need
from timingkit.analysis.estimates.trust import Figures
from timingkit.analysis.gate.judgement import Judgement
from timingkit.analysis.operations.origin import Origin
from timingkit.analysis.operations.preparing import Prepared
from timingkit.analysis.operations.settings import Settings
from timingkit.estimators.queues.law import LawFigures
from timingkit.estimators.queues.station import StationResult
from timingkit.events.benchmark_details import BenchmarkDetails
from timingkit.findings.entry import CodedFinding
from timingkit.model.errors import fraction
from timingkit.model.estimate import Estimate
from timingkit.model.formatting import count_of, duration
from timingkit.model.statistics import MEAN, P50, P95, STATISTICS, Statistic, percentile


class OwnEvents(NamedTuple):
    """An operation keeps its own events and no others, for more percentiles and for `tk.compare`."""

    figures: Figures
    prepared: Prepared
    settings: Settings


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
    recorder_cost: float
    tail: Tail | None
    _events: OwnEvents | None = field(repr=False, compare=False)

    def __repr__(self) -> str:
        parts = [count_of(self.count, "event"), f"{self.failed:,} failed"]
        for statistic in (MEAN, P50, P95):
            if not math.isnan(seconds := figure_of(self, statistic).value):
                parts.append(f"{statistic.name} {duration(seconds)}")
        return f"<Operation {self.name!r}: {', '.join(parts)}>"

    def quantile(self, q: float) -> Estimate:
        """Estimate any other quantile, such as 0.999 for p99.9."""
        return events_of_operation(self).figures[percentile(fraction(q, "q", "0.999 for p99.9"))]


def figure_of(operation: Operation, statistic: Statistic) -> Estimate:
    """The statistic is one that every report has, or a percentile that was asked for."""
    if statistic in STATISTICS:
        usual = STATISTICS[STATISTICS.index(statistic)]
        return getattr(operation, usual.name)  # type: ignore[no-any-return]
    return operation.other_percentiles[statistic.name]


def events_of_operation(operation: Operation) -> OwnEvents:
    assert operation._events
    return operation._events


def without_events(operation: Operation) -> Operation:
    return dataclasses.replace(operation, _events=None)


class Profile(NamedTuple):
    """This is what a reader needs to know of an operation, beyond its public figures."""

    runs: int
    has_outcomes: bool
    is_request: bool
    """This is false for a request that is only ever a part of another."""
    ran_once: bool
    """Whether it is a part of a program, such as its `main`, and no sample of anything."""
    is_averaged: bool
    left_out: int
    """This counts the events in its warm-up and ramps."""
    summed_mean: float | None
    """If most of its calls were only added up, this is the mean of them all."""
    self_cost: float
    """This much of its self time is the recorder's own."""
    need: Need | None
    """This much data would make its mean reliable, and as precise as was asked."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    operations: Mapping[str, Operation]
    profiles: Mapping[str, Profile]
    findings: tuple[CodedFinding, ...]
    confidence_level: float
    origin: Origin
    law: LawFigures | None
    sole_request: Operation | None
    """This is the operation that is all the requests, if one is."""
    is_steady: bool
    """Whether the intervals leave out wander."""
    tree: tuple[Branch, ...]
    steps: tuple[Step, ...]
    tolerance: float | None
    percentiles: tuple[Statistic, ...]
    """These are the ones that were asked for, if any were."""
    is_benchmark: bool
    is_traced: bool
    """Whether some functions were timed without a decorator, so that there may be hundreds."""
    is_batch_job: bool
    """Whether it is a program that ran from start to end, so that the question is where its time went."""
    comparable_means: Mapping[str, Estimate]
    """These are the means of a benchmark suite's sound entries, as a decision can rest on them."""
    details: Mapping[str, BenchmarkDetails]
    all_requests: Operation | None = None
    """This and its profile are filled in when the report is shown, if there are several kinds of request."""
    judgements: tuple[Judgement, ...] = ()

    def at(self, place: str) -> Summary:
        return dataclasses.replace(self, origin=self.origin.at(place))
