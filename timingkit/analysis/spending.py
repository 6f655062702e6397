"""Where the time went, and what failed: sums over all the events, warm-up included, that merge."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from timingkit.estimators.checks import Floats
from timingkit.model.facts import Evicted
from timingkit.model.labels import ERROR, STATUS, cause_of
from timingkit.model.names import OVERFLOW_NAME
from timingkit.model.table import codes_and_texts

_MOST_CAUSES = 200  # a file may have a message of its own for every failure


class Spending:
    def __init__(self) -> None:
        self.sums: defaultdict[tuple[str, str], Floats] = defaultdict(functools.partial(np.zeros, 3))
        """The count, total and self time, by operation and callers."""
        self.failures: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.untimed = Counter[str]()
        """The failures that have no duration."""

    def add(self, table: pd.DataFrame) -> None:
        name, names = codes_and_texts(table["name"])
        name[(table["kind"] == "think").to_numpy()] = 0
        group, callers, groups = name, [""], np.arange(len(names))
        if "callers" in table:
            caller, callers = codes_and_texts(table["callers"])
            group, groups = pd.factorize(name * len(callers) + caller)
        duration = table["duration"].to_numpy()
        if (is_untimed := np.isnan(duration)).any():
            self.untimed.update(names[code] for code in name[is_untimed].tolist() if code)
            duration = np.nan_to_num(duration)
        counts, totals = np.bincount(group, minlength=len(groups)), np.bincount(group, duration, len(groups))
        own = np.bincount(group, np.fmin(table["self_time"], duration), len(groups)) if "self_time" in table else totals
        for each, sums in zip(groups.tolist(), np.column_stack([counts, totals, own]), strict=True):
            if each >= len(callers) and sums[0]:
                self.sums[names[each // len(callers)], callers[each % len(callers)]] += sums
        ok = table["ok"]
        if len(rows := np.flatnonzero(~(ok.to_numpy() if ok.dtype == bool else ok.to_numpy(bool, na_value=True)))):
            self._add_failures(table, rows[name[rows] > 0], name, names)

    def _add_failures(self, table: pd.DataFrame, rows: Any, name: Any, names: list[str]) -> None:
        (error, errors), (status, statuses) = (
            codes_and_texts(table[label].take(rows)) if label in table else (np.zeros(len(rows), int), [""])
            for label in (ERROR, STATUS)
        )
        shape = len(names), len(errors), len(statuses)
        kinds, counts = np.unique(np.ravel_multi_index((name[rows], error, status), shape), return_counts=True)
        for own, of_error, of_status, count in zip(*np.unravel_index(kinds, shape), counts.tolist(), strict=True):
            self._count(names[own], cause_of({ERROR: errors[of_error], STATUS: statuses[of_status]}), count)

    def _count(self, name: str, cause: str, count: int) -> None:
        causes = self.failures[name]
        causes[cause if cause in causes or len(causes) < _MOST_CAUSES else OVERFLOW_NAME] += count

    def add_evicted(self, evicted: Iterable[Evicted]) -> None:
        for each in evicted:
            self.sums[each.name, each.callers] += (each.events, each.total, each.self_time)
            if each.failed:
                self._count(each.name, cause_of(dict(each.labels)), each.events)
