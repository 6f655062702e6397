"""All that has been measured of one benchmark, on any commits."""

from __future__ import annotations

from typing import NamedTuple

from timingkit.estimators.ratios.launches import Launch

_MOST_ACCIDENTS = 2  # A commit that has run the benchmark before is tried again after this many failures.
Hashes = tuple[str, str]


class Reading(NamedTuple):
    """One launch of a benchmark. One that `confirms` was planned before it was seen, so the search did not pick it."""

    launch: Launch
    confirms: bool
    margin: float | None = None
    """This is set only if the benchmark has a margin of its own."""
    started_programs: bool = False


class Setback(NamedTuple):
    """Why a commit could not run a benchmark. `kind` is that of a worker's `Failure`."""

    kind: str
    text: str


class Track:
    """`test` is the name under which a worker runs the benchmark."""

    def __init__(self, name: str, test: str, margin: float) -> None:
        self.name = name
        self.test = test
        self.margin = margin
        self.readings: dict[Hashes, list[Reading]] = {}
        self.fresh: set[Hashes] = set()
        """These pairs have been launched in this run."""
        self.unusable: dict[str, Setback] = {}
        self.started_programs = False
        self.updates = 0
        self._accidents: dict[str, int] = {}

    def add(self, hashes: Hashes, reading: Reading) -> None:
        self.updates += 1
        self.readings.setdefault(hashes, []).append(reading)
        self.margin = self.margin if reading.margin is None else reading.margin
        self.started_programs |= reading.started_programs
        for commit in hashes:
            self._accidents[commit] = 0

    def fail(self, commit: str, setback: Setback) -> None:
        self.updates += 1
        if self._accidents.get(commit, _MOST_ACCIDENTS) < _MOST_ACCIDENTS:
            self._accidents[commit] += 1
        else:
            self.unusable[commit] = setback
