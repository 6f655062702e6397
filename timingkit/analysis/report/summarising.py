"""From grouped events to a report's content."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from timingkit.analysis.calls.tail_search import tails_of
from timingkit.analysis.calls.tree import CallTree, Interval, Spent
from timingkit.analysis.capacity import steps
from timingkit.analysis.estimates.assessment import Assessment
from timingkit.analysis.estimates.trust import Figures, doubted, doubted_law
from timingkit.analysis.operations.grouping import Grouped
from timingkit.analysis.operations.origin import Origin
from timingkit.analysis.operations.preparing import prepare
from timingkit.analysis.operations.settings import Settings
from timingkit.analysis.report import diagnosis, ranking
from timingkit.analysis.report.summary import Operation, OwnEvents, Profile, Summary
from timingkit.estimators import ticks
from timingkit.estimators.queues.station import StationResult
from timingkit.findings.entry import gravest_first
from timingkit.model import reasons
from timingkit.model.estimate import Estimate, with_advice, with_notes
from timingkit.model.names import ALL_REQUESTS
from timingkit.model.statistics import ERROR_RATE, MEAN, P50, P95, P99, STATISTICS, THROUGHPUT, Statistic


class Analysis:
    """This is a summary with what it was made from, for the gates, charts and comparisons that may follow."""

    def __init__(self, grouped: Grouped, settings: Settings) -> None:
        self.settings = settings
        # What is prepared lives as long as the report, so it must not keep the table alive.
        self.prepared, self.users = prepare(dataclasses.replace(grouped, tables=None), settings)
        law = self.users.estimate(settings.options_for(grouped.facts)) if self.users else None
        self.assessment = assessment = Assessment(self.prepared, settings, law, use_queue=True)
        self._is_one_of_several = len(grouped.runs) > 1
        self._requests = set(self.prepared.source.requests)
        self._longest = self._longest_of_each()
        self._tree = CallTree(grouped, self._longest)
        self._summed_means = grouped.totals.means_of(grouped.facts.summed)
        wanted = {name: self.prepared.timings[name] for name in assessment.operations if name in self.prepared.timings}
        self._tails = tails_of(grouped, wanted, assessment.options.confidence_level)

        operations = {name: self._operation(each) for name, each in assessment.operations.items()}
        profiles = {name: self._profile(each) for name, each in assessment.operations.items()}
        findings = [*assessment.findings, *(law.findings if law else ())]
        is_batch_job = self.prepared.is_batch_job
        for name, figures in assessment.operations.items():
            if not profiles[name].ran_once:
                findings += diagnosis.about_operation(
                    figures.estimates, self.prepared.facts, settings.tolerance, is_batch_job
                )
        is_benchmark = grouped.facts.is_benchmark
        self.summary = Summary(
            operations=ranking.in_order(self._in_the_usual_order(operations), settings.sort),
            profiles=profiles,
            findings=gravest_first(findings),
            confidence_level=assessment.options.confidence_level,
            origin=Origin.of(self.prepared.facts, self.prepared.source.traces),
            law=law and doubted_law(law, assessment.findings_on(self._requests)),
            sole_request=operations.get(self.prepared.sole_request or ""),
            is_steady=assessment.options.assume_steady,
            tree=self._tree.branches(operations.__contains__, self._interval_of_total),
            steps=tuple(each.figures() for each in steps.of_stepped_test(grouped, settings)),
            tolerance=settings.tolerance,
            percentiles=settings.percentiles,
            is_benchmark=is_benchmark,
            is_traced=bool(grouped.facts.costs),
            is_batch_job=is_batch_job,
            comparable_means=ranking.comparable_means(assessment.operations.values()) if is_benchmark else {},
            details={name: each for name, each in self.prepared.facts.details.items() if name in operations},
        )

    @functools.cached_property
    def all_requests(self) -> Operation | None:
        figures = self.assessment.figures(ALL_REQUESTS)
        return self._operation(figures) if figures else None

    def with_all_requests(self, summary: Summary) -> Summary:
        """With one kind of request, the row would only repeat that kind's."""
        figures = (
            len(self._requests) > 1 and ALL_REQUESTS not in summary.operations and self.assessment.figures(ALL_REQUESTS)
        )
        if not figures:
            return summary
        profiles = {**summary.profiles, ALL_REQUESTS: self._profile(figures)}
        return dataclasses.replace(summary, all_requests=self.all_requests, profiles=profiles)

    def _in_the_usual_order(self, operations: dict[str, Operation]) -> dict[str, Operation]:
        """Callees end first, and so would lead. Requests go before them, and traced functions go by self time."""
        is_traced = bool(self.prepared.facts.costs)
        has_requests_first = self.prepared.source.totals.is_nested

        def rank(name: str) -> tuple[bool, float]:
            spent = self._tree.spent[name]
            by_self_time = spent.self_cost - spent.self_time if is_traced else 0.0
            return has_requests_first and name not in self._requests, by_self_time

        return {name: operations[name] for name in sorted(operations, key=rank)}

    def _longest_of_each(self) -> dict[str, float]:
        longest = {name: timings.longest for name, timings in self.prepared.timings.items()}
        for each in self.prepared.facts.evicted:
            longest[each.name] = float(np.fmax(longest.get(each.name, math.nan), each.longest))
        return longest

    def _interval_of_total(self, name: str, total: float, count: int) -> Interval | None:
        figures = self.assessment.figures(name)
        # The fine clock's tick can matter to one tiny call, but not to a sum.
        is_fine = self.prepared.facts.clocks.get(name) == ("monotonic",)
        tick = figures.estimates.timings.tick if figures and not is_fine else 0.0
        return ticks.range_of_total(total, count, tick, self.assessment.options.tail) if tick and count else None

    def _operation(self, figures: Figures) -> Operation:
        name = figures.name
        timings = figures.estimates.timings
        members = self.assessment.members_of(name)
        spent = Spent.sum(self._tree.spent[member] for member in members)
        parts = self.prepared.source.parts
        estimate = functools.partial(self._advised, figures)
        in_doubt = figures.obstacles(MEAN)
        split = figures.estimates.server_split
        return Operation(
            name=name,
            count=timings.count,
            failed=timings.failures,
            mean=estimate(MEAN),
            p50=estimate(P50),
            p95=estimate(P95),
            p99=estimate(P99),
            throughput=estimate(THROUGHPUT),
            error_rate=estimate(ERROR_RATE),
            warmup=max(self.prepared.timings[member].warmup_seconds for member in members),
            tick=timings.tick,
            station=self._station(figures),
            labels=dict(parts[name].labels) if name in parts else {},
            total=spent.total,
            total_interval=self._interval_of_total(name, spent.total, spent.outermost),
            self_time=spent.self_time,
            share=min(spent.share, 1.0),
            max=float(np.fmax.reduce([self._longest[member] for member in members])),
            failures=timings.causes,
            server_time=doubted(split.inside, in_doubt) if split else None,
            outside_time=doubted(split.outside, in_doubt) if split else None,
            other_percentiles={
                each.name: estimate(each) for each in self.settings.percentiles if each not in STATISTICS
            },
            recorder_cost=spent.cost,
            tail=self._tails.get(name),
            _events=OwnEvents(figures, self.prepared.only(members), self.settings),
        )

    @staticmethod
    def _station(figures: Figures) -> StationResult | None:
        station = figures.estimates.station
        if not station:
            return None
        in_doubt = figures.obstacles(MEAN)
        return dataclasses.replace(
            station, waiting=doubted(station.waiting, in_doubt), service=doubted(station.service, in_doubt)
        )

    def _advised(self, figures: Figures, statistic: Statistic) -> Estimate:
        """Add how much more to measure, where that would help."""
        estimate = figures[statistic]
        if self._ran_once(figures):
            return with_notes(estimate, reasons.RAN_ONCE())
        would_help = estimate.n and statistic.is_speed and diagnosis.wants_more_data(figures.estimates)
        if would_help and not figures.obstacles(statistic):
            return with_advice(estimate, self.settings.tolerance)
        return estimate

    def _ran_once(self, figures: Figures) -> bool:
        timings = figures.estimates.timings
        facts = self.prepared.facts
        if timings.count != 1 or timings.is_request or facts.is_benchmark:
            return False
        clocks = set(facts.clocks.get(timings.name, ()))
        is_of_a_program = bool(clocks - {"outside"} or (clocks and self._is_one_of_several))
        return is_of_a_program or self.prepared.source.totals.is_nested

    def _profile(self, figures: Figures) -> Profile:
        timings = figures.estimates.timings
        ran_once = self._ran_once(figures)
        return Profile(
            runs=len(timings.runs),
            has_outcomes=timings.has_outcomes,
            is_request=self._requests.issuperset(self.assessment.members_of(figures.name)),
            ran_once=ran_once,
            is_averaged=figures.name in self.prepared.facts.averaged,
            left_out=timings.kept - len(timings.durations),
            summed_mean=self._summed_means.get(figures.name),
            self_cost=self._tree.spent[figures.name].self_cost,
            need=None if ran_once else diagnosis.need_of_the_mean(figures, self.settings.tolerance),
        )
