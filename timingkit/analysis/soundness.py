"""The findings on whether a run measured what it was meant to. Reports and comparisons both raise them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from timingkit.analysis.estimating import Estimates
from timingkit.analysis.preparing import Prepared
from timingkit.analysis.timings import Timings
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding
from timingkit.model import reasons
from timingkit.model.labels import NO_CAUSE

# By judgement.
_MANY_FAILURES = 0.01
_MOST_FAILURES = 0.5
_MOST_CAUSES = 4
_LONGEST_CAUSE = 60
# timers are about a millisecond late at the best of times
_LATE_SECONDS = 0.002
_LATE_SHARE = 0.1


def findings(prepared: Prepared, estimates: Mapping[str, Estimates]) -> list[Finding]:
    found = [*prepared.facts.findings, *(prepared.users.account.findings if prepared.users else ())]
    codes = {finding.code for finding in found}
    for each in estimates.values():
        found += _failures(each.timings)
        found += _load(each)
        if each.hung and catalogue.HUNG_REQUEST.code not in codes:
            age = max(request.age for request in each.hung)
            found.append(catalogue.UNFINISHED_REQUESTS(each.timings.name, count=len(each.hung), age=age))
    if catalogue.HUNG_REQUEST.code not in codes:
        found += _in_flight(prepared.facts, estimates)
    if prepared.facts.died and catalogue.DEAD_USER.code not in codes:
        errors = [death.error for death in prepared.facts.died]
        found.append(catalogue.USER_ERROR(count=len(errors), errors=errors))
    return found + list(_recording(prepared))


def mostly_failed(failed: int, count: int) -> bool:
    return failed > _MOST_FAILURES * count


def _failures(timings: Timings) -> Iterator[Finding]:
    count, failed = timings.counted
    if in_warmup := timings.failures - failed:
        yield catalogue.WARMUP_FAILURES(timings.name, failed=in_warmup, count=timings.count - count)
    if failed:
        share = failed / count
        few_or_many = catalogue.MANY_FAILED if share >= _MANY_FAILURES else catalogue.FEW_FAILED
        some = catalogue.MOST_FAILED if mostly_failed(failed, count) else few_or_many
        entry = catalogue.ALL_FAILED if share == 1 else some
        steady = timings.steady_failures
        inside = {failed: reasons.ALL_INSIDE, 0: reasons.NONE_INSIDE}.get(steady, reasons.SOME_INSIDE)(count=steady)
        when = reasons.AFTER_WARMUP() if count < timings.count else ""
        yield entry(
            timings.name, failed=failed, count=count, share=share, when=when, inside=inside, causes=_causes(timings)
        )


def _causes(timings: Timings) -> str:
    named = [(cause, count) for cause, count in timings.causes.items() if cause != NO_CAUSE][:_MOST_CAUSES]
    parts = [reasons.CAUSE(count=count, cause=cause[:_LONGEST_CAUSE]) for cause, count in named]
    others = timings.failures - sum(count for _, count in named)
    parts += [reasons.OTHER_CAUSES(count=others)] if others else []
    return reasons.CAUSES(causes=", ".join(parts)) if named else ""


def _load(estimates: Estimates) -> Iterator[Finding]:
    timings = estimates.timings
    if spot := estimates.in_step:
        yield catalogue.IN_STEP(timings.name, coarse=timings.duration.mean(), checks=spot.checks, fine=spot.fine_mean)
    if timings.overload:
        yield catalogue.OVERLOADED(timings.name, **timings.overload._asdict())
    if unsent := sum(each.requests for trace in timings.traces for each in trace.unfinished if not each.sent):
        yield catalogue.NEVER_SENT(timings.name, count=unsent)
    delay = timings.detail("start_delay")
    if delay is not None and np.isfinite(delay).any():
        late = float(np.nanmean(delay))
        if late > max(_LATE_SECONDS, _LATE_SHARE * float(timings.duration.mean())):
            yield catalogue.LATE_REQUESTS(timings.name, late=late, latest=np.nanmax(delay))


def _in_flight(facts: Facts, estimates: Mapping[str, Estimates]) -> Iterator[Finding]:
    hung = {request for each in estimates.values() for request in each.hung}
    usual = [request for request in facts.in_flight if request.sent and request not in hung]
    counted = {name for name, each in estimates.items() if each.censored}
    for entry, is_counted in ((catalogue.IN_FLIGHT, False), (catalogue.IN_FLIGHT_COUNTED, True)):
        if ages := [request.age for request in usual if (request.name in counted) == is_counted]:
            yield entry(count=len(ages), age=max(ages))


def _recording(prepared: Prepared) -> Iterator[Finding]:
    facts = prepared.facts
    traces = prepared.traces
    if not traces and catalogue.NO_EVENTS.code not in {finding.code for finding in facts.findings}:
        yield catalogue.NO_EVENTS()
    if omitted := sum(count for count, _ in facts.omitted.values()):
        starts = [trace.start for trace in traces if len(trace.start)]
        span = max(s.max() for s in starts) - min(s.min() for s in starts) if starts else 0.0
        yield catalogue.WINDOW(kept=sum(each.kept for each in prepared.timings.values()), seconds=span, omitted=omitted)
    for name in facts.mixed_clocks():
        yield catalogue.MIXED_CLOCKS(name, clocks=facts.clocks[name])
    if len(facts.all_platforms()) > 1 and len({trace.run for trace in traces}) > 1:
        yield catalogue.UNLIKE_MACHINES(platforms=facts.all_platforms())
    for name in facts.averaged:
        if name in prepared.timings:
            yield catalogue.AVERAGED_VALUES(name)
