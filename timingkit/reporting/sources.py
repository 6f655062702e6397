"""Turns whatever a caller passes into each operation's timings, with warm-up and ramps left out."""

from __future__ import annotations

import contextlib
import fnmatch
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from timingkit import law
from timingkit._errors import InputError, non_negative
from timingkit._finding import Finding
from timingkit._words import duration, listing, parse_duration
from timingkit.events.provenance import Provenance
from timingkit.events.table import as_runs, checked
from timingkit.recording.collector import Collector, default_collector
from timingkit.reporting.timings import Run, Timings, split

Source: TypeAlias = Collector | pd.DataFrame | str | os.PathLike[str]
_FEWEST_REQUESTS_PER_USER = 5
_NOTABLE_RAMP = 0.05


@dataclass(frozen=True)
class Prepared:
    timings: dict[str, Timings]
    provenance: Provenance
    law: law.LawCheck | None
    users_events: pd.DataFrame | None
    """The events that the law was checked on."""
    findings: list[Finding]


def table_of(source: Any) -> pd.DataFrame:
    if isinstance(source, list | tuple) and source and all(is_source(each) for each in source):
        return as_runs([table_of(each) for each in source])
    source = default_collector() if source is None else source
    if isinstance(source, Collector):
        return checked(source.events())
    if isinstance(source, str | os.PathLike):
        from timingkit.readers import read

        return checked(read(source))
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"Expected a collector, an event table or a path, but got {type(source).__name__}. "
            "For plain durations, use tk.mean_ci and tk.quantile_ci."
        )
    return checked(source)


def is_source(value: Any) -> bool:
    return isinstance(value, Collector | pd.DataFrame | str | os.PathLike)


def warmup_seconds(warmup: Any) -> float | None:
    """None for "auto"."""
    if not isinstance(warmup, str):
        return non_negative(warmup, 'warmup (seconds, or "auto")')
    try:
        return None if warmup == "auto" else parse_duration(warmup)
    except InputError:
        raise InputError(f'warmup is {warmup!r}. Give "auto", 0, or a duration with its unit, such as 30s.') from None


def prepare(table: pd.DataFrame, warmup: float | None, names: str | Sequence[str] | None, level: float) -> Prepared:
    provenance = Provenance.of(table)
    parts = _matching(list(split(table, provenance)), names)
    findings = list(provenance.findings)
    events = _closed_loop_events(table, provenance)
    checked_law = None if events is None else _law_or_none(events, level)
    single_run = len({label for _, _, label in parts}) == 1
    plateau = _plateau(checked_law, events, findings) if warmup is None and single_run else None
    began = _run_starts(table) if warmup else {}
    runs: dict[str, list[Run]] = {}
    for name, run, label in parts:
        if warmup is None:
            inside = run.within(*plateau) if plateau and run.is_request else run
            run = (inside if inside.steady.stop > inside.steady.start else run).without_warmup()
        elif warmup:
            run = run.after(began[label if pd.notna(label) else None] + warmup)
        runs.setdefault(name, []).append(run)

    busiest = max((run for _, (*_, run) in runs.items() if run.is_request), key=lambda r: len(r.start), default=None)
    if checked_law and checked_law.holds and events is not None and busiest and single_run:
        # Soundness is judged on the whole run, since a user's death can look like the end of a warm-up.
        steady_from = busiest.start[min(busiest.steady.start, len(busiest.start) - 1)]
        if busiest.steady.start and steady_from > checked_law.window[0]:
            later = _law_or_none(events[events["start"] >= steady_from], level)
            checked_law = later if later and later.holds else checked_law
    findings += checked_law.findings if checked_law else ()
    timings = {name: Timings(each, provenance) for name, each in runs.items()}
    return Prepared(timings, provenance, checked_law, events if checked_law else None, findings)


def _matching(parts: list[tuple[str, Run, Any]], names: str | Sequence[str] | None) -> list[tuple[str, Run, Any]]:
    if names is None:
        return parts
    patterns = [names] if isinstance(names, str) else names
    if not isinstance(patterns, Sequence) or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(f'names must be a pattern such as "GET *", or a list of them, but is {names!r}.')
    chosen = [part for part in parts if any(part[0] == each or fnmatch.fnmatchcase(part[0], each) for each in patterns)]
    if parts and not chosen:
        known = listing(list(dict.fromkeys(part[0] for part in parts)), 8)
        raise InputError(f"No operation matches {listing(patterns)}. The names are {known}. Use * for any text.")
    return chosen


def _run_starts(table: pd.DataFrame) -> dict[Any, float]:
    if "run" not in table:
        return {None: float(table["start"].min())}
    starts = table.groupby("run", observed=True, dropna=False)["start"].min()
    return {label if pd.notna(label) else None: start for label, start in zip(starts.index, starts, strict=True)}


def _closed_loop_events(table: pd.DataFrame, provenance: Provenance) -> pd.DataFrame | None:
    """The last run's events, if its users repeat their requests and its timestamps can show that."""
    if not provenance.timestamps or not table["user"].notna().any():
        return None
    if "run" in table:
        run = pd.factorize(table["run"], use_na_sentinel=False)[0]
        table = table[run == run[table["start"].to_numpy().argmax()]]
    requests = table.loc[table["kind"] == "request", "user"].value_counts()
    requests = requests[requests > 0]
    if not len(requests) or np.median(requests) < _FEWEST_REQUESTS_PER_USER:
        return None
    cycle = float(np.ptp(table["start"].to_numpy())) / float(np.median(requests))
    return table if provenance.start_tick <= cycle / 2 else None


def _law_or_none(events: pd.DataFrame, level: float) -> law.LawCheck | None:
    with contextlib.suppress(InputError):  # too few cycles to check
        return law.check(events, confidence_level=level)
    return None


def _plateau(
    checked_law: law.LawCheck | None, events: pd.DataFrame | None, findings: list[Finding]
) -> tuple[float, float] | None:
    if checked_law is None or events is None:
        return None
    starts = events["start"].to_numpy()[(events["kind"] == "request").to_numpy()]
    began, ended = float(starts.min()), float(starts.max())
    ramps = {"ramp-up": checked_law.window[0] - began, "ramp-down": ended - checked_law.window[1]}
    ramps = {name: length for name, length in ramps.items() if length > _NOTABLE_RAMP * (ended - began)}
    if not ramps or not checked_law.holds:
        return None
    left_out = listing([f"{duration(length, 2)} of {name}" for name, length in ramps.items()])
    message = f"Only the stretch with all users active is estimated from, which leaves out {left_out}."
    findings.append(Finding("ramp", "note", message, "To include everything, set the warm-up to 0."))
    return (
        checked_law.window[0] if "ramp-up" in ramps else -np.inf,
        checked_law.window[1] if "ramp-down" in ramps else np.inf,
    )
