"""From two sets of runs to a comparison."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from timingkit._errors import InputError, non_negative
from timingkit._finding import Finding, by_importance
from timingkit._words import about, duration, listing, percent
from timingkit.estimators import comparison as ratios
from timingkit.estimators.checks import DEFAULT_RESAMPLES, Options, Seed, some_durations
from timingkit.estimators.estimate import Estimate
from timingkit.events.provenance import Provenance
from timingkit.reporting.comparison import Change, Comparison
from timingkit.reporting.report import Report
from timingkit.reporting.sources import Prepared, Source, is_source, prepare, table_of, warmup_seconds
from timingkit.reporting.timings import Run, Timings, quantile_of

_Side = Source | Report | ArrayLike | Sequence[Source] | Sequence[ArrayLike]
_ARRAY_NAME = "values"


def compare(
    before: _Side,
    after: _Side,
    *,
    statistic: str = "mean",
    margin: float = 0.05,
    warmup: float | str = "auto",
    confidence_level: float = 0.95,
    names: str | Sequence[str] | None = None,
    n_resamples: int = DEFAULT_RESAMPLES,
    rng: Seed = None,
) -> Comparison:
    """Say whether `after` is slower than `before` by more than `margin`.

    Each side is an array of durations in time order, a collector, an event table, a path or a report. A list of
    arrays, collectors, tables or paths means repeated runs. `statistic` is "mean", "throughput" or a percentile such
    as "p95". The confidence level holds for all the operations together.
    """
    if not isinstance(statistic, str) or not (statistic in ("mean", "throughput") or quantile_of(statistic)):
        raise InputError(f'statistic is {statistic!r}. Use "mean", "throughput", or a percentile such as "p95".')
    if (margin := non_negative(margin, "margin")) >= 1:
        raise InputError(f"margin must be below 1, but is {margin:g}. Write 0.05 for 5%.")
    options, seconds = Options(confidence_level, n_resamples, rng), warmup_seconds(warmup)
    old, new = (_prepared(side, what, seconds, names) for side, what in ((before, "before"), (after, "after")))
    if statistic == "throughput" and not (old.provenance.timestamps and new.provenance.timestamps):
        raise InputError("Throughput needs timestamps, and one side has none. Compare the mean instead.")
    old_timings, new_timings = old.timings, new.timings
    shared = [name for name in old_timings if name in new_timings]
    # Bonferroni: each interval gives up its share of the allowed error.
    each = dataclasses.replace(options, confidence_level=1 - (1 - options.confidence_level) / max(len(shared), 1))
    found = [
        dataclasses.replace(finding, message=f"{side}: {finding.message}")
        for side, prepared in (("Before", old), ("After", new))
        for finding in prepared.findings
        if finding.severity != "note" and finding.code != "several_runs"
    ]
    changes = {
        name: _change(name, old_timings[name], new_timings[name], statistic, margin, each, found) for name in shared
    }
    added = tuple(name for name in new_timings if name not in changes)
    removed = tuple(name for name in old_timings if name not in changes)
    for code, side, only in (("added", "after", added), ("removed", "before", removed)):
        if only:
            message = f"Measured only {side}, and so not compared: {listing(only, 12)}."
            step = "If these were renamed, use the same names on both sides."
            found.append(Finding(f"{code}_operations", "warning", message, step))
    if any(len(old_timings[name].runs) == len(new_timings[name].runs) == 1 for name in shared):
        message = "With one run on each side, run-to-run noise is not covered, and it is often the larger part."
        found.append(Finding("single_runs", "warning", message, "Give five or so runs on each side."))
    if quantile_of(statistic) and (
        averaged := [n for n in shared if n in old.provenance.averaged + new.provenance.averaged]
    ):
        message = f"The values of {listing(averaged)} are averages over many calls, so this percentile is not per call."
        found.append(Finding("averaged_values", "warning", message, "Compare the mean instead."))
    sides = old.provenance, new.provenance
    return Comparison(changes, by_importance(found), options.confidence_level, statistic, margin, added, removed, sides)


def _prepared(side: Any, what: str, warmup: float | None, names: str | Sequence[str] | None) -> Prepared:
    if isinstance(side, Report):
        timings = {name: operation._timings for name, operation in side.items()}
        return Prepared(timings, side._provenance, None, None, [*side._provenance.findings])
    is_list = isinstance(side, list | tuple) and len(side) > 0
    if is_source(side) or (is_list and is_source(side[0])):
        return prepare(table_of(side), warmup, names, 0.95)
    several = (is_list and hasattr(side[0], "__len__")) or getattr(side, "ndim", 1) == 2
    provenance, runs = Provenance(timestamps=False, failures_known=False), []
    for values in (some_durations(each, what) for each in (side if several else [side])):
        run = Run(
            np.cumsum(values) - values, values, np.zeros(len(values), bool), {}, 0.0, False, slice(0, len(values))
        )
        runs.append(run.without_warmup() if warmup is None else run.after(warmup))
    return Prepared({_ARRAY_NAME: Timings(runs, provenance)}, provenance, None, None, [])


def _change(
    name: str, old: Timings, new: Timings, statistic: str, margin: float, options: Options, found: list[Finding]
) -> Change:
    before, after = old.estimate(statistic, options), new.estimate(statistic, options)
    old_runs, new_runs = old.per_run(statistic), new.per_run(statistic)
    by_run = len(old_runs) + len(new_runs) > 2 and bool(old_runs and new_runs)
    if by_run:
        blur = max(old.tick, new.tick) if quantile_of(statistic) else 0.0
        ratio = ratios.ratio_of_runs(old_runs, new_runs, options, blur)
    else:
        ratio = ratios.ratio_of_estimates(before, after)
    verdict = ratios.verdict(ratio, margin, higher_is_better=statistic == "throughput")
    errors = old.estimate("error_rate", options), new.estimate("error_rate", options)
    more_errors, fewer_errors = _exceeds(errors[1], errors[0]), _exceeds(errors[0], errors[1])
    rates = f"from {percent(errors[0].value)} to {percent(errors[1].value)}"
    if more_errors:
        message = f"The error rate rose {rates}, so the durations do not compare: failing fast is not getting faster."
        found.append(Finding("more_errors", "problem", message, "Fix the errors, and measure again.", name))
        verdict = "slower" if verdict == "slower" else "inconclusive"
    elif fewer_errors:
        message = f"The error rate fell {rates}, and failures are part of the durations."
        found.append(Finding("fewer_errors", "note", message, "Allow for that when reading the change.", name))
    if verdict == "inconclusive" and not more_errors:
        found.append(_inconclusive(name, ratio, margin, new, by_run))
    elif not ratio.reliable and ratio.notes:
        step = "The interval was widened to allow for that. Measure longer to confirm."
        found.append(Finding("thin_data", "note", " ".join(ratio.notes), step, name))
    return Change(name, before, after, ratio, verdict, errors[0], errors[1], more_errors)


def _exceeds(higher: Estimate, lower: Estimate) -> bool:
    return higher.value - lower.value > math.hypot(higher.value - higher.low, lower.high - lower.value)


def _inconclusive(name: str, ratio: Estimate, margin: float, timings: Timings, by_run: bool) -> Finding:
    times = ratios.times_more_needed(ratio, margin) if math.isfinite(ratio.value) else 4.0
    message = (
        " ".join(ratio.notes)
        if not ratio.reliable
        else f"The interval reaches across the margin of ±{percent(margin)}."
    )
    seconds = times * len(timings.duration) * timings.seconds_per_event
    if timings.drift and not by_run:
        step = "Find out why the durations changed during the run, or compare several runs on each side."
    elif times > 1000:
        step = "The change lies almost on the margin, so more data will hardly settle it. Choose another margin."
    elif by_run:
        step = f"About {about(max(times * ratio.n, ratio.n + 1, 3))} runs on each side should settle it."
    else:
        length = f" (about {duration(seconds, 2)})" if seconds >= 1 else ""
        step = f"About {about(times * max(ratio.n, 2))} events on each side{length} should settle it."
    return Finding("inconclusive", "note", message, step, name)
