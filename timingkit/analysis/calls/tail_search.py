"""Chooses the operations that get a tail, and goes through the events once more for them all."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from timingkit.analysis.calls.events import Calls, in_whole_families
from timingkit.analysis.calls.sampling import Sample, SamplingPlan
from timingkit.analysis.calls.tail import Tail, tail_of
from timingkit.analysis.calls.waiting import waits_in
from timingkit.analysis.links import Rows
from timingkit.analysis.operations.grouping import Grouped
from timingkit.analysis.operations.timings import Timings
from timingkit.events.table import runs_of
from timingkit.model import thresholds
from timingkit.model.names import path_of

# These bound the time and the memory, by judgement.
_MOST_OPERATIONS = 30
_MOST_CALLS_OF_A_GROUP = 4000
_FEWEST_CALLS_OF_A_GROUP = 200
_NESTED_CALLS_OF_A_GROUP = 100_000


def tails_of(grouped: Grouped, timings: Mapping[str, Timings], confidence_level: float) -> dict[str, Tail]:
    if not (grouped.tables and (samples := _samples(grouped, timings))):
        return {}
    for table, carried in in_whole_families(grouped.tables(), samples):
        calls = Calls(table, grouped.facts.pauses)
        waits = waits_in(calls) if calls.links else None
        for code, name in enumerate(calls.names):
            if sample := samples.get(name):
                rows = carried + np.flatnonzero(calls.name[carried:] == code)
                sample.add(calls, _steady_among(calls, rows, sample.plan), waits)
    tails = {name: tail_of(sample, confidence_level) for name, sample in samples.items()}
    return {name: tail for name, tail in tails.items() if tail}


def _samples(grouped: Grouped, timings: Mapping[str, Timings]) -> dict[str, Sample]:
    """Requests come first, and then what took the most time. A recursive operation's calls overlap, so it has none."""
    nested_calls = Counter[str]()
    recursive = set()
    summed = grouped.facts.summed
    kept_until: dict[str, float] = {}
    seconds = Counter[str]()
    for (name, callers), (count, total, _) in grouped.totals.sums.items():
        path = path_of(callers)
        nested_calls.update(dict.fromkeys(path, count))
        seconds[name] += total
        if name in path:
            recursive.add(name)
        if name in summed:
            last_kept = max(run.whole.start.max(initial=-math.inf) for run in grouped.runs if run.name == name)
            kept_until |= {each: min(last_kept, kept_until.get(each, math.inf)) for each in path}
    candidates = {name for name, each in timings.items() if len(each.durations) >= thresholds.FEWEST_FOR_A_TAIL}
    ranked = sorted(
        candidates - recursive - summed,
        key=lambda name: (not timings[name].is_request, -seconds[name], name),
    )
    plans = {name: _plan(timings[name], nested_calls[name]) for name in ranked[:_MOST_OPERATIONS]}
    return {
        name: Sample(name, _while_all_was_kept(plan, timings[name], kept_until.get(name), summed))
        for name, plan in plans.items()
        if plan
    }


def _while_all_was_kept(
    plan: SamplingPlan, timings: Timings, until: float | None, summed: Set[str | None]
) -> SamplingPlan:
    """From some moment on, a tiny callee was only summed. The calls before that show more, if they are enough."""
    if until is None:
        return plan
    steady = [run.steady for run in timings.runs]
    if (
        sum(int(((each.start < until) & (each.duration >= plan.threshold)).sum()) for each in steady)
        < thresholds.FEWEST_SLOW
    ):
        return plan._replace(partly_kept=frozenset(summed))
    ends = (each.start[each.end < until].max(initial=-math.inf) for each in steady)
    latest = float(max(ends))
    return plan._replace(steady={run: (first, min(last, latest)) for run, (first, last) in plan.steady.items()})


def _plan(timings: Timings, nested_calls: float) -> SamplingPlan | None:
    """There is none if the slowest calls are no slower than the typical ones, as on a coarse clock."""
    count = len(timings.durations)
    ordered = timings.sorted_sample
    share = max(thresholds.SLOWEST_SHARE, thresholds.FEWEST_SLOW / count)
    threshold = float(ordered[-max(round(share * len(ordered)), 1)])
    low, high = ordered[[len(ordered) // 4, 3 * len(ordered) // 4]].tolist()
    if threshold <= high:
        return None
    share = 1 - int(np.searchsorted(ordered, threshold)) / len(ordered)  # Ties make it larger.
    affordable = _NESTED_CALLS_OF_A_GROUP * timings.count / max(nested_calls, 1)
    most = min(max(affordable, _FEWEST_CALLS_OF_A_GROUP), _MOST_CALLS_OF_A_GROUP)
    steady = {}
    for run in (each for each in timings.runs if each.steady.count):
        is_cut = run.steady is not run.whole and run.whole.has_timestamps
        ends = (run.steady.start.min(), run.steady.start.max()) if is_cut else (-math.inf, math.inf)
        steady[run.label] = float(ends[0]), float(ends[1])
    return SamplingPlan(threshold, (low, high), share, steady, rates=(most / (share * count), most / count))


def _steady_among(calls: Calls, rows: Rows, plan: SamplingPlan) -> Rows:
    run: Any = 0
    labels: list[str | None] = [None]
    if "run" in calls.table:
        run, labels = runs_of(calls.table["run"].take(rows))
    first, last = np.array([plan.steady.get(label, (math.inf, -math.inf)) for label in labels]).reshape(-1, 2).T
    start = calls.start[rows]
    is_outside = (start < first[run]) | (start > last[run]) | np.isnan(calls.duration[rows])
    return np.asarray(rows[~is_outside])
