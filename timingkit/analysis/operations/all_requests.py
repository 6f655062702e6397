"""All requests together are an operation like any other. This makes its runs from those of each kind."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from timingkit.analysis.operations.runs import Run
from timingkit.analysis.operations.timings import Counts, Timings
from timingkit.analysis.traces.pooling import pooled
from timingkit.analysis.traces.trace import Trace
from timingkit.model import thresholds
from timingkit.model.names import ALL_REQUESTS


def with_a_common_start(runs: Sequence[Run]) -> list[Run]:
    """Leave out of the mix what came before the common kinds were all past their warm-ups, when it was not typical."""
    starts = {label: _common_start(together) for label, together in _by_label(runs).items()}
    return [
        run
        if starts[run.label] == -math.inf
        else dataclasses.replace(run, in_the_mix=run.steady.between(starts[run.label], math.inf))
        for run in runs
    ]


def _by_label(runs: Iterable[Run]) -> dict[str | None, list[Run]]:
    by_label = defaultdict[str | None, list[Run]](list)
    for run in runs:
        by_label[run.label].append(run)
    return by_label


def _common_start(runs: Sequence[Run]) -> float:
    """If some kind ran mostly before that time, there is no one mix, and nothing more is cut."""
    runs = [run for run in runs if run.whole.count and run.whole.has_timestamps and not run.is_warmup_set]
    commonest = max((run.whole.count for run in runs), default=0)
    common = [run for run in runs if run.whole.count >= thresholds.COMMON_REQUEST * commonest]
    warmup = max((run.warmup_seconds for run in common), default=0.0)
    if not warmup:
        return -math.inf
    first = min(float(run.whole.start.min()) for run in runs)
    last = max(float(run.whole.start.max()) for run in runs)
    most_lost = max(2 * warmup / (last - first), thresholds.MOST_LOST_TO_ANOTHERS_WARMUP)
    shares_lost = [float((run.steady.start < first + warmup).mean()) for run in runs if run.steady.count]
    return -math.inf if any(share > most_lost or share == 1 for share in shares_lost) else first + warmup


def together(kinds: Sequence[Timings]) -> Timings:
    """What a kind's own figures leave out is left out here too."""
    runs = [run for kind in kinds for run in kind.runs]
    by_label = _by_label(run for run in runs if run.whole.count or run.untimed)
    # A kind that has only unfinished requests does not know its run, so those go with the last.
    *_, last = by_label.values() or [by_label[None]]
    last += [run for run in runs if not (run.whole.count or run.untimed)]
    return Timings(
        [_pooled_run(each, ALL_REQUESTS) for each in by_label.values()],
        evicted=Counts(sum(kind.evicted.events for kind in kinds), sum(kind.evicted.failures for kind in kinds)),
        overload=next((kind.overload for kind in kinds if kind.overload), None),
        known_causes=sum((Counter(kind.known_causes) for kind in kinds), Counter[str]()),
        window=kinds[0].window,
        is_windowed=kinds[0].is_windowed,
    )


def as_one_run(parts: Sequence[Timings]) -> Timings:
    """Pool one operation's events from several steps of a test."""
    return Timings([_pooled_run([run for part in parts for run in part.runs], parts[0].name)])


def _pooled_run(runs: Sequence[Run], name: str) -> Run:
    whole = pooled([run.whole for run in runs], name)
    steady = stretch = whole
    if any(run.in_the_mix is not run.whole for run in runs):
        steady = pooled([run.in_the_mix for run in runs], name)
        stretch = _stretch(whole, steady, runs)
    untimed = [run.untimed for run in runs if run.untimed]
    return Run(
        whole=whole,
        steady=steady,
        stretch=stretch,
        in_the_mix=steady,
        untimed=_pooled_run(untimed, name) if untimed else None,
        unfinished=tuple(request for run in runs for request in run.unfinished),
        has_warmup=any(run.has_warmup for run in runs),
        counted_since=max(run.counted_since for run in runs),
    )


def _stretch(whole: Trace, steady: Trace, runs: Sequence[Run]) -> Trace:
    """The throughput needs every event of one stretch of time, though a rare kind's warm-up may lie within it."""
    if not (steady.count and whole.has_timestamps):
        return steady
    parts = [run.in_the_mix for run in runs if run.in_the_mix.count]
    begin = min(part.start_at(0) for part in parts)
    last = max(float(part.start.max()) for part in parts)
    return whole.between(begin, np.nextafter(last, math.inf))
