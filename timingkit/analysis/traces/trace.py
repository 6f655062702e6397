"""A trace is one operation's events from one run, in time order."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.series import warmup
from timingkit.estimators.sketches.values import Values

DETAILS = ("service", "fine_duration", "start_delay", "server_time")
"""These are the optional columns that a trace keeps."""
_COARSE_STAMPS = 0.1  # The steps in use are 1 ms and 1 s, and only the second spans many events.
# These three choose the quicker way to sort, and nothing else.
_PROBE_STEP = 1000
_FEWEST_TO_PROBE = 10_000
_NEARLY_SORTED = 0.9


class Gaps(NamedTuple):
    """These are the times from one event to the next, and the step to which the events' times were rounded."""

    values: Values
    tick: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """The arrays hold an even sample of the events, which is all of them unless they are too many to hold.

    `count`, `durations`, `outcomes` and the methods always speak for all the events.
    """

    name: str
    start: Floats
    """Without timestamps, each event is taken to start as the row before it ends, which serves for order alone."""
    duration: Floats
    failed: NDArray[np.bool_]
    details: dict[str, Floats] = field(default_factory=dict)
    run: str | None = None
    run_began: float = 0.0
    is_request: bool = False
    is_timed: bool = True
    """This is false for a trace of the failures that came with no duration. Their durations read 0."""
    has_timestamps: bool = False
    has_outcomes: bool = False
    tick: float = 0.0
    stamp_tick: float = 0.0
    stamped_at_end: bool = False
    skipped: int = 0
    """If it was cut from a longer trace, this many events came before it."""

    @classmethod
    def of_values(cls, name: str, values: Floats) -> Trace:
        return cls(name=name, start=np.cumsum(values) - values, duration=values, failed=np.zeros(len(values), bool))

    @property
    def count(self) -> int:
        return len(self.start)

    @property
    def durations(self) -> Values:
        return self.duration

    @property
    def outcomes(self) -> Values:
        """This is the series of whether each event failed."""
        return self.failed

    @property
    def failures(self) -> int:
        return int(self.outcomes.sum())

    @property
    def end(self) -> Floats:
        return self.start + self.duration

    @property
    def seconds(self) -> float:
        """This is the time from the first start to the last."""
        return float(np.ptp(self.start)) if self.count else 0.0

    @property
    def is_timed_by_its_ends(self) -> bool:
        """Where work can queue up, starts show only what was offered."""
        return self.stamped_at_end or "service" in self.details or "start_delay" in self.details

    @property
    def weight(self) -> float:
        """Each entry of the arrays stands for this many events."""
        return self.count / len(self.start) if len(self.start) else 1.0

    def for_all_events(self, of_the_sample: Any) -> Any:
        """Scale up a count, a sum or a rate that was taken from the arrays."""
        return of_the_sample * self.weight

    def sampled_alike(self, values: Floats) -> Floats:
        """Thin something that goes with the events, as the arrays are thinned."""
        return values[:: round(self.weight)]

    def start_at(self, position: int) -> float:
        return float(self.start[min(position, len(self.start) - 1)])

    def seconds_before(self, part: Trace) -> float:
        """Say how long after its own start a part that was cut from it begins."""
        if not part.count:
            return self.seconds if part.skipped else 0.0
        return max(part.start_at(0) - self.start_at(0), 0.0)

    def gaps(self) -> Gaps:
        return self.gaps_between(np.sort(self.end) if self.is_timed_by_its_ends else self.start)

    def gaps_between(self, times: Floats) -> Gaps:
        """`times` are in order, and come from the arrays."""
        return Gaps(np.diff(times), self.stamp_tick)

    def served_between(self, begin: float, end: float) -> float:
        """Count each event by the share of its duration that lies between these times."""
        ends = self.end
        seconds_inside = ends.clip(begin, end) - self.start.clip(begin, end)
        began_inside = (self.start >= begin) & (self.start < end)
        shares = np.divide(seconds_inside, ends - self.start, out=began_inside.astype(float), where=ends > self.start)
        return float(shares.sum())

    def drift(self) -> warmup.Drift | None:
        return warmup.find_drift(self.duration)

    def only(self, rows: Any) -> Trace:
        """Make a plain trace of these rows of the arrays."""
        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(Trace)}
        fields["start"] = self.start[rows]
        fields["duration"] = self.duration[rows]
        fields["failed"] = self.failed[rows]
        fields["details"] = {column: values[rows] for column, values in self.details.items()}
        return Trace(**fields)

    def between(self, begin: float, end: float) -> Trace:
        """Cut out the events that started between these times."""
        first, last = np.searchsorted(np.maximum.accumulate(self.start), [begin, end]).tolist()
        return self._slice(first, last)

    def during(self, begin: float, end: float) -> Trace:
        """Do as `between`, and add the earlier events that a queue starved for half of that time."""
        began_inside = (self.start >= begin) & (self.start < end)
        was_starved = (self.start < begin) & (2 * self.end > begin + end)
        return self.only(began_inside | was_starved)

    def without_warmup(self) -> Trace:
        """It gives itself if it finds none."""
        return self._slice(warmup.warmup_length(self.duration), len(self.start))

    def _slice(self, first: int, last: int) -> Trace:
        if (first, last) == (0, len(self.start)):
            return self
        return dataclasses.replace(self.only(slice(first, last)), skipped=self.skipped + first)

    def successes(self) -> Trace:
        return self.only(~self.failed)

    def with_successes(self, began: Floats, durations: Floats) -> Trace:
        """Add these events, which are in order."""
        places = np.searchsorted(np.maximum.accumulate(self.start), began)
        return dataclasses.replace(
            self.only(slice(None)),
            start=np.insert(self.start, places, began),
            duration=np.insert(self.duration, places, durations),
            failed=np.insert(self.failed, places, False),
            details={},
        )

    def in_time_order(self) -> Trace:
        if not self.has_timestamps:
            return self
        key = self.start
        if self.stamped_at_end and self.stamp_tick >= _COARSE_STAMPS:
            # By start, each second's events would line up from slowest to fastest. The file's order is true.
            key = np.rint(self.end / self.stamp_tick)
        if not (key[1:] < key[:-1]).any():
            return self
        return self.only(np.argsort(key, kind="stable" if self.stamp_tick or _is_nearly_sorted(key) else "quicksort"))


def _is_nearly_sorted(key: Floats) -> bool:
    probes = key[::_PROBE_STEP]
    return len(key) <= _FEWEST_TO_PROBE or bool((probes[:-1] <= probes[1:]).mean() > _NEARLY_SORTED)


def concatenated(pieces: Sequence[Trace]) -> Trace:
    """Put plain traces one after another. The result has the first one's name and run."""
    if len(pieces) == 1:
        return pieces[0]
    columns = [column for column in DETAILS if any(column in each.details for each in pieces)]
    return dataclasses.replace(
        pieces[0],
        start=np.concatenate([each.start for each in pieces]),
        duration=np.concatenate([each.duration for each in pieces]),
        failed=np.concatenate([each.failed for each in pieces]),
        details={column: detail_of(pieces, column) for column in columns},
        run_began=min(each.run_began for each in pieces),
        is_request=any(each.is_request for each in pieces),
        has_timestamps=all(each.has_timestamps for each in pieces),
        has_outcomes=all(each.has_outcomes for each in pieces),
        tick=max(each.tick for each in pieces),
        stamp_tick=max(each.stamp_tick for each in pieces),
        stamped_at_end=any(each.stamped_at_end for each in pieces),
    )


def detail_of(traces: Sequence[Trace], column: str) -> Floats:
    """An optional column reads NaN for the traces that lack it."""
    return np.concatenate([each.details.get(column, np.broadcast_to(np.nan, len(each.start))) for each in traces])
