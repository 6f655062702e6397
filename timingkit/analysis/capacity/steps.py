"""One step of a test: what happened while one load was held. It is assessed as any run is."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from timingkit.analysis.estimates.assessment import Assessment
from timingkit.analysis.estimates.estimating import Estimates
from timingkit.analysis.estimates.trust import Figures
from timingkit.analysis.operations import load_generator, overload
from timingkit.analysis.operations.grouping import Grouped
from timingkit.analysis.operations.preparing import Prepared
from timingkit.analysis.operations.runs import Run, by_name, with_exact_cuts
from timingkit.analysis.operations.settings import Settings
from timingkit.analysis.operations.timings import Timings
from timingkit.analysis.traces.trace import Trace
from timingkit.estimators.queues.accounting import Account
from timingkit.findings.entry import CodedFinding
from timingkit.model import thresholds
from timingkit.model.estimate import Estimate, rescaled
from timingkit.model.names import ALL_REQUESTS
from timingkit.model.statistics import MEAN, P95, THROUGHPUT

StepOutcome = Literal["pass", "fail", "not enough data", "stopped", "generator"]
Stop = Literal["errors", "latency"] | None
"""This says why a step was cut short."""


@dataclass(frozen=True)
class Step:
    """The figures are of all the requests together. `load` is users, or requests a second.

    In a search, `measured` is the figure that sets the capacity. `outcome` is "stopped" if errors or runaway latency
    cut the step short, and "generator" if the load generator was the bottleneck.
    """

    load: float
    start: float
    seconds: float
    count: int
    failed: int
    throughput: Estimate
    mean: Estimate
    p95: Estimate
    measured: Estimate | None = None
    outcome: StepOutcome | None = None


class Span(NamedTuple):
    """A load was held between these times. It is a rate of requests if `is_rate`, and otherwise a number of users."""

    load: float
    began: float
    ended: float
    is_rate: bool = False
    stop: Stop = None


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredStep:
    load: float
    began: float
    seconds: float
    assessment: Assessment
    served: float
    """This counts each request by the share of its duration that lies within the step."""
    users: float = 0
    """It is 0 in an open loop."""
    stop: Stop = None
    saturation: CodedFinding | None = None
    """This says that the load generator was the bottleneck."""
    is_probe: bool = False
    """Whether it was too brief for a queue to have grown to its full length."""

    @property
    def was_stopped(self) -> bool:
        return self.stop is not None

    @functools.cached_property
    def _all_requests(self) -> Figures:
        nothing = Timings.of_traces([Trace.of_values(ALL_REQUESTS, np.empty(0))])
        return self.assessment.figures(ALL_REQUESTS) or Figures(
            ALL_REQUESTS, Estimates(nothing, self.assessment.options)
        )

    @property
    def requests(self) -> Timings:
        return self._all_requests.estimates.timings

    @property
    def count(self) -> int:
        return self.requests.count

    @functools.cached_property
    def mean(self) -> float:
        return self.requests.value(MEAN)

    @property
    def has_durations(self) -> bool:
        return not math.isnan(self.mean)

    @property
    def throughput(self) -> float:
        return self.served / self.seconds if self.seconds else 0.0

    @property
    def rate_until_drained(self) -> float:
        """This is the answers a second, up to the last of them."""
        ended = self.began + self.seconds
        seconds = max(float(run.whole.end.max(initial=ended)) for run in self.requests.runs) - self.began
        return self.requests.kept / seconds if seconds else 0.0

    def figures(self) -> Step:
        requests = self._all_requests
        mean = requests[MEAN]
        throughput = requests[THROUGHPUT]
        # The step's length is known, so its rate needs the gaps only for its interval.
        if 0 < throughput.value < math.inf and self.throughput:
            throughput = rescaled(throughput, self.throughput / throughput.value)
        if self.users and mean.low > 0:  # The law allows no more, however bunched the requests were.
            most = max(self.users / mean.low, throughput.value)
            throughput = dataclasses.replace(throughput, high=min(throughput.high, most))
        return Step(
            load=self.load,
            start=self.began,
            seconds=self.seconds,
            count=self.count,
            failed=self.requests.failures,
            throughput=throughput,
            mean=mean,
            p95=requests[P95],
        )


def measured(
    grouped: Grouped, settings: Settings, spans: Sequence[Span], account: Account | None = None
) -> list[MeasuredStep]:
    """Each step has the events that began within its span. The findings on the whole test concern every step."""
    with_times = [run for run in grouped.runs if run.whole.has_timestamps]
    cut = [run.during(span.began, span.ended) for span in spans for run in with_times]
    exact = iter(with_exact_cuts(cut, grouped.replay))
    return [_step(grouped, settings, span, [next(exact) for _ in with_times], account) for span in spans]


def _step(
    grouped: Grouped, settings: Settings, span: Span, runs: Sequence[Run], account: Account | None
) -> MeasuredStep:
    runs = [run for run in runs if run.whole.count or run.unfinished or (run.untimed and run.untimed.whole.count)]
    overloads = overload.find(runs)
    timings = {name: Timings(own, overload=overloads.get(name)) for name, own in by_name(runs).items()}
    facts = dataclasses.replace(grouped.facts, in_flight=tuple(each for run in runs for each in run.unfinished))
    source = dataclasses.replace(grouped, runs=runs, facts=facts, users=None, load=None)
    requests = set(source.in_all_requests)
    users = 0 if span.is_rate else span.load
    stretch = span.began, span.ended
    return MeasuredStep(
        load=span.load,
        began=span.began,
        seconds=span.ended - span.began,
        assessment=Assessment(
            Prepared(timings=timings, source=source, findings=account.findings if account else ()), settings
        ),
        served=sum(run.whole.served_between(*stretch) for run in grouped.runs if run.name in requests),
        users=users,
        stop=span.stop,
        saturation=load_generator.saturation(grouped.facts.generator_loads, grouped.traces, stretch, users),
    )


def of_stepped_test(grouped: Grouped, settings: Settings) -> list[MeasuredStep]:
    """There is one for each plateau of the last run."""
    if not (grouped.load and grouped.load.steps):
        return []
    spans = [
        Span(each.users, each.began + thresholds.STEP_SETTLING * (each.ended - each.began), each.ended)
        for each in grouped.load.steps
    ]
    return measured(grouped, settings, spans, grouped.load)
