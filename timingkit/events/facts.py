"""What is known about a run beyond its events."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from timingkit.events import benchmark_details
from timingkit.events.benchmark_details import BenchmarkDetails
from timingkit.events.generator_load import GeneratorLoad
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model.formatting import count_of
from timingkit.model.labels import Labels

_KIND_OF_TIME_BY_CLOCK = {"monotonic": "wall", "coarse": "wall", "thread_cpu": "thread", "process_cpu": "process"}


class Unfinished(NamedTuple):
    """A request that had been going for `age` seconds when the events were taken, or when its test stopped.

    One that was planned and never `sent` may stand for several `requests` planned at about that time.
    `is_hung` is set by `hangs.marked`, which has seen the requests that did finish.
    """

    name: str
    user: int
    start: float
    age: float
    run: str | None = None
    sent: bool = True
    requests: int = 1
    labels: Labels = ()
    is_hung: bool = False


class Evicted(NamedTuple):
    """What is left of some like events that were counted but not kept. The times are 0 where they are not known."""

    name: str
    labels: Labels
    callers: str
    failed: bool
    events: int
    total: float = 0.0
    self_time: float = 0.0
    longest: float = 0.0


class Death(NamedTuple):
    """A user whose loop ended in an exception of type `error`."""

    user: int
    time: float
    error: str
    run: str | None = None


class Pause(NamedTuple):
    """A long garbage collection, which stopped every thread of a process."""

    process: int
    start: float
    seconds: float


class Cost(NamedTuple):
    """The seconds that timing adds to one call: the part `inside` its own duration, and the `whole`."""

    inside: float
    whole: float


@dataclass(frozen=True)
class Facts:
    source: str = ""
    machine: dict[str, Any] = field(default_factory=dict)
    platforms: tuple[str, ...] = ()
    """These describe the other machines that the runs were made on, in a few words each."""
    clocks: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """This names each operation's clocks."""
    findings: tuple[CodedFinding, ...] = ()
    omitted: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each operation, this has how many events and failures were counted but not kept."""
    evicted: tuple[Evicted, ...] = ()
    """These are the omitted events in more detail."""
    in_flight: tuple[Unfinished, ...] = ()
    died: tuple[Death, ...] = ()
    generator_loads: tuple[GeneratorLoad, ...] = ()
    pauses: tuple[Pause, ...] = field(default=(), compare=False)
    costs: dict[str, Cost] = field(default_factory=dict)
    """This has an entry for each function that was timed without a decorator."""
    delays: dict[str, float] = field(default_factory=dict, compare=False)
    """For a chain of traced calls, this has the seconds that the recorder's slow steps took in the last of them."""
    averaged: tuple[str, ...] = ()
    """These are the operations whose values are averages over many calls."""
    is_steady: bool = False
    """This is true if the events are known to be free of wander, as a simulation's are."""
    complete_since: float | None = None
    """This is set if the events begin in the middle of their run. Before this time, some processes' are missing."""
    is_windowed: bool = False
    """This is true if the events were chosen by when they ended."""
    window: tuple[float, float] | None = None
    """This is the time that they were chosen from, as far as the source covers it."""
    is_benchmark: bool = False
    """This is true if the operations are a benchmark tool's entries."""
    details: dict[str, BenchmarkDetails] = field(default_factory=dict, compare=False)
    """This has an entry for each benchmark that timingkit measured."""
    places: tuple[str, ...] = field(default=(), compare=False)
    """These are the files or folders that the events were read from."""
    dated: float | None = field(default=None, compare=False)
    """For events with no times of their own, this is when they were measured or their file was written."""

    @classmethod
    def merged(cls, parts: Sequence[Facts]) -> Facts:
        events = Counter[str]()
        failures = Counter[str]()
        delays: dict[str, float] = {}
        clocks: dict[str, tuple[str, ...]] = {}
        for part in parts:
            for name, used in part.clocks.items():
                clocks[name] = tuple(dict.fromkeys(clocks.get(name, ()) + used))
            for path, seconds in part.delays.items():
                delays[path] = delays.get(path, 0.0) + seconds
            for name, (count, failed) in part.omitted.items():
                events[name] += count
                failures[name] += failed
        known_complete_since = [part.complete_since for part in parts if part.complete_since is not None]
        return cls(
            source=", ".join(dict.fromkeys(each for part in parts for each in part.source.split(", ") if each)),
            machine=parts[0].machine,
            platforms=tuple(dict.fromkeys(each for part in parts for each in part.all_platforms())),
            clocks=clocks,
            findings=tuple(finding for part in parts for finding in part.findings),
            omitted={name: (events[name], failures[name]) for name in events},
            evicted=tuple(each for part in parts for each in part.evicted),
            in_flight=tuple(each for part in parts for each in part.in_flight),
            died=tuple(each for part in parts for each in part.died),
            generator_loads=tuple(each for part in parts for each in part.generator_loads),
            pauses=tuple(each for part in parts for each in part.pauses),
            delays=delays,
            costs={name: cost for part in parts for name, cost in part.costs.items()},
            averaged=tuple(dict.fromkeys(name for part in parts for name in part.averaged)),
            is_steady=all(part.is_steady for part in parts),
            complete_since=max(known_complete_since, default=None),
            is_windowed=any(part.is_windowed for part in parts),
            window=parts[0].window if len({part.window for part in parts}) == 1 else None,
            is_benchmark=any(part.is_benchmark for part in parts),
            details=benchmark_details.merged([part.details for part in parts]),
            places=tuple(dict.fromkeys(each for part in parts for each in part.places)),
            dated=max((part.dated for part in parts if part.dated), default=None),
        )

    def with_evicted(self, evicted: Sequence[Evicted]) -> Facts:
        omitted: dict[str, tuple[int, int]] = {}
        for each in evicted:
            events, failures = omitted.get(each.name, (0, 0))
            events += each.events
            failures += each.events * each.failed
            omitted[each.name] = events, failures
        return dataclasses.replace(self, omitted=omitted, evicted=tuple(evicted))

    @property
    def summed(self) -> set[str | None]:
        """Most calls of these operations were only added up."""
        return {each.operation for each in self.findings if each.code == catalogue.SUMMED_CALLS.code}

    def all_platforms(self) -> tuple[str, ...]:
        parts = [
            self.machine.get("processor"),
            count_of(self.machine.get("cores") or 0, "core"),
            self.machine.get("python"),
        ]
        own = [" / ".join(map(str, parts))] if self.machine else []
        return tuple(dict.fromkeys([*own, *self.platforms]))

    def measures(self, name: str) -> set[str]:
        """Say which kinds of time an operation's durations are, as far as its clocks tell."""
        return {_KIND_OF_TIME_BY_CLOCK[clock] for clock in self.clocks.get(name, ()) if clock in _KIND_OF_TIME_BY_CLOCK}

    def mixed_clocks(self) -> list[str]:
        return [name for name in self.clocks if len(self.measures(name)) > 1]

    def about(self, is_wanted: Callable[[str], bool]) -> Facts:
        """Leave out what concerns only other operations."""
        return dataclasses.replace(
            self,
            clocks={name: clock for name, clock in self.clocks.items() if is_wanted(name)},
            findings=tuple(each for each in self.findings if each.operation is None or is_wanted(each.operation)),
            omitted={name: counts for name, counts in self.omitted.items() if is_wanted(name)},
            evicted=tuple(each for each in self.evicted if is_wanted(each.name)),
            in_flight=tuple(each for each in self.in_flight if is_wanted(each.name)),
            averaged=tuple(filter(is_wanted, self.averaged)),
            details={name: each for name, each in self.details.items() if is_wanted(name)},
        )

    def of_run(self, run: str | None, runs: Container[str | None]) -> Facts:
        """Leave out what concerns the others among `runs`."""
        return dataclasses.replace(
            self,
            in_flight=tuple(each for each in self.in_flight if each.run == run or each.run not in runs),
            died=tuple(each for each in self.died if each.run == run or each.run not in runs),
        )

    def with_findings(self, *findings: CodedFinding) -> Facts:
        return dataclasses.replace(self, findings=self.findings + findings)

    def with_runs_renamed(self, rename: Callable[[str | None], str | None]) -> Facts:
        return dataclasses.replace(
            self,
            in_flight=tuple(each._replace(run=rename(each.run)) for each in self.in_flight),
            died=tuple(each._replace(run=rename(each.run)) for each in self.died),
        )
