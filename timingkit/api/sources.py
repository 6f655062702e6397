"""Turns whatever a caller passes into a batch of events."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

import pandas as pd

from timingkit.api.collector import Collector, batch_of, default_collector
from timingkit.model.batch import Batch, as_runs
from timingkit.model.errors import InputError
from timingkit.model.frames import from_frame
from timingkit.model.unpatched import safe_imports

Source: TypeAlias = Batch | Collector | pd.DataFrame | str | os.PathLike[str]


def is_source(value: Any) -> bool:
    return isinstance(value, Batch | Collector | pd.DataFrame | str | os.PathLike)


def events_of(source: Any) -> Batch:
    if isinstance(source, Batch):
        return source
    if isinstance(source, list | tuple) and source and all(map(is_source, source)):
        return as_runs([events_of(each) for each in source])
    if source is None or isinstance(source, Collector):
        return batch_of(source or default_collector())
    if isinstance(source, str | os.PathLike):
        with safe_imports():  # on first use, since most reports are on a collector
            from timingkit.api.read import read_batch

        return read_batch(source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"Expected a collector, an event table or a path, but got {type(source).__name__}. "
            "For plain durations, use tk.mean_ci and tk.quantile_ci."
        )
    return from_frame(source)
