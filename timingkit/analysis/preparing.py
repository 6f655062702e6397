"""Selects the operations that were asked for, and finds the steady part of each."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from timingkit.analysis import closed_loop, overload
from timingkit.analysis.closed_loop import ClosedLoop
from timingkit.analysis.settings import Settings
from timingkit.analysis.timings import Timings
from timingkit.analysis.traces import Trace, split
from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.errors import InputError
from timingkit.model.facts import Facts, Unfinished, hung_after
from timingkit.model.finding import Finding
from timingkit.model.words import duration, listing

_NOTABLE_RAMP = 0.05  # of the run, by judgement: a shorter one hardly moves a figure


@dataclass(frozen=True)
class Grouped:
    """A source's events, before any option is applied."""

    traces: Sequence[Trace]
    facts: Facts
    users: ClosedLoop | None = None

    @classmethod
    def of(cls, batch: Batch) -> Grouped:
        return cls(_with_unfinished(list(split(batch.table)), batch.facts), batch.facts, closed_loop.find(batch))

    def only(self, is_wanted: Callable[[str], bool]) -> Grouped:
        return Grouped(
            [trace for trace in self.traces if is_wanted(trace.name)], self.facts.about(is_wanted), self.users
        )


def _with_unfinished(traces: list[Trace], facts: Facts) -> list[Trace]:
    """Each request goes with its run's trace. An operation with none gets an empty one, if it hung or was evicted."""
    places = {(trace.name, trace.run): n for n, trace in enumerate(traces)}
    places |= {(trace.name, None): n for n, trace in enumerate(traces)}
    overdue = [each.name for each in facts.in_flight if not each.sent or each.age > hung_after(None, 0)]
    for name in sorted({*facts.omitted, *overdue}):
        if (name, None) not in places:
            places[name, None], empty = len(traces), Trace.of_values(name, np.empty(0))
            traces.append(
                dataclasses.replace(empty, has_timestamps=True, has_outcomes=True, is_request=name in overdue)
            )
    waiting: dict[int, list[Unfinished]] = {}
    for request in facts.in_flight:
        if (place := places.get((request.name, request.run), places.get((request.name, None)))) is not None:
            waiting.setdefault(place, []).append(request)
    return [
        dataclasses.replace(each, unfinished=tuple(waiting[n])) if n in waiting else each
        for n, each in enumerate(traces)
    ]


@dataclass(frozen=True)
class Prepared:
    timings: dict[str, Timings]
    facts: Facts
    users: ClosedLoop | None

    @property
    def waiting_share(self) -> float | None:
        """The share of their time that the users of a sound closed loop spent waiting for responses."""
        return self.users.account.requesting if self.users and self.users.account.holds else None

    def standing_in(self, baseline: str, names: Sequence[str]) -> Prepared:
        """One operation, under each of these names."""
        own = self.timings[baseline]
        timings = {name: own.renamed(name) for name in names}
        facts = Facts.merged([self.facts.about(baseline.__eq__).renamed(name) for name in names])
        return Prepared(timings, dataclasses.replace(facts, died=self.facts.died), self.users)


def prepare(grouped: Grouped, settings: Settings) -> Prepared:
    traces, facts, users = _selected(grouped, settings), grouped.facts.about(settings.wants), grouped.users
    single_run = len({trace.run for trace in traces if len(trace.start)}) == 1
    plateau = _plateau(users) if users and single_run and settings.warmup is None else None
    by_name: dict[str, list[Trace]] = {}
    for trace in traces:
        by_name.setdefault(trace.name, []).append(_steady(trace, settings.warmup, plateau and plateau[0]))
    requests = [last for *_, last in by_name.values() if last.is_request and len(last.start)]
    if users and single_run and requests:
        busiest = max(requests, key=lambda trace: len(trace.start))
        if busiest.steady.start:
            users = users.since(busiest.start[min(busiest.steady.start, len(busiest.start) - 1)])
    overloads = overload.find([trace.after(settings.warmup) if settings.warmup else trace for trace in grouped.traces])
    timings = {
        name: Timings(each, facts.omitted.get(name, (0, 0)), overloads.get(name)) for name, each in by_name.items()
    }
    return Prepared(timings, facts.with_findings(plateau[1]) if plateau else facts, users)


def _selected(grouped: Grouped, settings: Settings) -> list[Trace]:
    names = list(dict.fromkeys(trace.name for trace in grouped.traces))
    wanted = set(filter(settings.wants, names))
    if names and not wanted:
        patterns, known = listing(settings.patterns or ()), listing(names, 8)
        raise InputError(f"No operation matches {patterns}. The names are {known}. Use * for any text.")
    return [trace for trace in grouped.traces if trace.name in wanted]


def _steady(trace: Trace, warmup: float | None, plateau: tuple[float, float] | None) -> Trace:
    if warmup is not None:
        return trace.after(warmup) if warmup else trace
    inside = trace.within(*plateau) if plateau and trace.is_request and trace.has_timestamps else trace
    return (inside if inside.steady.stop > inside.steady.start else trace).without_warmup()


def _plateau(users: ClosedLoop) -> tuple[tuple[float, float], Finding] | None:
    """The stretch with all users active, and a finding that says so, if the ramps are long enough to matter."""
    starts, (begin, end) = users.whole.start[~users.whole.is_think], users.account.window
    began, ended = float(starts.min()), float(starts.max())
    ramps = {"ramp-up": begin - began, "ramp-down": ended - end}
    ramps = {name: length for name, length in ramps.items() if length > _NOTABLE_RAMP * (ended - began)}
    if not ramps or not users.account.holds:
        return None
    finding = catalogue.RAMP(ramps=[f"{duration(length, 2)} of {name}" for name, length in ramps.items()])
    return (begin if "ramp-up" in ramps else -np.inf, end if "ramp-down" in ramps else np.inf), finding
