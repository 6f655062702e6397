"""What is known about a run beyond its events."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from timingkit.model.finding import Finding


class Unfinished(NamedTuple):
    """A request that had been going for `age` seconds when the events were taken."""

    name: str
    user: int
    start: float
    age: float
    run: str | None = None


class Death(NamedTuple):
    """A user whose loop ended in an exception of type `error`."""

    user: int
    time: float
    error: str
    run: str | None = None


@dataclass(frozen=True)
class Facts:
    source: str = ""
    machine: dict[str, Any] = field(default_factory=dict)
    clocks: dict[str, str] = field(default_factory=dict)
    """Each operation's clock."""
    findings: tuple[Finding, ...] = ()
    omitted: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each operation, how many events and failures were counted but not kept."""
    in_flight: tuple[Unfinished, ...] = ()
    died: tuple[Death, ...] = ()
    averaged: tuple[str, ...] = ()
    """Operations whose values are averages over many calls."""

    @classmethod
    def merged(cls, parts: Sequence[Facts]) -> Facts:
        events, failures = Counter[str](), Counter[str]()
        for part in parts:
            for name, (count, failed) in part.omitted.items():
                events[name] += count
                failures[name] += failed
        return cls(
            source=", ".join(dict.fromkeys(part.source for part in parts if part.source)),
            machine=parts[0].machine,
            clocks={name: clock for part in parts for name, clock in part.clocks.items()},
            findings=tuple(finding for part in parts for finding in part.findings),
            omitted={name: (events[name], failures[name]) for name in events},
            in_flight=tuple(each for part in parts for each in part.in_flight),
            died=tuple(each for part in parts for each in part.died),
            averaged=tuple(dict.fromkeys(name for part in parts for name in part.averaged)),
        )

    def about(self, is_wanted: Callable[[str], bool]) -> Facts:
        """Without what concerns only other operations."""
        return dataclasses.replace(
            self,
            clocks={name: clock for name, clock in self.clocks.items() if is_wanted(name)},
            findings=tuple(each for each in self.findings if each.operation is None or is_wanted(each.operation)),
            omitted={name: counts for name, counts in self.omitted.items() if is_wanted(name)},
            in_flight=tuple(each for each in self.in_flight if is_wanted(each.name)),
            averaged=tuple(filter(is_wanted, self.averaged)),
        )

    def of_run(self, run: str, runs: Container[str | None]) -> Facts:
        """Without what concerns the others among `runs`."""
        return dataclasses.replace(
            self,
            in_flight=tuple(each for each in self.in_flight if each.run == run or each.run not in runs),
            died=tuple(each for each in self.died if each.run == run or each.run not in runs),
        )

    def with_findings(self, *findings: Finding) -> Facts:
        return dataclasses.replace(self, findings=self.findings + findings)

    def with_runs_renamed(self, rename: Callable[[str | None], str | None]) -> Facts:
        return dataclasses.replace(
            self,
            in_flight=tuple(each._replace(run=rename(each.run)) for each in self.in_flight),
            died=tuple(each._replace(run=rename(each.run)) for each in self.died),
        )
