"""Where the time went, and what failed. These are sums over all the events, with the warm-up."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd

from timingkit.analysis.operations.failure_times import FailureKind, FailureTimes
from timingkit.estimators.checks import Floats
from timingkit.events.facts import Evicted
from timingkit.events.table import codes_and_texts, runs_of
from timingkit.model.labels import ERROR, STATUS, cause_of
from timingkit.model.names import OVERFLOW_NAME, path_of

_MOST_CAUSES = 200  # A file may have a message of its own for every failure.


class Totals:
    def __init__(self) -> None:
        self.sums: defaultdict[tuple[str, str], Floats] = defaultdict(functools.partial(np.zeros, 3))
        """This has the count, the total and the self time, by operation and callers."""
        self.failures: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.failure_times = FailureTimes()

    @property
    def is_nested(self) -> bool:
        return any(callers for _, callers in self.sums)

    def outermost(self, names: Sequence[str]) -> list[str]:
        """Leave out those that were always called from another of them."""
        among = set(names)
        nested = {name for name, callers in self.sums if callers}
        sometimes_outermost = {name for name, callers in self.sums if among.isdisjoint(set(path_of(callers)) - {name})}
        return [name for name in names if name not in nested or name in sometimes_outermost]

    def means_of(self, names: Set[str | None]) -> dict[str, float]:
        sums = defaultdict[str, Floats](functools.partial(np.zeros, 3))
        for (name, _), each in self.sums.items():
            if name in names:
                sums[name] += each
        return {name: float(total / count) for name, (count, total, _) in sums.items()}

    def called_from(self, outermost: Set[str]) -> set[str]:
        return {name for name, callers in self.sums if callers and path_of(callers)[0] in outermost}

    def add(self, table: pd.DataFrame) -> None:
        name, names = codes_and_texts(table["name"])
        name[(table["kind"] == "think").to_numpy()] = 0  # That is the code of a missing name, which is passed over.
        self._add_times(table, name, names)
        ok = table["ok"]
        succeeded = ok.to_numpy() if ok.dtype == bool else ok.to_numpy(bool, na_value=True)
        rows = np.flatnonzero(~succeeded)
        rows = rows[name[rows] > 0]
        if len(rows):
            self._add_failures(table, rows, name, names)

    def _add_times(self, table: pd.DataFrame, name: Any, names: list[str]) -> None:
        group = name
        groups = np.arange(len(names))
        callers = [""]
        if "callers" in table:
            caller, callers = codes_and_texts(table["callers"])
            group, groups = pd.factorize(name * len(callers) + caller)
        duration = table["duration"].to_numpy()
        if np.isnan(duration).any():
            duration = np.nan_to_num(duration)
        counts = np.bincount(group, minlength=len(groups))
        totals = self_times = np.bincount(group, duration, len(groups))
        if "self_time" in table:
            self_times = np.bincount(group, np.fmin(table["self_time"], duration), len(groups))
        for number, sums in zip(groups.tolist(), np.column_stack([counts, totals, self_times]), strict=True):
            of_name, of_callers = divmod(number, len(callers))
            if of_name and sums[0]:
                self.sums[names[of_name], callers[of_callers]] += sums

    def _add_failures(self, table: pd.DataFrame, rows: Any, name: Any, names: list[str]) -> None:
        error, errors = _label_of(table, ERROR, rows)
        status, statuses = _label_of(table, STATUS, rows)
        run, runs = runs_of(table["run"].take(rows)) if "run" in table else (np.zeros(len(rows), int), [None])
        shape = len(names), len(errors), len(statuses), len(runs)
        combination = np.ravel_multi_index((name[rows], error, status, run), shape)
        combinations, places, counts = np.unique(combination, return_inverse=True, return_counts=True)

        # Several combinations may come to one kind, since the rarer causes go together.
        kinds: dict[FailureKind, int] = {}
        numbers = []
        for count, codes in zip(counts.tolist(), np.column_stack(np.unravel_index(combinations, shape)), strict=True):
            of_name, of_error, of_status, of_run = codes
            cause = cause_of({ERROR: errors[of_error], STATUS: statuses[of_status]})
            kind = FailureKind(names[of_name], self._count(names[of_name], cause, count), runs[of_run])
            numbers.append(kinds.setdefault(kind, len(kinds)))

        number = np.array(numbers, int)[places]
        starts = table["start"].to_numpy()[rows[np.argsort(number, kind="stable")]]
        for kind, times in zip(kinds, np.split(starts, np.cumsum(np.bincount(number))), strict=False):
            self.failure_times.add(kind, times[~np.isnan(times)])

    def _count(self, name: str, cause: str, count: int) -> str:
        """Give the cause that they were counted under."""
        causes = self.failures[name]
        if cause not in causes and len(causes) >= _MOST_CAUSES:
            cause = OVERFLOW_NAME
        causes[cause] += count
        return cause

    def add_evicted(self, evicted: Iterable[Evicted]) -> None:
        for each in evicted:
            self.sums[each.name, each.callers] += (each.events, each.total, each.self_time)
            if each.failed:
                self._count(each.name, cause_of(dict(each.labels)), each.events)


def _label_of(table: pd.DataFrame, label: str, rows: Any) -> tuple[Any, list[str]]:
    return codes_and_texts(table[label].take(rows)) if label in table else (np.zeros(len(rows), int), [""])
