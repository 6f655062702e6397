"""Groups events into traces: one operation's events from one run, in time order."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.series import warmup
from timingkit.estimators.sketches.condensed import Values
from timingkit.events.facts import Unfinished

_DETAILS = ("service", "fine_duration", "start_delay", "server_time")
_COARSE_STAMPS = 0.1  # seconds: the steps in use are 1 ms and 1 s, and only the second spans many events
# these choose the quicker sort, and nothing else
_PROBE_STEP = 1000
_FEWEST_TO_PROBE = 10_000
_NEARLY_SORTED = 0.9


@dataclass(frozen=True)
class Trace:
    """`steady` is the part that is estimated from."""

    name: str
    start: Floats
    """Without timestamps, each event is taken to start as the row before it ends, which serves for order alone."""
    duration: Floats
    failed: NDArray[np.bool_]
    steady: slice
    run: str | None = None
    run_began: float = 0.0
    is_request: bool = False
    has_timestamps: bool = False
    has_outcomes: bool = False
    tick: float = 0.0
    stamp_tick: float = 0.0
    stamped_at_end: bool = False
    details: dict[str, Floats] = field(default_factory=dict)
    has_warmup: bool = False
    counted_from: int = 0
    """Where a warm-up that the user set ends. The error rate covers everything from here."""
    counted_since: float = -math.inf
    unfinished: tuple[Unfinished, ...] = ()

    @property
    def counted(self) -> slice:
        return slice(self.counted_from, None)

    @property
    def unfinished_after_warmup(self) -> list[Unfinished]:
        return [each for each in self.unfinished if each.start >= self.counted_since]

    @property
    def weight(self) -> float:
        """How many events each entry of the arrays stands for."""
        return 1.0

    @property
    def values(self) -> Values:
        """The durations of the steady part."""
        return self.duration[self.steady]

    @property
    def all_values(self) -> Values:
        return self.duration

    @property
    def counted_values(self) -> Values:
        return self.duration[self.counted]

    @property
    def steady_outcomes(self) -> Values:
        """Whether each failed."""
        return self.failed[self.steady]

    @property
    def all_outcomes(self) -> Values:
        return self.failed

    @property
    def counted_outcomes(self) -> Values:
        return self.failed[self.counted]

    @property
    def skipped(self) -> int:
        """How many events come before the steady part."""
        return int(self.steady.start)

    @property
    def warmup_seconds(self) -> float:
        return float(np.ptp(self.start[: self.steady.start + 1])) if self.steady.start else 0.0

    @property
    def is_timed_by_its_ends(self) -> bool:
        """Where work can queue up, starts show only what was offered."""
        return self.stamped_at_end or "service" in self.details or "start_delay" in self.details

    def start_at(self, position: int) -> float:
        """Of the event at this position in the steady part."""
        return float(self.start[min(self.steady.start + position, len(self.start) - 1)])

    def quantile(self, q: float, of_counted: bool = False) -> float:
        return float(np.quantile(self.duration[self.counted if of_counted else self.steady], q))

    def drift(self) -> warmup.Drift | None:
        return warmup.find_drift(self.duration[self.steady])

    def only(self, rows: Any) -> Trace:
        """With all of them as its steady part."""
        start = self.start[rows]
        return dataclasses.replace(
            self,
            start=start,
            duration=self.duration[rows],
            failed=self.failed[rows],
            details={column: values[rows] for column, values in self.details.items()},
            steady=slice(0, len(start)),
            counted_from=0,
        )

    def as_arrays(self) -> Trace:
        """A long one's sample, with nothing else."""
        return Trace(**{each.name: getattr(self, each.name) for each in dataclasses.fields(Trace)})

    def in_time_order(self) -> Trace:
        if not self.has_timestamps:
            return self
        key = self.start
        if self.stamped_at_end and self.stamp_tick >= _COARSE_STAMPS:
            # By start, each second's events would line up from slowest to fastest. The file's order is true.
            key = np.rint((self.start + self.duration) / self.stamp_tick)
        if not (key[1:] < key[:-1]).any():
            return self
        return self.only(np.argsort(key, kind="stable" if self.stamp_tick or _is_nearly_sorted(key) else "quicksort"))

    def with_events(self, began: Floats, durations: Floats) -> Trace:
        """Its steady part, with these successes too. They are in order."""
        steady = self.only(self.steady)
        places = np.searchsorted(np.maximum.accumulate(steady.start), began)
        return dataclasses.replace(
            steady,
            start=np.insert(steady.start, places, began),
            duration=np.insert(steady.duration, places, durations),
            failed=np.insert(steady.failed, places, False),
            steady=slice(0, len(steady.start) + len(began)),
            details={},
            unfinished=(),
        )

    def successes(self) -> Trace:
        """Those of the steady part."""
        return self.only(self.steady.start + np.flatnonzero(~self.failed[self.steady]))

    @classmethod
    def of_values(cls, name: str, values: Floats) -> Trace:
        return cls(name, np.cumsum(values) - values, values, np.zeros(len(values), bool), slice(0, len(values)))

    def within(self, begin: float, end: float) -> Trace:
        first, last = np.searchsorted(np.maximum.accumulate(self.start), [begin, end])
        return dataclasses.replace(self, steady=slice(int(first), int(last)))

    def after(self, seconds: float) -> Trace:
        """With the first seconds of its run as the warm-up."""
        later = self.within(since := self.run_began + seconds, math.inf)
        return dataclasses.replace(
            later, has_warmup=later.steady.start > 0, counted_from=later.steady.start, counted_since=since
        )

    def without_warmup(self) -> Trace:
        length = warmup.warmup_length(self.duration[self.steady])
        return dataclasses.replace(
            self, steady=slice(self.steady.start + length, self.steady.stop), has_warmup=length > 0
        )


def run_labels(values: Any) -> list[str | None]:
    return [None if pd.isna(each) else str(each) for each in values]


def joined(pieces: Sequence[Trace]) -> Trace:
    """Pieces of one trace, to which no option has been applied."""
    if len(pieces) == 1:
        return pieces[0]
    start = np.concatenate([each.start for each in pieces])
    details = {
        column: np.concatenate([each.details.get(column, np.broadcast_to(np.nan, len(each.start))) for each in pieces])
        for column in _DETAILS
        if any(column in each.details for each in pieces)
    }
    return dataclasses.replace(
        pieces[0],
        start=start,
        duration=np.concatenate([each.duration for each in pieces]),
        failed=np.concatenate([each.failed for each in pieces]),
        steady=slice(0, len(start)),
        details=details,
        **{
            name: max(getattr(each, name) for each in pieces)
            for name in ("is_request", "tick", "stamp_tick", "stamped_at_end")
        },
        **{
            name: min(getattr(each, name) for each in pieces)
            for name in ("run_began", "has_timestamps", "has_outcomes")
        },
    )


def split(table: pd.DataFrame, elapsed: float = 0.0) -> Iterator[Trace]:
    """By name and then by run, in the order of the rows. `elapsed` is the sum of the durations of any earlier rows."""
    names = table["name"].array
    columns = _Columns(table, elapsed)
    runs = len(columns.run_labels)
    group = names.codes
    if "run" in table:
        group = group.astype(np.int64) * runs + columns.run
    groups = len(names.categories) * runs
    group = group.astype(np.min_scalar_type(groups))  # NumPy sorts small integers by radix
    group[(table["kind"] == "think").to_numpy()] = groups
    order = np.argsort(group, kind="stable")
    ends = np.searchsorted(group, np.arange(groups, dtype=group.dtype), "right", order)
    sizes = np.diff(ends, prepend=0)
    texts = names.categories.tolist()
    for number in np.flatnonzero(sizes[:groups]).tolist():
        yield columns.trace(texts[number // runs], number % runs, order[ends[number] - sizes[number] : ends[number]])


class _Columns:
    def __init__(self, table: pd.DataFrame, elapsed: float) -> None:
        wanted = ("start", "duration", "tick", "start_tick", "end_tick", *_DETAILS)
        self._numbers = {name: table[name].to_numpy() for name in wanted if name in table}
        ticks = {name: values for name, values in self._numbers.items() if name.endswith("tick") and len(values)}
        self._constants = {name: float(values[0]) for name, values in ticks.items() if (values == values[0]).all()}
        self._is_request = (table["kind"] == "request").to_numpy()
        ok = table["ok"]
        self._has_requests = self._is_request.any()
        self._are_all_requests = self._is_request.all()
        self._failed = ~ok.to_numpy() if ok.dtype == bool else ~ok.to_numpy(bool, na_value=True)
        self._no_outcome = None if ok.dtype == bool else ok.isna().to_numpy()
        self.run: Any = None
        self.run_labels: list[str | None] = [None]
        if "run" in table:
            self.run, labels = pd.factorize(table["run"], use_na_sentinel=False)
            self.run_labels = run_labels(labels)
        start = self._numbers["start"]
        duration = self._numbers["duration"]
        self._stand_in = elapsed + np.cumsum(duration) - duration if np.isnan(start).any() else None
        self._began = self._first_of_each_run(start)
        self._stand_in_began = self._began if self._stand_in is None else self._first_of_each_run(self._stand_in)

    def _first_of_each_run(self, start: Floats) -> Floats:
        if self.run is None:
            return np.array([np.fmin.reduce(start, initial=np.inf)])
        first = np.full(len(self.run_labels), np.inf)
        np.fmin.at(first, self.run, start)
        return first

    def _largest(self, column: str, rows: NDArray[np.intp]) -> float:
        if column in self._constants:
            return self._constants[column]
        return float(np.fmax.reduce(self._numbers[column].take(rows))) if column in self._numbers else math.nan

    def trace(self, name: str, run: int, rows: NDArray[np.intp]) -> Trace:
        start = self._numbers["start"].take(rows)
        began = self._began
        has_timestamps = True
        if self._stand_in is not None and np.isnan(start).any():
            start = self._stand_in.take(rows)
            began = self._stand_in_began
            has_timestamps = False
        end_tick = self._largest("end_tick", rows)
        stamp_tick = float(np.nan_to_num(np.fmax(self._largest("start_tick", rows), end_tick)))
        details = {column: self._numbers[column].take(rows) for column in _DETAILS if column in self._numbers}
        return Trace(
            name=name,
            start=start,
            duration=self._numbers["duration"].take(rows),
            failed=self._failed.take(rows),
            steady=slice(0, len(rows)),
            run=self.run_labels[run],
            run_began=float(began[run]),
            is_request=bool(self._are_all_requests or (self._has_requests and self._is_request.take(rows).any())),
            has_timestamps=has_timestamps,
            has_outcomes=self._no_outcome is None or not self._no_outcome[rows].any(),
            tick=float(np.nan_to_num(self._largest("tick", rows))),
            stamp_tick=stamp_tick,
            stamped_at_end=not math.isnan(end_tick),
            details={column: values for column, values in details.items() if not np.isnan(values).all()},
        )


def _is_nearly_sorted(key: Floats) -> bool:
    probes = key[::_PROBE_STEP]
    return len(key) <= _FEWEST_TO_PROBE or bool((probes[:-1] <= probes[1:]).mean() > _NEARLY_SORTED)
