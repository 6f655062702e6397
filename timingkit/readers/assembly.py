"""Builds the event table from what a format's reader found."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit._routes import route_name
from timingkit._words import duration as duration_text
from timingkit.estimators.checks import Floats
from timingkit.events.provenance import Provenance
from timingkit.events.table import make_table
from timingkit.readers.document import Document
from timingkit.readers.rows import Rows, relabelled
from timingkit.readers.times import Times
from timingkit.recording.collector import OVERFLOW_NAME

MAX_NAMES = 2000


def require_rows(rows: Rows, advice: str = "Check that the test ran and wrote its results there.") -> None:
    if not len(rows):
        rows.document.refuse(f"has no rows with a duration. {advice}")


def events(
    document: Document,
    provenance: Provenance,
    name: Any,
    duration: Floats,
    stamps: Times | None,
    *,
    tick: float = 0.0,
    kind: Any = "request",
    **columns: Any,
) -> pd.DataFrame:
    """With no usable `stamps`, each event starts as the one before it ends."""
    if stamps and stamps.tick >= 60 and len(np.unique(stamps.seconds)) < min(4, len(duration)):
        message = f"the timestamps are rounded to {duration_text(stamps.tick)} or more, so there is no throughput."
        document.note("rough_timestamps", "warning", message, "If a spreadsheet saved the file, use the original.")
        stamps = None
    if stamps is None:
        start = np.cumsum(duration) - duration
        provenance = dataclasses.replace(provenance, timestamps=False, stamped_at_end=False)
    else:
        start = stamps.seconds - duration if provenance.stamped_at_end else stamps.seconds
        provenance = dataclasses.replace(provenance, start_tick=stamps.tick)
    name = name if isinstance(name, str) else _tidy_names(document, pd.Categorical(name))
    if isinstance(user := columns.get("user"), pd.Categorical) and "" in user.categories:
        columns["user"] = user.remove_categories("")
    table = make_table(name, start, duration, kind=kind, tick=np.full(len(duration), tick) if tick else None, **columns)
    return dataclasses.replace(provenance, findings=document.findings).attach(table)


def _tidy_names(document: Document, names: pd.Categorical) -> pd.Categorical:
    counts = np.bincount(names.codes, minlength=len(names.categories))
    labels = np.array([label or "(unnamed)" for label in names.categories], object)
    if (distinct := int(np.count_nonzero(counts))) > MAX_NAMES:
        labels[np.argsort(-counts, kind="stable")[MAX_NAMES:]] = OVERFLOW_NAME
        message = (
            f"it has {distinct:,} different names, so all but the {MAX_NAMES:,} commonest are grouped as "
            f"{OVERFLOW_NAME}."
        )
        document.note("too_many_names", "warning", message, "Keep ids out of the names.")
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
    ok: Any = True


def benchmarks(document: Document, source: str, series: Sequence[Series], failures_known: bool = False) -> pd.DataFrame:
    parts = [np.asarray(each.seconds, float).reshape(len(each.seconds)) for each in series]
    for each, values in zip(series, parts, strict=True):
        if not ((values >= 0) & (values < 1e12)).all():
            document.refuse(f"has a value for {each.name} that is negative or no number. Run the benchmark again.")
    sizes = [len(values) for values in parts]
    if not sum(sizes):
        document.refuse("has no timings. Check that the benchmarks ran.")
    averaged = list(dict.fromkeys(each.name for each in series if each.averaged))
    return events(
        document,
        Provenance(source, failures_known=failures_known, averaged=averaged),
        relabelled(np.repeat(np.arange(len(series)), sizes), [str(each.name) for each in series]),
        np.concatenate(parts),
        None,
        kind="call",
        ok=np.concatenate([np.broadcast_to(each.ok, size) for each, size in zip(series, sizes, strict=True)]),
        run=np.repeat([each.run + 1 for each in series], sizes) if any(each.run for each in series) else None,
    )


def distinct(names: Sequence[str]) -> list[str]:
    """Repeated names get a number, so that separate benchmarks are never pooled."""
    return [f"{name} ({names[:n].count(name) + 1})" if name in names[:n] else name for n, name in enumerate(names)]
