"""Makes one trace, or one sorted series, of the events of several traces."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from timingkit.analysis.traces.long_trace import LongTrace, digest_of
from timingkit.analysis.traces.trace import Trace, concatenated
from timingkit.estimators.checks import Floats, evenly_spread
from timingkit.estimators.sketches.digest import Digest, Pilot
from timingkit.estimators.sketches.histogram import Histogram, Ranks
from timingkit.estimators.sketches.values import Ordered


def pooled(traces: Sequence[Trace], name: str | None = None) -> Trace:
    """The traces are of one run. Counts, means and ranks are those of all their events, however long they are."""
    name = name or traces[0].name
    skipped = sum(each.skipped for each in traces)
    traces = [each for each in traces if each.count] or traces[:1]
    if len(traces) == 1:
        return dataclasses.replace(traces[0], name=name, skipped=skipped)
    sample = concatenated(_thinned_alike(traces))
    # Without timestamps, the stand-in starts still give the order of the rows.
    sample = sample.in_time_order() if sample.has_timestamps else sample.only(np.argsort(sample.start, kind="stable"))
    sample = dataclasses.replace(sample, name=name, skipped=skipped)
    long = [each for each in traces if isinstance(each, LongTrace)]
    if not long:
        return sample
    pilot = long[0].digest.pilot.without_thresholds()
    return LongTrace.of(sample, functools.reduce(Digest.plus, [_digest(each, pilot) for each in traces]))


def _digest(trace: Trace, pilot: Pilot) -> Digest:
    return trace.digest.recentred(pilot) if isinstance(trace, LongTrace) else digest_of(trace, pilot)


def _thinned_alike(traces: Sequence[Trace]) -> list[Trace]:
    """Each begins at another place, or a rare kind would always have its first event chosen."""
    weight = max(each.weight for each in traces)
    thinned = []
    for trace, offset in zip(traces, evenly_spread(len(traces)), strict=True):
        step = weight / trace.weight
        rows = slice(None) if step == 1 else np.arange(offset * step, len(trace.start), step).astype(int)
        thinned.append(trace.only(rows))
    return thinned


def in_order_of_duration(traces: Sequence[Trace], sorted_sample: Floats, tick: float) -> Ordered:
    """`sorted_sample` has the durations in the traces' arrays, which are all of them unless a trace is long."""
    if not any(isinstance(each, LongTrace) for each in traces):
        return sorted_sample
    traces = [each for each in traces if each.count]
    histograms = [
        each.digest.histogram if isinstance(each, LongTrace) else Histogram.of(each.duration) for each in traces
    ]
    return Ranks(
        functools.reduce(Histogram.plus, histograms),
        lowest=min(float(each.durations.min()) for each in traces),
        highest=max(float(each.durations.max()) for each in traces),
        tick=tick,
    )
