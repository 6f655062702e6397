"""The findings on whether a run measured what it was meant to. Every kind of result has them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from timingkit.analysis.estimates.estimating import Estimates
from timingkit.analysis.operations.preparing import Prepared
from timingkit.analysis.operations.settings import Settings
from timingkit.analysis.operations.timings import Timings
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding, Entry, has_code
from timingkit.model import reasons, thresholds
from timingkit.model.estimate import has_reason, relative_error
from timingkit.model.labels import NO_CAUSE
from timingkit.model.note import Note
from timingkit.model.statistics import MEAN

_MOST_CAUSES = 4
_LONGEST_CAUSE = 60
_CONTROL_FLOW = frozenset({"StopIteration", "StopAsyncIteration", "SystemExit"})
GRADED_BY_SHARE = (catalogue.ALL_FAILED.code, catalogue.UNTIMED_FAILURES.code)
"""These depend on an operation's share of failures, so all requests gets its own and does not inherit them."""


class WholeRun(NamedTuple):
    """An operation's failures are graded against this."""

    share_failed: float
    is_split_by_outcome: bool = False
    traced: frozenset[str] = frozenset()
    outermost: frozenset[str] = frozenset()

    @classmethod
    def of(cls, prepared: Prepared, settings: Settings) -> WholeRun:
        kinds = [prepared.timings[name] for name in prepared.source.in_all_requests]
        share = sum(each.failures for each in kinds) / max(sum(each.count for each in kinds), 1)
        outermost = prepared.source.totals.outermost(prepared.source.names) if prepared.facts.costs else ()
        return cls(share, settings.selection.is_split_by_outcome, frozenset(prepared.facts.costs), frozenset(outermost))

    def is_how_it_answers(self, timings: Timings) -> bool:
        """Nobody chose a traced function, and raising is often no fault, unless it is an outermost, busy one."""
        is_a_handler = timings.name in self.outermost and timings.count >= thresholds.FEWEST_CALLS_OF_A_HANDLER
        return timings.name in self.traced and (not is_a_handler or _CONTROL_FLOW.issuperset(timings.causes))


def findings(prepared: Prepared, estimates: Mapping[str, Estimates], settings: Settings) -> list[CodedFinding]:
    facts = prepared.facts
    found = [*facts.findings, *prepared.findings, *(prepared.account.findings if prepared.account else ())]
    have_users_hung = has_code(found, catalogue.HUNG_REQUEST)
    have_users_died = has_code(found, catalogue.DEAD_USER)
    whole_run = WholeRun.of(prepared, settings)
    for name, each in estimates.items():
        found += of_failures(each.timings, whole_run)
        found += _of_the_load(each)
        if each.hung and not have_users_hung:
            age = max(request.age for request in each.hung)
            found.append(catalogue.UNFINISHED_REQUESTS(name, count=len(each.hung), age=age))
    if not have_users_hung:
        found += _in_flight(facts, estimates)
    if facts.died and not have_users_died:
        found.append(catalogue.USER_ERROR(count=len(facts.died), errors=[death.error for death in facts.died]))
    found += _of_the_recording(prepared, settings)
    return found


def of_failures(timings: Timings, whole_run: WholeRun) -> Iterator[CodedFinding]:
    name = timings.name
    count, failed = timings.counted
    if untimed := sum(run.untimed.counted.count for run in timings.runs if run.untimed):
        are_many = untimed >= thresholds.NOTABLE_LOSS * count
        yield (catalogue.MANY_UNTIMED_FAILURES if are_many else catalogue.UNTIMED_FAILURES)(name, count=untimed)
    if in_warmup := timings.failures - failed:
        yield catalogue.WARMUP_FAILURES(name, failed=in_warmup, count=timings.count - count)
    if failed:
        entry = catalogue.FEW_FAILED if whole_run.is_how_it_answers(timings) else _graded(failed / count, whole_run)
        yield entry(
            name,
            failed=failed,
            count=count,
            share=failed / count,
            when=reasons.AFTER_WARMUP() if count < timings.count else "",
            inside=_how_many_inside(failed, timings.steady_failures),
            causes=_causes(timings),
        )


def _graded(share: float, whole_run: WholeRun) -> Entry:
    if share < thresholds.MANY_FAILURES:
        return catalogue.FEW_FAILED
    if share <= thresholds.MOSTLY_FAILURES:
        return catalogue.MANY_FAILED
    # A split by outcome makes parts that are nothing but failures, which is no fault of the run.
    if whole_run.is_split_by_outcome and whole_run.share_failed <= thresholds.MOSTLY_FAILURES:
        return catalogue.MANY_FAILED
    if whole_run.share_failed < thresholds.FAILURES_THAT_SPOIL_A_RUN:
        return catalogue.ALL_OF_ONE_FAILED if share == 1 else catalogue.MOST_OF_ONE_FAILED
    return catalogue.ALL_FAILED if share == 1 else catalogue.MOST_FAILED


def _how_many_inside(failed: int, steady_failures: int) -> Note:
    if steady_failures == failed:
        return reasons.ALL_INSIDE()
    return reasons.SOME_INSIDE(count=steady_failures) if steady_failures else reasons.NONE_INSIDE()


def _causes(timings: Timings) -> Note | str:
    named = [(cause, count) for cause, count in timings.causes.items() if cause != NO_CAUSE][:_MOST_CAUSES]
    if not named:
        return ""
    parts = [reasons.CAUSE(count=count, cause=cause[:_LONGEST_CAUSE]) for cause, count in named]
    if others := timings.failures - sum(count for _, count in named):
        parts.append(reasons.OTHER_CAUSES(count=others))
    return reasons.CAUSES(causes=parts)


def _of_the_load(estimates: Estimates) -> Iterator[CodedFinding]:
    timings = estimates.timings
    name = timings.name
    if spot := estimates.in_step:
        yield catalogue.IN_STEP(name, coarse=timings.value(MEAN), checks=spot.checks, fine=spot.fine_mean)
    if timings.overload:
        yield catalogue.OVERLOADED(name, **timings.overload._asdict())
    elif estimates.station and is_unstable(estimates):
        served = 1 / estimates.station.service.value
        yield catalogue.UNSTABLE_STATION(name, offered=estimates.station.utilisation * served, served=served)
    if unsent := sum(each.requests for run in timings.runs for each in run.unfinished if not each.sent):
        yield catalogue.NEVER_SENT(name, count=unsent)
    delay = timings.detail("start_delay")
    if delay is not None and np.isfinite(delay).any():
        late = float(np.nanmean(delay))
        if late > max(thresholds.LATE_SECONDS, thresholds.LATE_SHARE * timings.value(MEAN)):
            yield catalogue.LATE_REQUESTS(name, late=late, latest=np.nanmax(delay))


def is_unstable(estimates: Estimates) -> bool:
    """Whether the operation is a station that was offered more than it can serve."""
    station = estimates.station
    if not (station and has_reason(estimates[MEAN], reasons.UNSTABLE_QUEUE)):
        return False
    error_of_the_arrivals = 2 / math.sqrt(station.service.n)
    error = math.hypot(relative_error(station.service), error_of_the_arrivals)
    return station.utilisation >= max(1.0, thresholds.SURELY_FULL_STATION * (1 + error))


def _in_flight(facts: Facts, estimates: Mapping[str, Estimates]) -> Iterator[CodedFinding]:
    usual = [request for request in facts.in_flight if request.sent and not request.is_hung]
    allowed_for = {name for name, each in estimates.items() if each.censored}
    if ages := [request.age for request in usual if request.name not in allowed_for]:
        yield catalogue.IN_FLIGHT(count=len(ages), age=max(ages))
    if ages := [request.age for request in usual if request.name in allowed_for]:
        yield catalogue.IN_FLIGHT_COUNTED(count=len(ages), age=max(ages))


def _of_the_recording(prepared: Prepared, settings: Settings) -> Iterator[CodedFinding]:
    facts = prepared.facts
    traces = prepared.source.traces
    if not traces and not has_code(facts.findings, catalogue.NO_EVENTS):
        yield catalogue.NOTHING_TIMED()
    summed = facts.summed
    if omitted := sum(count for name, (count, _) in facts.omitted.items() if name not in summed):
        starts = [trace.start for trace in traces if trace.count]
        seconds = max(map(np.max, starts)) - min(map(np.min, starts)) if starts else 0.0
        yield catalogue.WINDOW(kept=sum(trace.count for trace in traces), seconds=seconds, omitted=omitted)
    for name in facts.mixed_clocks():
        yield catalogue.MIXED_CLOCKS(name, clocks=facts.clocks[name])
    if len(facts.all_platforms()) > 1 and len({trace.run for trace in traces}) > 1:
        yield catalogue.UNLIKE_MACHINES(platforms=facts.all_platforms())
    for name in facts.averaged:
        if name in prepared.timings:
            yield (catalogue.AVERAGED_VALUES if settings.percentiles else catalogue.AVERAGED_VALUES_NOT_SHOWN)(name)
