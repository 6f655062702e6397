"""Where the time went, and what failed: sums over all the events, warm-up included, that merge."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Set
from typing import Any

import numpy as np
import pandas as pd

from timingkit.analysis.failure_times import FailureTimes, Kind
from timingkit.analysis.traces import run_labels
from timingkit.estimators.checks import Floats
from timingkit.events.facts import Evicted
from timingkit.events.table import codes_and_texts
from timingkit.model.labels import ERROR, STATUS, cause_of
from timingkit.model.names import OVERFLOW_NAME, path_of

_MOST_CAUSES = 200  # a file may have a message of its own for every failure


class Spending:
    def __init__(self) -> None:
        self.sums: defaultdict[tuple[str, str], Floats] = defaultdict(functools.partial(np.zeros, 3))
        """The count, total and self time, by operation and callers."""
        self.failures: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.failure_times = FailureTimes()
        self.untimed = Counter[str]()
        """The failures that have no duration."""

    @property
    def is_nested(self) -> bool:
        return any(callers for _, callers in self.sums)

    def only_within(self, names: Set[str]) -> set[str]:
        """Those of them that were always called from another of them, as a server's own outgoing requests are."""
        outer = {name for name, callers in self.sums if not callers or names.isdisjoint(set(path_of(callers)) - {name})}
        return {name for name, _ in self.sums if name in names} - outer

    def add(self, table: pd.DataFrame) -> None:
        name, names = codes_and_texts(table["name"])
        name[(table["kind"] == "think").to_numpy()] = 0
        group = name
        callers = [""]
        groups = np.arange(len(names))
        if "callers" in table:
            caller, callers = codes_and_texts(table["callers"])
            group, groups = pd.factorize(name * len(callers) + caller)
        duration = table["duration"].to_numpy()
        if (is_untimed := np.isnan(duration)).any():
            self.untimed.update(names[code] for code in name[is_untimed].tolist() if code)
            duration = np.nan_to_num(duration)
        counts = np.bincount(group, minlength=len(groups))
        totals = np.bincount(group, duration, len(groups))
        own = np.bincount(group, np.fmin(table["self_time"], duration), len(groups)) if "self_time" in table else totals
        for each, sums in zip(groups.tolist(), np.column_stack([counts, totals, own]), strict=True):
            if each >= len(callers) and sums[0]:
                self.sums[names[each // len(callers)], callers[each % len(callers)]] += sums
        ok = table["ok"]
        if len(rows := np.flatnonzero(~(ok.to_numpy() if ok.dtype == bool else ok.to_numpy(bool, na_value=True)))):
            self._add_failures(table, rows[name[rows] > 0], name, names)

    def _add_failures(self, table: pd.DataFrame, rows: Any, name: Any, names: list[str]) -> None:
        if not len(rows):
            return
        (error, errors), (status, statuses) = (
            codes_and_texts(table[label].take(rows)) if label in table else (np.zeros(len(rows), int), [""])
            for label in (ERROR, STATUS)
        )
        run = np.zeros(len(rows), int)
        runs = list[str | None]([None])
        if "run" in table:
            run, labels = pd.factorize(table["run"].take(rows), use_na_sentinel=False)
            runs = run_labels(labels)
        shape = len(names), len(errors), len(statuses), len(runs)
        codes = np.ravel_multi_index((name[rows], error, status, run), shape)
        codes, places, counts = np.unique(codes, return_inverse=True, return_counts=True)
        kinds: dict[Kind, int] = {}
        numbers = []
        for own, of_error, of_status, of_run, count in zip(
            *np.unravel_index(codes, shape), counts.tolist(), strict=True
        ):
            cause = self._count(names[own], cause_of({ERROR: errors[of_error], STATUS: statuses[of_status]}), count)
            numbers.append(kinds.setdefault(Kind(names[own], cause, runs[of_run]), len(kinds)))
        number = np.array(numbers, int)[places]
        starts = table["start"].to_numpy()[rows[np.argsort(number, kind="stable")]]
        for kind, times in zip(kinds, np.split(starts, np.cumsum(np.bincount(number))), strict=False):
            self.failure_times.add(kind, times[~np.isnan(times)])

    def _count(self, name: str, cause: str, count: int) -> str:
        causes = self.failures[name]
        cause = cause if cause in causes or len(causes) < _MOST_CAUSES else OVERFLOW_NAME
        causes[cause] += count
        return cause

    def add_evicted(self, evicted: Iterable[Evicted]) -> None:
        for each in evicted:
            self.sums[each.name, each.callers] += (each.events, each.total, each.self_time)
            if each.failed:
                self._count(each.name, cause_of(dict(each.labels)), each.events)
