"""Selects the operations that were asked for, and finds the steady part of each."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from timingkit.analysis import overload, strain
from timingkit.analysis.closed_loop import ClosedLoop
from timingkit.analysis.folding import with_exact_cuts
from timingkit.analysis.grouping import Grouped
from timingkit.analysis.selection import Part
from timingkit.analysis.settings import Settings
from timingkit.analysis.timings import Timings
from timingkit.analysis.traces import Trace
from timingkit.events.facts import Facts
from timingkit.findings import catalogue
from timingkit.findings.effects import NOTABLE_LOSS
from timingkit.findings.finding import Finding
from timingkit.model.errors import InputError
from timingkit.model.names import path_of
from timingkit.model.words import duration, listing

_NOTABLE_RAMP = 0.05  # of the run, by judgement: a shorter one hardly moves a figure


@dataclass(frozen=True)
class Prepared:
    timings: dict[str, Timings]
    facts: Facts
    users: ClosedLoop | None
    parts: Mapping[str, Part]

    @property
    def waiting_share(self) -> float | None:
        """The share of their time that the users of a sound closed loop spent waiting for responses."""
        return self.users.account.requesting if self.users and self.users.account.holds else None

    @property
    def traces(self) -> list[Trace]:
        return [trace for timings in self.timings.values() for trace in timings.traces]

    def standing_in(self, baseline: str, names: Sequence[str]) -> Prepared:
        """One operation, under each of these names."""
        own = self.timings[baseline]
        timings = {name: own.renamed(name) for name in names}
        facts = Facts.merged([self.facts.about(baseline.__eq__).renamed(name) for name in names])
        return Prepared(timings, dataclasses.replace(facts, died=self.facts.died), self.users, self.parts)


def prepare(grouped: Grouped, settings: Settings) -> Prepared:
    traces = _selected(grouped, settings)
    facts = grouped.facts.about(settings.wants)
    users = grouped.users
    single_run = len({trace.run for trace in traces if len(trace.start)}) == 1
    plateau = _plateau(users) if users and single_run and settings.warmup is None else None
    # The steps of a journey follow its users' ramps as it does.
    journeys = {trace.name for trace in traces if trace.is_request}
    loaded = journeys | {name for name, callers in grouped.spending.sums if callers and path_of(callers)[0] in journeys}
    steady = [
        _steady(each, settings.warmup, plateau[0] if plateau and each.name in loaded else None, facts)
        for each in traces
    ]
    found = [plateau[1]] if plateau else []
    if users and (steps := users.account.steps):
        entry = catalogue.STEPPED if plateau else catalogue.STEPPED_AND_POOLED
        counts = [each.users for each in steps]
        found = [entry(count=len(steps), least=min(counts), most=max(counts))]
    window = plateau[0] if plateau else None
    found += filter(
        None, [strain.finding(facts.generator_loads, grouped.traces, window, users.account.users if users else 0)]
    )
    by_name: dict[str, list[Trace]] = {}
    for trace in with_exact_cuts(steady, grouped.again()):
        by_name.setdefault(trace.name, []).append(trace)
    requests = [last for *_, last in by_name.values() if last.is_request and len(last.start)]
    if users and single_run and requests:
        busiest = max(requests, key=lambda trace: len(trace.start) * trace.weight)
        if busiest.skipped:
            users = users.since(busiest.start_at(0))
    overloads = overload.find([trace.after(settings.warmup) if settings.warmup else trace for trace in grouped.traces])
    timings = {}
    for name, each in by_name.items():
        evicted, failed = facts.omitted.get(name, (0, 0))
        untimed = grouped.spending.untimed[name]
        causes = grouped.spending.failures.get(name)
        unseen = (evicted + untimed, failed + untimed)
        timings[name] = Timings(each, unseen, overloads.get(name), causes=causes, window=facts.window)
        if untimed:
            is_notable = untimed >= NOTABLE_LOSS * timings[name].count
            found.append(
                (catalogue.MANY_UNTIMED_FAILURES if is_notable else catalogue.UNTIMED_FAILURES)(name, count=untimed)
            )
    return Prepared(timings, facts.with_findings(*found), users, grouped.parts)


def _selected(grouped: Grouped, settings: Settings) -> list[Trace]:
    names = list(dict.fromkeys(trace.name for trace in grouped.traces))
    wanted = set(filter(settings.wants, names))
    if names and not wanted:
        patterns = listing(settings.patterns or ())
        known = listing(names, 8)
        raise InputError(f"No operation matches {patterns}. The names are {known}. Use * for any text.")
    return [trace for trace in grouped.traces if trace.name in wanted]


def _steady(trace: Trace, warmup: float | None, plateau: tuple[float, float] | None, facts: Facts) -> Trace:
    if warmup is not None:
        return trace.after(warmup) if warmup else trace
    inside = trace.within(*plateau) if plateau and trace.has_timestamps else trace
    trace = inside if inside.steady.stop > inside.steady.start else trace
    if (complete_since := facts.complete_since) is None:
        return trace.without_warmup()
    # It begins in the middle of its run, where a slow start is no warm-up, but some processes' events may be gone.
    later = trace.within(complete_since, plateau[1] if plateau else np.inf)
    is_uneven = not facts.is_windowed and trace.start[:1].sum() + trace.duration[:1].sum() < complete_since
    return later if is_uneven and 2 * later.steady.start < len(trace.start) else trace


def _plateau(users: ClosedLoop) -> tuple[tuple[float, float], Finding] | None:
    """The stretch with all users active, and a finding that says so, if the ramps are long enough to matter."""
    began, ended = users.whole.presence.request_starts
    begin, end = users.account.window
    ramps = {"ramp-up": begin - began, "ramp-down": ended - end}
    ramps = {name: length for name, length in ramps.items() if length > _NOTABLE_RAMP * (ended - began)}
    if not ramps or not users.account.holds:
        return None
    finding = catalogue.RAMP(ramps=[f"{duration(length, 2)} of {name}" for name, length in ramps.items()])
    return (begin if "ramp-up" in ramps else -np.inf, end if "ramp-down" in ramps else np.inf), finding
