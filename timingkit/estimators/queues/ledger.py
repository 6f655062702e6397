"""A closed loop too long to hold, taken a piece at a time. Each user's events must come in order."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.estimators.queues.activity import ARRAYS, Activity, Cycles, Stretch, columns_of_cycles, in_order
from timingkit.estimators.queues.presence import Presence
from timingkit.estimators.sketches.logarithms import log_offset, logs_of
from timingkit.estimators.sketches.time_bins import MOST_BINS, TimeBins
from timingkit.events.facts import Death, Unfinished

# These are set by judgement.
_MOST_SAMPLED = 100_000
_MOST_CARRIED = 1_000_000

# These are the columns of the bins of time spent. Column 0 is the count.
_SECONDS_COLUMNS = slice(1, 4)
_ANSWERS_COLUMN = 4

# These are the columns of the cycles. The bins have a count in place of the end, and they alone have the logs.
_END, _RESPONSE, _PAUSE, _THINK, _SURPRISE, _PREVIOUS_RESPONSE, _LOG_RESPONSE = range(7)
_SAMPLE_COLUMNS = 6
_ALL_TIME = (-math.inf, math.inf)


class Ledger:
    """This is a `UserHistory`, if it `is_usable`. Its surprises are from the `think_mean` that it was made with."""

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
        self._sample = np.empty((0, _SAMPLE_COLUMNS))
        self._sample_spacing = 1
        self._log_offset = 0.0

    def add(self, piece: Activity) -> None:
        """Within the piece, the events may come in any order."""
        carried = self._carried or piece.only(np.arange(0))
        both = {name: np.concatenate([getattr(carried, name), getattr(piece, name)]) for name in ARRAYS}
        activity = dataclasses.replace(piece, **both)  # type: ignore[arg-type]
        order = in_order(activity)
        activity = activity.only(order)
        is_new = order >= len(carried.user)
        is_first = np.diff(activity.user, prepend=-1) != 0
        # These users have a new event that comes before their carried ones.
        users_out_of_order = np.isin(activity.user[is_first & is_new], carried.user).sum()
        if 2 * users_out_of_order > len(np.unique(carried.user)) or len(carried.user) > _MOST_CARRIED:
            self.is_usable = False
        presence = activity.presence_in(is_new)
        self.presence = self.presence.plus(presence) if self._spent else presence
        self.labels = piece.labels
        self._add_spent(activity, is_new)
        if activity.count_cycles(_ALL_TIME):
            self._add_cycles(columns_of_cycles(activity, self._think_mean, _ALL_TIME))
        # The next cycle of each user reaches back to their last request.
        rows = np.arange(len(order))
        carry_from = np.full(len(piece.labels), -1)
        carry_from[activity.user] = rows
        carry_from[activity.user[~activity.is_think]] = np.flatnonzero(~activity.is_think)
        self._carried = activity.only(rows >= carry_from[activity.user])

    def _add_spent(self, activity: Activity, is_new: NDArray[np.bool_]) -> None:
        bins, places = TimeBins.around(activity.end[is_new], self._spent, MOST_BINS)
        duration = activity.duration[is_new]
        is_think = activity.is_think[is_new]
        counts = bins.total(places)
        requesting = bins.total(places, duration * ~is_think)
        thinking = bins.total(places, duration * is_think)
        between = bins.total(places, activity.gaps[is_new].clip(0))
        answers = bins.total(places, ~is_think)
        self._spent = bins.filled(counts, requesting, thinking, between, answers).plus(self._spent)

    def _add_cycles(self, columns: list[Floats]) -> None:
        bins, places = TimeBins.around(columns[_END], self._cycles, MOST_BINS)
        self._log_offset = self._log_offset or log_offset(columns[_RESPONSE], 0.0)
        logs = logs_of(columns[_RESPONSE], self._log_offset)
        sums = [bins.total(places, each) for each in (*columns[_RESPONSE:], logs)]
        self._cycles = bins.filled(bins.total(places), *sums).plus(self._cycles)
        sampled = np.column_stack([each[:: self._sample_spacing] for each in columns])
        self._sample = np.concatenate([self._sample, sampled])
        while len(self._sample) > _MOST_SAMPLED:
            self._sample = self._sample[::2].copy()
            self._sample_spacing = 2 * self._sample_spacing

    def close(self, labels: Sequence[str], in_flight: Sequence[Unfinished], died: Sequence[Death]) -> None:
        self.labels = labels
        self.in_flight = in_flight
        self.died = died
        self._carried = None
        self.presence = self.presence.with_users(len(labels))
        self._sample = self._sample[self._sample[:, _END].argsort()]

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
        ends = self._sample[:, _END]
        sample = self._sample[(ends > window[0]) & (ends <= window[1])]
        return Cycles(
            gaps=bins.gaps(),
            response=bins.series(_RESPONSE, sample[:, _RESPONSE], column_of_logs=_LOG_RESPONSE),
            pause=bins.series(_PAUSE, sample[:, _PAUSE]),
            think=bins.series(_THINK, sample[:, _THINK]),
            surprise=bins.series(_SURPRISE, sample[:, _SURPRISE]),
            previous_response=bins.series(_PREVIOUS_RESPONSE, sample[:, _PREVIOUS_RESPONSE]),
        )

    def spent(self, window: Stretch) -> Sequence[float]:
        assert self._spent
        seconds = self._spent.between(*window).sums[:, _SECONDS_COLUMNS]
        return list(seconds.sum(axis=0).tolist())

    def answers(self, edges: Floats) -> Floats:
        assert self._spent
        answered_by = [self._spent.between(-math.inf, edge).sums[:, _ANSWERS_COLUMN].sum() for edge in edges]
        return np.diff(answered_by)
