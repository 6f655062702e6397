"""Each problem in a few words, for a verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from timingkit.findings import catalogue
from timingkit.findings.finding import Finding

_GENERATOR = "The load generator could not keep up"
_HUNG = "Requests hung"
_LOST = "Events were lost"
_USERS = "Fewer users ran than planned"
_UNREAD = "Many rows could not be counted"
# The likelier causes come before what they cause.
TITLES = {
    entry.code: title
    for entry, title in (
        (catalogue.GENERATOR_SATURATED, _GENERATOR),
        (catalogue.LATE_REQUESTS, _GENERATOR),
        (catalogue.MANY_DROPPED_ITERATIONS, _GENERATOR),
        (catalogue.OVERLOADED, "Overloaded: work came faster than it was served"),
        (catalogue.MORE_ERRORS, "Errors or hangs rose"),
        (catalogue.ALL_FAILED, "Most or all of the events failed"),
        (catalogue.SLOWER_SUCCESSES, "Failures hide a slowdown"),
        (catalogue.FAILED_BENCHMARK, "A benchmark ended in an error"),
        (catalogue.FAILED_CHECKS, "There were errors that the error rate leaves out"),
        (catalogue.MANY_UNTIMED_FAILURES, "Many failures came with no duration"),
        (catalogue.HUNG_REQUEST, _HUNG),
        (catalogue.UNFINISHED_REQUESTS, _HUNG),
        (catalogue.DEAD_USER, _USERS),
        (catalogue.MISSING_USERS, _USERS),
        (catalogue.STALLED_USER, "Users stalled"),
        (catalogue.GENERATOR_OVERHEAD, "The load generator used up the users' time"),
        (catalogue.OVERLAPPING_REQUESTS, "A user's requests overlapped"),
        (catalogue.UNACCOUNTED_TIME, "The users' time does not add up"),
        (catalogue.LOST_ON_DISK, _LOST),
        (catalogue.LOST_WORKER, _LOST),
        (catalogue.MANY_MISSING_DURATIONS, _UNREAD),
        (catalogue.MANY_ODD_ROWS, _UNREAD),
        (catalogue.SORTED_VALUES, "The values have lost their order in time"),
        (catalogue.PERHAPS_BATCH_TOTALS, "Each duration may be the total of many calls"),
        (catalogue.COUNTER_UNIT, "The unit of time is a guess"),
        (catalogue.IN_STEP, "The clock's readings are biased"),
        (catalogue.BAD_CLOCK, "The clock gave bad readings"),
        (catalogue.MIXED_CLOCKS, "Clocks that measure different things were mixed"),
    )
}
_MOST_TITLES = 2


def in_brief(findings: Sequence[Finding], names: Mapping[str, str]) -> str:
    problems = [each for each in findings if each.severity == "problem"]
    places: dict[str, dict[str | None, None]] = {}
    for code in [*TITLES, *(each.code for each in problems if each.code not in TITLES)]:
        for problem in (each for each in problems if each.code == code):
            places.setdefault(TITLES.get(code, "This run had a problem"), {})[problem.operation] = None
    return " ".join(f"{title}{_place(list(where), names)}." for title, where in list(places.items())[:_MOST_TITLES])


def _place(operations: Sequence[str | None], names: Mapping[str, str]) -> str:
    if None in operations or set(operations) == set(names):
        return ""
    if len(operations) > 1:
        return f", in {len(operations):,} operations"
    return f", in {names[str(operations[0])]}"
