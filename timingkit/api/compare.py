"""`tk.compare`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from timingkit.analysis.compare.sides import Compared, find_changes
from timingkit.analysis.operations.grouping import Grouped, group
from timingkit.analysis.operations.preparing import Prepared, prepare
from timingkit.analysis.operations.runs import Run
from timingkit.analysis.operations.selection import Selection
from timingkit.analysis.operations.settings import Settings
from timingkit.analysis.report.summary import Operation, events_of_operation
from timingkit.analysis.traces.trace import Trace
from timingkit.api.results import Comparison, Report, analysis_of
from timingkit.api.sources import Source, events_of, is_source
from timingkit.estimators.checks import DEFAULT_RESAMPLES, Seed, some_durations
from timingkit.events.facts import Facts
from timingkit.events.time_window import Time
from timingkit.model.errors import InputError, share_below_one
from timingkit.model.formatting import listing
from timingkit.model.names import ALL_REQUESTS
from timingkit.model.statistics import statistic_named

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
    compared = statistic_named(statistic)
    if not (compared and compared.is_speed):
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
        old = _side(before, "before", settings)
        new = _side(after, "after", settings)
        if isinstance(before, Operation) and isinstance(after, Operation) and before.name != after.name:
            baseline = before.name
    return Comparison(find_changes(old, new, compared, margin, settings, baseline))


def _members(side: Any) -> Iterable[Any]:
    if isinstance(side, dict):
        return side.values()
    return side[:1] if isinstance(side, list | tuple) else [side]


def _within(source: Any, baseline: str | None, settings: Settings) -> tuple[str, Compared, Compared]:
    """Make the two sides of one source."""
    everything = _side(source, "before", dataclasses.replace(settings, patterns=None))
    names = list(everything.names)
    if len(names) < 2:
        raise InputError(f"There is nothing to compare {listing(names) or 'it'} with. Give two sides.")
    chosen = next(filter(settings.wants, names), names[0]) if baseline is None else baseline
    if chosen not in [*names, ALL_REQUESTS]:
        raise InputError(f"No operation is named {chosen!r}. The names are {listing(names, 8)}.")
    others = settings.chosen_among([name for name in names if name != chosen])
    old = _narrowed(everything.prepared, [chosen], chosen.__eq__)
    new = _narrowed(everything.prepared, others, lambda name: name != chosen and settings.wants(name))
    return chosen, old, new


def _side(side: Any, what: str, settings: Settings) -> Compared:
    is_list = isinstance(side, list | tuple) and len(side) > 0
    if is_source(side) or (is_list and is_source(side[0])):
        return _of_events(group(events_of(side), settings.selection), settings)
    if settings.selection != Selection():
        raise InputError(
            f"by, where, last, since and until choose among events, and {what} is not events. Give a collector, a "
            "table or a path, or make each report with those options."
        )
    if isinstance(side, Report):
        return _of_a_result(
            analysis_of(side).prepared, analysis_of(side).settings, list(side), settings, lambda name: True
        )
    if isinstance(side, Operation):
        _, prepared, own_settings = events_of_operation(side)
        return _of_a_result(prepared, own_settings, [side.name], settings, side.name.__eq__)
    are_several = (is_list and hasattr(side[0], "__len__")) or getattr(side, "ndim", 1) == 2
    arrays = side if are_several else [side]
    runs = [Run.of(Trace.of_values(_ARRAY_NAME, some_durations(each, what))) for each in arrays]
    return _of_events(Grouped(runs, Facts()), settings)


def _of_events(grouped: Grouped, settings: Settings) -> Compared:
    prepared, _ = prepare(grouped, settings)
    return Compared(prepared, settings.chosen_among(grouped.names))


def _of_a_result(
    prepared: Prepared, own: Settings, names: Sequence[str], settings: Settings, is_own: Callable[[str], bool]
) -> Compared:
    """A report keeps its own warm-up unless one is given here, and never gains operations."""
    if settings.warmup is not None:
        prepared = prepared.with_settings(dataclasses.replace(own, warmup=settings.warmup, patterns=None))
    asked = dataclasses.replace(settings, selection=own.selection)
    return _narrowed(prepared, asked.chosen_among(names), lambda name: is_own(name) and asked.wants(name))


def _narrowed(prepared: Prepared, names: Sequence[str], is_wanted: Callable[[str], bool]) -> Compared:
    """`is_wanted` says which operations' findings to keep besides, since one may have findings and no events."""
    members = dict.fromkeys(member for name in names for member in prepared.source.members_of(name))
    narrowed = prepared.only(members)
    source = narrowed.source.only(lambda name: name in members or is_wanted(name))
    return Compared(dataclasses.replace(narrowed, source=source), names)
