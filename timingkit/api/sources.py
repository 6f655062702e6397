"""Turns whatever a caller passes into streams of events."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

import pandas as pd

from timingkit.api.collector import Collector, default_collector, stream_of
from timingkit.events.batch import Batch, Stream
from timingkit.events.frames import from_frame, is_event_table
from timingkit.events.sources import Sources
from timingkit.model.errors import InputError
from timingkit.model.unpatched import safe_imports

Source: TypeAlias = Batch | Sources | Collector | pd.DataFrame | str | os.PathLike[str]


def is_source(value: Any) -> bool:
    return isinstance(value, Batch | Sources | Collector | pd.DataFrame | str | os.PathLike)


def events_of(source: Any) -> Sources:
    if isinstance(source, Sources):
        return source
    is_list = (
        isinstance(source, list | tuple) and not isinstance(source, Batch) and source and all(map(is_source, source))
    )
    return Sources(list(map(_stream_of, source if is_list else [source])))


def _stream_of(source: Any) -> Stream:
    if isinstance(source, Batch):
        return source
    if source is None or isinstance(source, Collector):
        return stream_of(source or default_collector())
    if isinstance(source, str | os.PathLike) or (isinstance(source, pd.DataFrame) and not is_event_table(source)):
        with safe_imports():  # on first use, since most reports are on a collector
            from timingkit.api.read import opened

        return opened(source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"Expected a collector, an event table or a path, but got {type(source).__name__}. "
            "For plain durations, use tk.mean_ci and tk.quantile_ci."
        )
    return from_frame(source)
