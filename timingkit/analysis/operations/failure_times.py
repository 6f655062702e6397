"""When the failures began, by operation, cause and run, in memory that does not grow with the run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from timingkit.analysis.operations.timings import Timings
from timingkit.estimators.checks import Floats
from timingkit.model.names import OVERFLOW_NAME

_KEPT = 1024  # Each then stands for a thousandth of its kind, which is too little to see in a chart.
_BINS = 40
_MOST_CAUSES = 5


class FailureKind(NamedTuple):
    name: str
    cause: str
    run: str | None


class Failures(NamedTuple):
    """This counts each cause between each two `edges`. Unless all the failures have times, a cause has one count."""

    edges: Floats | None
    counts: dict[str, Floats]


class FailureTimes(dict[FailureKind, tuple[Floats, Floats]]):
    """For each kind, this has some times, and how many failures each of those stands for."""

    def add(self, kind: FailureKind, new_times: Floats) -> None:
        earlier_times, earlier_counts = self.get(kind, (np.empty(0), np.empty(0)))
        times = np.append(earlier_times, new_times)
        counts = np.append(earlier_counts, np.ones(len(new_times)))
        if len(times) > 2 * _KEPT:
            order = np.argsort(times)
            running = np.cumsum(counts[order])
            share = running[-1] / _KEPT
            times = times[order][np.searchsorted(running, (np.arange(_KEPT) + 0.5) * share)]
            counts = np.full(_KEPT, share)
        self[kind] = times, counts

    def over_time(self, operations: Sequence[Timings]) -> Failures | None:
        """Each run is timed from its own start."""
        totals = sum((Counter(each.causes) for each in operations), Counter[str]())
        if not totals:
            return None
        shown_as = _with_rare_causes_together(totals)
        traces = [run.whole for each in operations for run in each.runs if run.whole.count and run.whole.has_timestamps]
        began = {trace.run: trace.run_began for trace in traces}
        first = min((float(each.start.min()) - each.run_began for each in traces), default=0.0)
        last = max((float(each.start.max()) - each.run_began for each in traces), default=0.0)
        names = {each.name for each in operations}
        own = {kind: each for kind, each in self.items() if kind.name in names and kind.run in began}
        with_times = round(sum(counts.sum() for _, counts in own.values()))
        if last <= first or with_times != totals.total():
            counts = {cause: np.zeros(1) for cause in shown_as.values()}
            for cause, count in totals.items():
                counts[shown_as[cause]] += count
            return Failures(None, counts)
        edges = np.linspace(first, last, _BINS + 1)
        counts = {cause: np.zeros(_BINS) for cause in shown_as.values()}
        for kind, (times, each_stands_for) in own.items():
            seconds = (times - began[kind.run]).clip(first, last)
            counts[shown_as[kind.cause]] += np.histogram(seconds, edges, weights=each_stands_for)[0]
        return Failures(edges, counts)


def _with_rare_causes_together(totals: Counter[str]) -> dict[str, str]:
    room = _MOST_CAUSES if len(totals) <= _MOST_CAUSES else _MOST_CAUSES - 1
    return {cause: cause if rank < room else OVERFLOW_NAME for rank, (cause, _) in enumerate(totals.most_common())}
