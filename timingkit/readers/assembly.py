"""Builds a batch from what a format's reader found."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from timingkit.estimators.checks import Floats
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.table import make_table
from timingkit.findings import catalogue
from timingkit.readers.document import Document
from timingkit.readers.rows import relabelled, strings
from timingkit.readers.times import Times

# a spreadsheet drops the seconds, and a rate needs four different stamps
_ROUGH_STAMPS = 60
_FEWEST_STAMPS = 4


def events(
    document: Document,
    source: str,
    name: Any,
    duration: Floats,
    stamps: Times | None,
    ok: Any,
    *,
    stamped_at_end: bool = False,
    tick: float = 0.0,
    kind: Any = "request",
    **columns: Any,
) -> Batch:
    """`stamps` and `ok` are None where the file does not give them."""
    if stamps and document.settled("rough stamps", lambda: _are_too_rough(stamps)):
        document.note(catalogue.ROUGH_TIMESTAMPS, tick=stamps.tick)
        stamps = None
    start = None if stamps is None else stamps.seconds - np.nan_to_num(duration) if stamped_at_end else stamps.seconds
    if tick:
        columns["tick"] = np.full(len(duration), tick)
    if stamps and (stamps.tick or stamped_at_end):
        columns["end_tick" if stamped_at_end else "start_tick"] = np.full(len(duration), stamps.tick)
    return Batch(make_table(name, start, duration, ok, kind=kind, **columns), Facts(source))


def _are_too_rough(stamps: Times | None) -> bool:
    assert stamps
    return stamps.tick >= _ROUGH_STAMPS and len(np.unique(stamps.seconds)) < min(_FEWEST_STAMPS, len(stamps.seconds))


class Series(NamedTuple):
    """A benchmark's values from one process, in seconds."""

    name: str
    seconds: Any
    averaged: bool
    run: int = 0
    ok: Any = None


def benchmarks(document: Document, source: str, series: Sequence[Series], platform: Sequence[Any] = ()) -> Batch:
    """`platform` has what the file says of its machine and runtime, with None for what it leaves out."""
    parts = [np.asarray(each.seconds, float).reshape(len(each.seconds)) for each in series]
    for each, values in zip(series, parts, strict=True):
        if not ((values >= 0) & (values < 1e12)).all():
            document.refuse(f"has a value for {each.name} that is negative or no number. Run the benchmark again.")
    sizes = [len(values) for values in parts]
    if not sum(sizes):
        document.refuse("has no timings. Check that the benchmarks ran.")
    outcomes = [np.broadcast_to(each.ok, size) for each, size in zip(series, sizes, strict=True)]
    batch = events(
        document,
        source,
        relabelled(np.repeat(np.arange(len(series)), sizes), strings([each.name for each in series]).to_pylist()),
        np.concatenate(parts),
        None,
        None if series[0].ok is None else np.concatenate(outcomes),
        kind="call",
        run=np.repeat([each.run + 1 for each in series], sizes) if any(each.run for each in series) else None,
    )
    averaged = tuple(dict.fromkeys(each.name for each in series if each.averaged))
    platforms = (" / ".join(str(part) for part in platform if part),) if any(platform) else ()
    return Batch(
        batch.table, dataclasses.replace(batch.facts, averaged=averaged, platforms=platforms, is_benchmark=True)
    )
