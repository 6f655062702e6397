"""A closed loop too long to hold, taken a piece at a time. Each user's events must come in order."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from timingkit.estimators.checks import Floats
from timingkit.estimators.queues.activity import ARRAYS, Activity, Cycles, Stretch, columns_of_cycles, in_order
from timingkit.estimators.queues.presence import Presence
from timingkit.estimators.sketches.logarithms import log_offset, logs_of
from timingkit.estimators.sketches.time_bins import MOST_BINS, TimeBins
from timingkit.events.facts import Death, Unfinished

# by judgement
_MOST_SAMPLED = 100_000
_MOST_CARRIED = 1_000_000


class Ledger:
    """A `UserHistory`, if it `is_usable`. Its surprises are from the `think_mean` that it was made with."""

    presence: Presence

    def __init__(self, think_mean: float | None) -> None:
        self.labels: Sequence[str] = ()
        self.in_flight: Sequence[Unfinished] = ()
        self.died: Sequence[Death] = ()
        self.is_usable = True
        self._think_mean = think_mean
        self._carried: Activity | None = None
        self._spent: TimeBins | None = None
        self._cycles: TimeBins | None = None
        self._sample = np.empty((0, 6))
        self._spacing = 1
        self._offset = 0.0

    def add(self, piece: Activity) -> None:
        """In any order within the piece."""
        carried = self._carried or piece.only(np.arange(0))
        both = {name: np.concatenate([getattr(carried, name), getattr(piece, name)]) for name in ARRAYS}
        activity = dataclasses.replace(piece, **both)  # type: ignore[arg-type]
        order = in_order(activity)
        activity = activity.only(order)
        is_new = order >= len(carried.user)
        is_first = np.diff(activity.user, prepend=-1) != 0
        backward = np.isin(activity.user[is_first & is_new], carried.user).sum()
        if 2 * backward > len(np.unique(carried.user)) or len(carried.user) > _MOST_CARRIED:
            self.is_usable = False
        presence = activity.presence_in(is_new)
        self.presence = self.presence.plus(presence) if self._spent else presence
        self.labels = piece.labels
        bins, places = TimeBins.around(activity.end[is_new], self._spent, MOST_BINS)
        duration = activity.duration[is_new]
        is_think = activity.is_think[is_new]
        columns = None, duration * ~is_think, duration * is_think, activity.gaps[is_new].clip(0), ~is_think
        self._spent = bins.filled(*(bins.total(places, each) for each in columns)).plus(self._spent)
        if activity.count_cycles((-math.inf, math.inf)):
            self._add_cycles(columns_of_cycles(activity, self._think_mean, (-math.inf, math.inf)))
        # The next cycle of each user reaches back to their last request.
        since = np.full(len(piece.labels), -1)
        since[activity.user] = np.arange(len(order))
        since[activity.user[~activity.is_think]] = np.flatnonzero(~activity.is_think)
        self._carried = activity.only(np.arange(len(order)) >= since[activity.user])

    def _add_cycles(self, columns: list[Floats]) -> None:
        bins, places = TimeBins.around(columns[0], self._cycles, MOST_BINS)
        self._offset = self._offset or log_offset(columns[1], 0.0)
        summed = None, *columns[1:], logs_of(columns[1], self._offset)
        self._cycles = bins.filled(*(bins.total(places, each) for each in summed)).plus(self._cycles)
        self._sample = np.concatenate([self._sample, np.column_stack([each[:: self._spacing] for each in columns])])
        while len(self._sample) > _MOST_SAMPLED:
            self._sample = self._sample[::2].copy()
            self._spacing = 2 * self._spacing

    def close(self, labels: Sequence[str], in_flight: Sequence[Unfinished], died: Sequence[Death]) -> None:
        self.labels = labels
        self.in_flight = in_flight
        self.died = died
        self._carried = None
        self.presence = self.presence.with_users(len(labels))
        self._sample = self._sample[self._sample[:, 0].argsort()]

    def since(self, time: float) -> Ledger:
        later = copy.copy(self)
        presence = self.presence
        first = np.where(presence.last > time, np.maximum(presence.first, time), np.inf)
        later.presence = dataclasses.replace(presence, first=first, starts=(time, presence.starts[1]))
        return later

    def count_cycles(self, window: Stretch) -> int:
        return self._cycles.between(*window).events if self._cycles else 0

    def cycles(self, think_mean: float | None, window: Stretch) -> Cycles:
        assert self._cycles and think_mean == self._think_mean
        bins = self._cycles.between(*window)
        ends = self._sample[:, 0]
        sample = self._sample[(ends > window[0]) & (ends <= window[1])]
        return Cycles(
            gaps=bins.gaps(),
            response=bins.series(1, sample[:, 1], column_of_logs=6),
            pause=bins.series(2, sample[:, 2]),
            think=bins.series(3, sample[:, 3]),
            surprise=bins.series(4, sample[:, 4]),
            previous_response=bins.series(5, sample[:, 5]),
        )

    def spent(self, window: Stretch) -> Sequence[float]:
        assert self._spent
        return list(self._spent.between(*window).sums[:, 1:4].sum(axis=0).tolist())

    def answers(self, edges: Floats) -> Floats:
        assert self._spent
        return np.diff([self._spent.between(-math.inf, edge).sums[:, 4].sum() for edge in edges])
