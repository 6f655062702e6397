"""Builds a batch from what a format's reader found."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit.estimators.checks import Floats
from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.facts import Facts
from timingkit.model.names import OVERFLOW_NAME
from timingkit.model.routes import route_name
from timingkit.model.table import make_table
from timingkit.readers.document import Document
from timingkit.readers.rows import Rows, relabelled
from timingkit.readers.times import Times

MAX_NAMES = 2000
_ROUGH_STAMPS, _FEWEST_STAMPS = 60, 4  # a spreadsheet drops the seconds, and a rate needs four different stamps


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
    if stamps and stamps.tick >= _ROUGH_STAMPS and len(np.unique(stamps.seconds)) < min(_FEWEST_STAMPS, len(duration)):
        document.note(catalogue.ROUGH_TIMESTAMPS, tick=stamps.tick)
        stamps = None
    start = None if stamps is None else stamps.seconds - duration if stamped_at_end else stamps.seconds
    if tick:
        columns["tick"] = np.full(len(duration), tick)
    if stamps and (stamps.tick or stamped_at_end):
        columns["end_tick" if stamped_at_end else "start_tick"] = np.full(len(duration), stamps.tick)
    name = name if isinstance(name, str) else _tidy_names(document, pd.Categorical(name))
    if isinstance(user := columns.get("user"), pd.Categorical) and "" in user.categories:
        columns["user"] = user.remove_categories("")
    return Batch(make_table(name, start, duration, ok, kind=kind, **columns), Facts(source))


def _tidy_names(document: Document, names: pd.Categorical) -> pd.Categorical:
    counts = np.bincount(names.codes, minlength=len(names.categories))
    labels = np.array([label or "(unnamed)" for label in names.categories], object)
    if (distinct := int(np.count_nonzero(counts))) > MAX_NAMES:
        labels[np.argsort(-counts, kind="stable")[MAX_NAMES:]] = OVERFLOW_NAME
        document.note(catalogue.TOO_MANY_NAMES_IN_FILE, count=distinct, kept=MAX_NAMES, group=OVERFLOW_NAME)
    labels[counts == 0] = labels[counts.argmax()]
    return relabelled(names.codes, list(labels))


def routes(rows: Rows, method: str | None, url: str) -> pd.Categorical:
    """Names from URLs, as the client integrations make them. A name that is no URL is kept."""
    urls = rows.text(url)
    methods = rows.text(method) if method else relabelled(np.zeros(len(urls), int), [""])
    codes, pairs = pd.factorize(urls.codes.astype(np.int64) * len(methods.categories) + methods.codes)
    texts = zip(
        methods.categories[pairs % len(methods.categories)],
        urls.categories[pairs // len(methods.categories)],
        strict=True,
    )
    return relabelled(
        codes, [route_name(verb, text) if "://" in text or text[:1] == "/" else text for verb, text in texts]
    )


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
        relabelled(np.repeat(np.arange(len(series)), sizes), [str(each.name) for each in series]),
        np.concatenate(parts),
        None,
        None if series[0].ok is None else np.concatenate(outcomes),
        kind="call",
        run=np.repeat([each.run + 1 for each in series], sizes) if any(each.run for each in series) else None,
    )
    averaged = tuple(dict.fromkeys(each.name for each in series if each.averaged))
    platforms = (" / ".join(str(part) for part in platform if part),) if any(platform) else ()
    return Batch(batch.table, dataclasses.replace(batch.facts, averaged=averaged, platforms=platforms))
