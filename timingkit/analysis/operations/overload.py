"""Finds the operations that were overloaded."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from timingkit.analysis.operations.runs import Run
from timingkit.analysis.traces.pooling import pooled
from timingkit.estimators.queues.backlog import Overload, find_overload, is_climbing
from timingkit.estimators.series.censoring import starts_and_ages


def find(runs: Sequence[Run]) -> dict[str, Overload]:
    """A run's requests whose durations climb are taken together first, since they may share one server."""
    climbing: dict[str | None, list[Run]] = {}
    for run in runs:
        if run.whole.has_timestamps and is_climbing(run.counted.start, run.counted.duration):
            climbing.setdefault(run.label, []).append(run)
    found: dict[str, Overload] = {}
    for together in climbing.values():
        requests = [run for run in together if run.whole.is_request]
        groups = [[run] for run in together]
        if len(requests) > 1:
            groups.insert(0, requests)
        for group in groups:
            if any(run.name not in found for run in group) and (overload := _of_group(group)):
                found |= {run.name: overload for run in group}
    return found


def _of_group(runs: Sequence[Run]) -> Overload | None:
    trace = pooled([run.counted for run in runs])
    unfinished = np.concatenate([starts_and_ages(run.counted_unfinished, len(run.whole.start))[0] for run in runs])
    found = find_overload(trace.start, trace.duration, trace.failed, trace.sampled_alike(unfinished), trace.stamp_tick)
    if not found:
        return None
    return found._replace(offered=trace.for_all_events(found.offered), served=trace.for_all_events(found.served))
