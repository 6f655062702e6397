"""`tk.compare`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from timingkit.analysis.changes import find_changes
from timingkit.analysis.grouping import Grouped, group
from timingkit.analysis.preparing import Prepared, prepare
from timingkit.analysis.results import Operation, source_of
from timingkit.analysis.selection import Selection
from timingkit.analysis.settings import Settings
from timingkit.analysis.traces import Trace
from timingkit.api.results import Comparison, Report, analysis_of
from timingkit.api.sources import Source, events_of, is_source
from timingkit.estimators.checks import DEFAULT_RESAMPLES, Seed, some_durations
from timingkit.events.facts import Facts
from timingkit.events.time_window import Time
from timingkit.model.errors import InputError, share_below_one
from timingkit.model.statistics import canonical, quantile_of
from timingkit.model.words import listing

_Side = Source | Report | Operation | ArrayLike | Sequence[Source] | Sequence[ArrayLike]
_ARRAY_NAME = "values"


def compare(
    before: _Side,
    after: _Side | None = None,
    *,
    baseline: str | None = None,
    statistic: str = "mean",
    margin: float = 0.05,
    warmup: float | str = "auto",
    confidence_level: float = 0.95,
    names: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    last: float | str | None = None,
    since: Time = None,
    until: Time = None,
    assume_steady: bool = False,
    n_resamples: int = DEFAULT_RESAMPLES,
    rng: Seed = None,
) -> Comparison:
    """Say whether `after` is slower than `before` by more than `margin`.

    Each side is an array of durations in time order, a collector, an event table, a path or a report. A list of
    arrays, collectors, tables or paths means repeated runs. `statistic` is "mean", "throughput" or a percentile such
    as "p95". The confidence level holds for all the operations together. The other options are as for `tk.report`.

    The sides may also be two operations of a report. With no `after`, each operation of `before` is set against the
    one named `baseline`, or else the first.
    """
    if any(callable(each) for side in (before, after) for each in _members(side)):
        raise InputError("tk.compare takes timings. To measure and compare functions, use tk.bench(old, new).")
    statistic = canonical(statistic) if isinstance(statistic, str) else statistic
    if not isinstance(statistic, str) or not (statistic in ("mean", "throughput") or quantile_of(statistic)):
        raise InputError(f'statistic is {statistic!r}. Use "mean", "throughput", or a percentile such as "p95".')
    margin = share_below_one(margin, "margin")
    settings = Settings.checked(
        warmup=warmup,
        confidence_level=confidence_level,
        names=names,
        assume_steady=assume_steady,
        n_resamples=n_resamples,
        rng=rng,
        by=by,
        where=where,
        last=last,
        since=since,
        until=until,
    )
    if after is None:
        baseline, old, new = _within(before, baseline, settings)
    elif baseline is not None:
        raise InputError("A baseline is chosen among the operations of one source. Leave it out, or give one side.")
    elif isinstance(before, Operation) != isinstance(after, Operation):
        raise InputError('An operation is compared with another, as in tk.compare(report["old"], report["new"]).')
    else:
        old = _prepared(before, "before", settings)
        new = _prepared(after, "after", settings)
        if isinstance(before, Operation) and isinstance(after, Operation) and before.name != after.name:
            baseline = before.name
    return Comparison(find_changes(old, new, statistic, margin, settings, baseline))


def _members(side: Any) -> Iterable[Any]:
    return side.values() if isinstance(side, dict) else side[:1] if isinstance(side, list | tuple) else [side]


def _within(source: Any, baseline: str | None, settings: Settings) -> tuple[str, Prepared, Prepared]:
    grouped, settings = _grouped(source, "before", settings)
    names = list(dict.fromkeys(trace.name for trace in grouped.traces))
    if len(names) < 2:
        raise InputError(f"There is nothing to compare {listing(names) or 'it'} with. Give two sides.")
    chosen = next(filter(settings.wants, names), names[0]) if baseline is None else baseline
    if chosen not in names:
        raise InputError(f"No operation is named {chosen!r}. The names are {listing(names, 8)}.")
    old = prepare(grouped.only(chosen.__eq__), dataclasses.replace(settings, patterns=None))
    return chosen, old, prepare(grouped.only(chosen.__ne__), settings)


def _prepared(side: Any, what: str, settings: Settings) -> Prepared:
    return prepare(*_grouped(side, what, settings))


def _grouped(side: Any, what: str, settings: Settings) -> tuple[Grouped, Settings]:
    is_list = isinstance(side, list | tuple) and len(side) > 0
    if is_source(side) or (is_list and is_source(side[0])):
        return group(events_of(side), settings.selection), settings
    if settings.selection != Selection():
        raise InputError(
            f"by, where, last, since and until choose among events, and {what} is not events. Give a collector, a "
            "table or a path, or make each report with those options."
        )
    if isinstance(side, Report | Operation):
        # A report keeps its own warm-up unless one is given here, and never gains operations.
        if isinstance(side, Report):
            grouped = analysis_of(side).grouped
            own = analysis_of(side).settings
        else:
            grouped, own = source_of(side)
        warmup = own.warmup if settings.warmup is None else settings.warmup
        wanted = own.wants if isinstance(side, Report) else side.name.__eq__
        return grouped.only(wanted), dataclasses.replace(settings, warmup=warmup, selection=own.selection)
    several = (is_list and hasattr(side[0], "__len__")) or getattr(side, "ndim", 1) == 2
    traces = [Trace.of_values(_ARRAY_NAME, some_durations(each, what)) for each in (side if several else [side])]
    return Grouped(traces, Facts()), settings
