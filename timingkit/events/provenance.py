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
    ordered: bool = True
    failures_known: bool = True
    averaged: list[str] = field(default_factory=list)
    """Operations whose values are averages over many calls."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Provenance:
        stored = dict(table.attrs.get("timingkit", {}))
        stored["findings"] = [Finding(**finding) for finding in stored.get("findings", [])]
        return cls(**stored)

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["timingkit"] = dataclasses.asdict(self)  # plain data, so that pandas can copy and save it
        return table
