"""What is known about an event table beyond its rows. It travels in `table.attrs["timingkit"]`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from timingkit._finding import Finding

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Provenance:
    source: str = ""
    machine: dict[str, Any] = field(default_factory=dict)
    clocks: dict[str, str] = field(default_factory=dict)
    """Each operation's clock."""
    findings: list[Finding] = field(default_factory=list)
    omitted: dict[str, list[int]] = field(default_factory=dict)
    """For each operation, how many events and failures were counted but not kept."""
    in_flight: list[tuple[str, int, float, float]] = field(default_factory=list)
    """Name, user, start and age of each request that had not finished."""
    died: list[tuple[int, float, str]] = field(default_factory=list)
    """User, time and exception type."""
    timestamps: bool = True
    """False when `start` only gives the order, so that there is no throughput."""
    start_tick: float = 0.0
    """The step of the timestamps, where they are rounded."""
    stamped_at_end: bool = False
    """Whether `start` was worked out from a timestamp of the end."""
    failures_known: bool = True
    averaged: list[str] = field(default_factory=list)
    """Operations whose values are averages over many calls."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Provenance:
        stored = dict(table.attrs.get("timingkit", {}))
        stored["findings"] = [Finding(**finding) for finding in stored.get("findings", [])]
        return cls(**stored)

    @classmethod
    def merged(cls, parts: list[Provenance]) -> Provenance:
        """For separate runs put into one table. Users' states are left out, since their numbers would clash."""
        omitted: dict[str, list[int]] = {}
        for part in parts:
            for name, counts in part.omitted.items():
                omitted[name] = [old + new for old, new in zip(omitted.get(name, (0, 0)), counts, strict=True)]
        return cls(
            source=", ".join(dict.fromkeys(part.source for part in parts if part.source)),
            machine=parts[0].machine,
            clocks={name: clock for part in parts for name, clock in part.clocks.items()},
            findings=[finding for part in parts for finding in part.findings],
            omitted=omitted,
            timestamps=all(part.timestamps for part in parts),
            start_tick=max(part.start_tick for part in parts),
            stamped_at_end=all(part.stamped_at_end for part in parts),
            failures_known=all(part.failures_known for part in parts),
            averaged=sorted({name for part in parts for name in part.averaged}),
        )

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["timingkit"] = dataclasses.asdict(self)  # plain data, so that pandas can copy and save it
        return table
