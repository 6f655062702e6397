"""`tk.compare`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from timingkit.analysis.changes import find_changes
from timingkit.analysis.preparing import Grouped, Prepared, prepare
from timingkit.analysis.settings import Settings
from timingkit.analysis.traces import Trace
from timingkit.api.results import Comparison, Report, analysis_of
from timingkit.api.sources import Source, events_of, is_source
from timingkit.estimators.checks import DEFAULT_RESAMPLES, Seed, some_durations
from timingkit.model.errors import InputError, non_negative
from timingkit.model.facts import Facts
from timingkit.model.statistics import canonical, quantile_of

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
    assume_steady: bool = False,
    n_resamples: int = DEFAULT_RESAMPLES,
    rng: Seed = None,
) -> Comparison:
    """Say whether `after` is slower than `before` by more than `margin`.

    Each side is an array of durations in time order, a collector, an event table, a path or a report. A list of
    arrays, collectors, tables or paths means repeated runs. `statistic` is "mean", "throughput" or a percentile such
    as "p95". The confidence level holds for all the operations together. `assume_steady` is as for `tk.report`.
    """
    statistic = canonical(statistic) if isinstance(statistic, str) else statistic
    if not isinstance(statistic, str) or not (statistic in ("mean", "throughput") or quantile_of(statistic)):
        raise InputError(f'statistic is {statistic!r}. Use "mean", "throughput", or a percentile such as "p95".')
    if (margin := non_negative(margin, "margin")) >= 1:
        raise InputError(f"margin must be below 1, but is {margin:g}. Write 0.05 for 5%.")
    settings = Settings.checked(
        warmup=warmup,
        confidence_level=confidence_level,
        names=names,
        assume_steady=assume_steady,
        n_resamples=n_resamples,
        rng=rng,
    )
    old, new = _prepared(before, "before", settings), _prepared(after, "after", settings)
    return Comparison(find_changes(old, new, statistic, margin, settings))


def _prepared(side: Any, what: str, settings: Settings) -> Prepared:
    if isinstance(side, Report):
        # A report keeps its own warm-up unless one is given here, and never gains operations.
        grouped, own = analysis_of(side).grouped, analysis_of(side).settings
        warmup = own.warmup if settings.warmup is None else settings.warmup
        return prepare(grouped.only(own.wants), dataclasses.replace(settings, warmup=warmup))
    is_list = isinstance(side, list | tuple) and len(side) > 0
    if is_source(side) or (is_list and is_source(side[0])):
        return prepare(Grouped.of(events_of(side)), settings)
    several = (is_list and hasattr(side[0], "__len__")) or getattr(side, "ndim", 1) == 2
    traces = [Trace.of_values(_ARRAY_NAME, some_durations(each, what)) for each in (side if several else [side])]
    return prepare(Grouped(traces, Facts()), settings)
