"""When the failures began, by operation, cause and run, in memory that does not grow with the run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from timingkit.estimators.checks import Floats

_KEPT = 1024  # each then stands for a thousandth of its kind, which is too little to see in a chart


class Kind(NamedTuple):
    name: str
    cause: str
    run: str | None


class FailureTimes(dict[Kind, tuple[Floats, Floats]]):
    """Some times, and how many failures each stands for."""

    def add(self, kind: Kind, times: Floats) -> None:
        earlier, weights = self.get(kind, (times[:0], times[:0]))
        times, weights = np.append(earlier, times), np.append(weights, np.ones(len(times)))
        if len(times) > 2 * _KEPT:
            order = np.argsort(times)
            running = np.cumsum(weights[order])
            share = running[-1] / _KEPT
            times = times[order][np.searchsorted(running, (np.arange(_KEPT) + 0.5) * share)]
            weights = np.full(_KEPT, share)
        self[kind] = times, weights
