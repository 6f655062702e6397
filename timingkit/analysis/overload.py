"""Which operations were overloaded."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from timingkit.analysis.traces import Trace
from timingkit.analysis.unfinished import starts_and_ages
from timingkit.estimators.queues.backlog import Overload, find_overload, is_climbing


def find(traces: Sequence[Trace]) -> dict[str, Overload]:
    """A run's requests whose durations climb are taken together first, since they may share one server."""
    climbing: dict[str | None, list[Trace]] = {}
    for trace in traces:
        if trace.has_timestamps and is_climbing(trace.start[trace.counted], trace.duration[trace.counted]):
            climbing.setdefault(trace.run, []).append(trace)
    found: dict[str, Overload] = {}
    for run in climbing.values():
        requests = [trace for trace in run if trace.is_request]
        for group in [requests] * (len(requests) > 1) + [[trace] for trace in run]:
            if any(trace.name not in found for trace in group) and (overload := _together(group)):
                found |= {trace.name: overload for trace in group}
    return found


def _together(traces: Sequence[Trace]) -> Overload | None:
    """Where some are samples, all are thinned alike."""
    weight = max(trace.weight for trace in traces)
    thinned = [trace.only(slice(trace.counted_from, None, round(weight / trace.weight))) for trace in traces]
    found = find_overload(
        np.concatenate([trace.start for trace in thinned]),
        np.concatenate([trace.duration for trace in thinned]),
        np.concatenate([trace.failed for trace in thinned]),
        np.concatenate([starts_and_ages(trace)[0][:: round(weight)] for trace in traces]),
        max(trace.stamp_tick for trace in traces),
    )
    return found and found._replace(offered=weight * found.offered, served=weight * found.served)
