"""When the failures began, by operation, cause and run, in memory that does not grow with the run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from timingkit.analysis.timings import Timings
from timingkit.estimators.checks import Floats
from timingkit.model.names import OVERFLOW_NAME

_KEPT = 1024  # each then stands for a thousandth of its kind, which is too little to see in a chart
_BINS = 40
_MOST_CAUSES = 5


class Kind(NamedTuple):
    name: str
    cause: str
    run: str | None


class Failures(NamedTuple):
    """How many of each cause began between each two `edges`. Unless all have times, each cause has one count."""

    edges: Floats | None
    counts: dict[str, Floats]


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

    def over_time(self, operations: Sequence[Timings]) -> Failures | None:
        """Each run is timed from its own start. The rarer causes go together."""
        if not (totals := sum((Counter(each.causes) for each in operations), Counter[str]())):
            return None
        named = [cause for cause, _ in totals.most_common(_MOST_CAUSES - (len(totals) > _MOST_CAUSES))]
        shown = {cause: cause if cause in named else OVERFLOW_NAME for cause, _ in totals.most_common()}
        traces = [trace for each in operations for trace in each.traces if len(trace.start) and trace.has_timestamps]
        began = {trace.run: trace.run_began for trace in traces}
        names = {each.name for each in operations}
        length = max((float(each.start.max()) - each.run_began for each in traces), default=0.0)
        first = min((float(each.start.min()) - each.run_began for each in traces), default=0.0)
        own = {kind: each for kind, each in self.items() if kind.name in names and kind.run in began}
        is_timed = length > first and round(sum(weights.sum() for _, weights in own.values())) == totals.total()
        counts = {cause: np.zeros(_BINS if is_timed else 1) for cause in shown.values()}
        if not is_timed:
            for cause, count in totals.items():
                counts[shown[cause]] += count
            return Failures(None, counts)
        edges = np.linspace(first, length, _BINS + 1)
        for kind, (times, weights) in own.items():
            seconds = (times - began[kind.run]).clip(first, length)
            counts[shown[kind.cause]] += np.histogram(seconds, edges, weights=weights)[0]
        return Failures(edges, counts)
