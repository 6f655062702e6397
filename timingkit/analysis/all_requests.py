"""The figures of all the requests together."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from timingkit.analysis import diagnosis
from timingkit.analysis.estimating import Estimates
from timingkit.analysis.results import Row, Tally
from timingkit.analysis.summarising import Analysis
from timingkit.analysis.timings import Timings
from timingkit.analysis.traces import Trace, joined
from timingkit.estimators.checks import Floats, evenly_spread
from timingkit.model.estimate import Estimate, rescaled
from timingkit.model.statistics import STATISTICS, USUAL_PERCENTILES

NAME = "all requests"
# By judgement.
_COMMON = 0.2  # of the commonest kind's count
_MOST_LOST = 0.5
_SUMS = ("count", "failed", "total", "self_time", "share")


class Pooled(NamedTuple):
    """`rates` has every event and `durations` the steady ones, or an even sample in which each stands for `weight`."""

    row: Row
    parts: Sequence[Estimates]
    durations: Estimates
    rates: Estimates
    weight: float


def pooled(analysis: Analysis) -> Pooled | None:
    """None unless there are several kinds of request. What a kind's own row leaves out is left out here too."""
    summary = analysis.summary
    settings = analysis.settings
    names = [name for name, tally in summary.tallies.items() if tally.are_requests]
    if len(names) < 2:
        return None
    parts = [analysis.estimates[name] for name in names]
    operations = [summary.operations[name] for name in names]
    by_run: dict[str | None, list[Trace]] = {}
    for trace in (trace for part in parts for trace in part.timings.traces if len(trace.start)):
        by_run.setdefault(trace.run, []).append(trace)
    if not by_run:
        return None
    weight = max(trace.weight for traces in by_run.values() for trace in traces)
    overload = next(filter(None, (part.timings.overload for part in parts)), None)
    runs = [(traces, _settled(traces)) for traces in by_run.values()]
    wholes = [_whole(traces, settled, weight) for traces, settled in runs]
    counted, failed = np.sum([part.timings.counted for part in parts], axis=0).tolist()
    held = [trace.counted_outcomes for trace in wholes]
    unheld = counted - sum(map(len, held)), failed - sum(int(each.sum()) for each in held)
    timings = Timings(wholes, unheld, overload, window=parts[0].timings.window)
    rates = Estimates(timings, parts[0].options, waiting_share=parts[0].waiting_share)
    steady = [_steady(traces, settled, weight) for traces, settled in runs]
    durations = Estimates(Timings(steady, overload=overload), parts[0].options)

    estimate = functools.partial(_estimate, parts, durations, rates, weight)
    fields: dict[str, Any] = {field: sum(getattr(each, field) for each in operations) for field in _SUMS}
    fields |= {statistic: estimate(statistic) for statistic in STATISTICS}
    fields |= dict.fromkeys(("station", "total_interval", "server_time", "outside_time"))
    operation = dataclasses.replace(
        operations[0],
        name=NAME,
        **fields,
        other_percentiles={name: estimate(name) for name in operations[0].other_percentiles},
        warmup=max(each.warmup for each in operations),
        tick=durations.timings.tick,
        labels={},
        max=float(np.fmax.reduce([each.max for each in operations])),
        failures=dict(sum((Counter(each.failures) for each in operations), Counter[str]()).most_common()),
        _estimate=estimate,
        _source=(analysis.grouped.only(names.__contains__), settings),
    )
    known_failed = operation.failed if rates.timings.has_outcomes else None
    shown = ("mean", *USUAL_PERCENTILES, *settings.percentiles)
    needs = {
        key: each for key, each in diagnosis.needs(rates, STATISTICS, settings.tolerance).items() if key not in shown
    }
    needs |= diagnosis.needs(durations, shown, settings.tolerance)
    is_sound = all(map(diagnosis.wants_more_data, parts))
    tally = Tally(operation.count, known_failed, len(wholes), are_requests=True, needs=needs if is_sound else {})
    return Pooled(Row(operation, tally), parts, durations, rates, weight)


def _estimate(
    parts: Sequence[Estimates], durations: Estimates, rates: Estimates, weight: float, statistic: str
) -> Estimate:
    if statistic in ("throughput", "error_rate"):
        return rescaled(rates[statistic], weight if statistic == "throughput" else 1)
    figure = _exact(durations["mean"], parts) if statistic == "mean" and weight > 1 else durations[statistic]
    unbounded = [part for part in parts if part.timings.overload or part.hung]
    if unbounded and math.isfinite(figure.high):
        return dataclasses.replace(figure, high=math.inf, reliable=False, notes=unbounded[0]["mean"].notes)
    return figure


def _settled(traces: Sequence[Trace]) -> float:
    """When the common kinds were all past their warm-ups. Before that, the mix of kinds would be wrong.

    If some kind ran mostly before then, there is no one mix, and nothing more is cut.
    """
    sizes = [len(each.start) * each.weight for each in traces]
    common = [each for each, size in zip(traces, sizes, strict=True) if size >= _COMMON * max(sizes)]
    first = min(float(each.start.min()) for each in traces)
    last = max(float(each.start.max()) for each in traces)
    warmup = max((each.warmup_seconds for each in common if each.has_timestamps), default=0.0)
    usual = warmup / (last - first) if warmup else 0.0
    lost = (float((each.start[each.steady] < first + warmup).mean()) for each in traces if len(each.start[each.steady]))
    return first if any(share > max(2 * usual, _MOST_LOST) or share == 1 for share in lost) else first + warmup


def _steady(traces: Sequence[Trace], settled: float, weight: float) -> Trace:
    pieces = [each.only(each.steady).as_arrays() for each in traces]
    return _joined([each.only(each.start >= settled) for each in pieces], traces, weight)


def _whole(traces: Sequence[Trace], settled: float, weight: float) -> Trace:
    """Its steady part is the stretch that the throughput is taken from, which has to be the same for every kind."""
    whole = _joined(traces, traces, weight)
    kept = [each.start[each.steady] for each in traces if len(each.start[each.steady])]
    if not (kept and whole.has_timestamps and len(whole.start)):
        return whole.only(slice(None) if kept else slice(0))
    begin = max(min(each.min() for each in kept), settled)
    last = max(each.max() for each in kept)
    inside = whole.within(min(begin, last), np.nextafter(last, math.inf))
    since = max(each.counted_since for each in traces)
    return dataclasses.replace(inside, counted_from=whole.within(since, math.inf).steady.start, counted_since=since)


def _joined(pieces: Sequence[Trace], of: Sequence[Trace], weight: float) -> Trace:
    """Thinned alike. Each begins at another place, or a rare kind would always have its first event chosen."""
    thinned = []
    for piece, trace, offset in zip(pieces, of, evenly_spread(len(of)), strict=True):
        step = weight / trace.weight
        rows = slice(None) if step == 1 else np.arange(offset * step, len(piece.start), step).astype(int)
        thinned.append(dataclasses.replace(piece.as_arrays(), details=_delays(piece)).only(rows))
    unfinished = tuple(each for trace in of for each in trace.unfinished) if weight == 1 else ()
    return dataclasses.replace(joined(thinned).in_time_order(), name=NAME, unfinished=unfinished)


def _delays(trace: Trace) -> dict[str, Floats]:
    """The one detail that bears on the figures: it shows that the pace was planned."""
    return {name: values for name, values in trace.details.items() if name == "start_delay"}


def _exact(mean: Estimate, parts: Sequence[Estimates]) -> Estimate:
    """A sample can miss a rare, long request, but the kinds' own sums cannot."""
    values = [part.timings.duration for part in parts if len(part.timings.duration)]
    if not mean.value > 0:
        return mean
    return rescaled(mean, sum(len(each) * float(each.mean()) for each in values) / sum(map(len, values)) / mean.value)
