"""One step of a test: what happened while one load was held."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from timingkit.analysis import strain
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.grouping import Grouped
from timingkit.analysis.timings import Timings
from timingkit.analysis.traces import Trace, joined
from timingkit.estimators.checks import Options
from timingkit.findings.finding import Finding
from timingkit.model.estimate import Estimate, rescaled

if TYPE_CHECKING:  # it loads scipy.optimize, for which a report has no use
    from timingkit.estimators.queues.crossing import Reading

StepOutcome = Literal["pass", "fail", "not enough data", "stopped", "generator"]
Stop = Literal["errors", "latency"] | None
"""Why a step was cut short."""
_SETTLING = 0.1  # by judgement: the share of a recorded step that is left out, while its new users fall in
_NOTHING = Trace.of_values("requests", np.empty(0))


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


@dataclass(frozen=True, eq=False)
class Held:
    """`traces` has the events that count. `strain` says that the generator was the bottleneck."""

    load: float
    began: float
    seconds: float
    traces: Sequence[Trace]
    weights: Sequence[float]
    """How many events each entry of a trace stands for."""
    stop: Stop = None
    strain: Finding | None = None
    is_unsettled: bool = False
    """Whether it was too brief for a queue to have grown to its full length."""
    users: float = 0
    """0 in an open loop."""
    done: float | None = None
    """The requests served in the step, each by the share of its duration that lies inside."""
    readings: dict[object, Reading | None] = field(default_factory=dict)
    """A search asks for each again after every step."""

    @classmethod
    def within(
        cls, grouped: Grouped, load: float, began: float, ended: float, stop: Stop = None, is_rate: bool = False
    ) -> Held:
        """The events that began between these times, and earlier ones that a queue starved for half of that."""
        traces = []
        weights = []
        done = 0.0
        users = 0 if is_rate else load
        for whole in (each for each in grouped.traces if each.has_timestamps):
            each = whole.as_arrays()
            start = each.start
            end = each.start + each.duration
            is_inside = (start >= began) & (start < ended)
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = np.where(
                    end > start, (end.clip(began, ended) - start.clip(began, ended)) / (end - start), is_inside
                )
                is_starved = (start < began) & (2 * end > began + ended)
            done += float(shares.sum()) * whole.weight * each.is_request
            if (is_inside | is_starved).any():
                traces.append(dataclasses.replace(each.only(is_inside | is_starved), unfinished=()))
                weights.append(whole.weight)
        found = strain.finding(grouped.facts.generator_loads, grouped.traces, (began, ended), users)
        return cls(load, began, ended - began, traces, weights, stop, found, users=users, done=done)

    @property
    def was_stopped(self) -> bool:
        return self.stop is not None

    @functools.cached_property
    def requests(self) -> Trace:
        """All together, thinned alike."""
        own = [(each, weight) for each, weight in zip(self.traces, self.weights, strict=True) if each.is_request]
        most = max((weight for _, weight in own), default=1.0)
        thinned = [each.only(slice(None, None, round(most / weight))) for each, weight in own]
        return joined(thinned).in_time_order() if own else _NOTHING

    @property
    def count(self) -> int:
        return round(
            sum(
                len(each.start) * each.is_request * weight
                for each, weight in zip(self.traces, self.weights, strict=True)
            )
        )

    @property
    def throughput(self) -> float:
        return (self.count if self.done is None else self.done) / self.seconds if self.seconds else 0.0

    @property
    def served(self) -> float:
        """Answers a second, until the last."""
        requests = self.requests
        seconds = float((requests.start + requests.duration).max(initial=self.began + self.seconds)) - self.began
        return self.count / seconds if seconds else 0.0

    @property
    def mean(self) -> float:
        return float(self.requests.duration.mean()) if self.count else math.nan

    def step(self, options: Options) -> Step:
        figures = Estimates(Timings([self.requests]), options)
        weight = self.count / max(len(self.requests.start), 1)
        by_gaps = figures["throughput"]
        mean = figures["mean"]
        throughput = rescaled(
            by_gaps, self.throughput / by_gaps.value if 0 < by_gaps.value < math.inf and self.throughput else 1
        )
        if self.users and mean.low > 0:  # the law allows no more, however bunched the requests were
            throughput = dataclasses.replace(
                throughput, high=min(throughput.high, max(self.users / mean.low, throughput.value))
            )
        failed = round(weight * self.requests.failed.sum())
        return Step(self.load, self.began, self.seconds, self.count, failed, throughput, mean, figures["p95"])


def of_stepped_test(grouped: Grouped) -> list[Held]:
    """One for each plateau of the last run."""
    return [
        Held.within(grouped, each.users, each.began + _SETTLING * (each.ended - each.began), each.ended)
        for each in (grouped.users.account.steps if grouped.users else ())
    ]
