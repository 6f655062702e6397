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
from timingkit.readers.categoricals import relabelled
from timingkit.readers.document import Document
from timingkit.readers.rows import strings
from timingkit.readers.times import Timestamps
from timingkit.readers.values import is_duration

_ROUGH_TICK = 60  # seconds: a spreadsheet often drops the seconds
_FEWEST_STAMPS = 4  # a rate needs this many different timestamps


def events(
    document: Document,
    source: str,
    *,
    name: Any,
    duration: Floats,
    stamps: Timestamps | None,
    ok: Any,
    stamped_at_end: bool = False,
    tick: float = 0.0,
    kind: Any = "request",
    **columns: Any,
) -> Batch:
    """`stamps` and `ok` are None where the file does not give them."""
    if stamps and _are_too_rough(document, stamps):
        document.note(catalogue.ROUGH_TIMESTAMPS, tick=stamps.tick)
        stamps = None
    if tick:
        columns["tick"] = np.full(len(duration), tick)
    start = None
    if stamps and stamped_at_end:
        start = stamps.seconds - np.nan_to_num(duration)
        columns["end_tick"] = np.full(len(duration), stamps.tick)
    elif stamps:
        start = stamps.seconds
        if stamps.tick:
            columns["start_tick"] = np.full(len(duration), stamps.tick)
    return Batch(make_table(name, start, duration, ok, kind=kind, **columns), Facts(source))


def _are_too_rough(document: Document, stamps: Timestamps) -> bool:
    conventions = document.conventions
    if conventions.timestamps_are_too_rough is None:
        needed = min(_FEWEST_STAMPS, len(stamps.seconds))
        conventions.timestamps_are_too_rough = stamps.tick >= _ROUGH_TICK and len(np.unique(stamps.seconds)) < needed
    return conventions.timestamps_are_too_rough


class BenchmarkValues(NamedTuple):
    """A benchmark's values from one process, in seconds."""

    name: str
    seconds: Any
    averaged: bool
    run: int = 0
    ok: Any = None


def benchmarks(
    document: Document, source: str, series: Sequence[BenchmarkValues], platform: Sequence[Any] = ()
) -> Batch:
    """`platform` has what the file says of its machine and runtime, with None for what it leaves out."""
    parts = [np.asarray(each.seconds, float).reshape(len(each.seconds)) for each in series]
    for each, seconds in zip(series, parts, strict=True):
        if not is_duration(seconds).all():
            document.refuse(f"has a value for {each.name} that is negative or no number. Run the benchmark again.")
    sizes = [len(seconds) for seconds in parts]
    if not sum(sizes):
        document.refuse("has no timings. Check that the benchmarks ran.")
    names = strings([each.name for each in series]).to_pylist()
    ok = None
    if series[0].ok is not None:
        ok = np.concatenate([np.broadcast_to(each.ok, size) for each, size in zip(series, sizes, strict=True)])
    run = None
    if any(each.run for each in series):
        run = np.repeat([each.run + 1 for each in series], sizes)
    table, facts = events(
        document,
        source,
        name=relabelled(np.repeat(np.arange(len(series)), sizes), names),
        duration=np.concatenate(parts),
        stamps=None,
        ok=ok,
        kind="call",
        run=run,
    )
    averaged = tuple(dict.fromkeys(each.name for each in series if each.averaged))
    described = " / ".join(str(part) for part in platform if part)
    platforms = (described,) if described else ()
    return Batch(table, dataclasses.replace(facts, averaged=averaged, platforms=platforms, is_benchmark=True))
