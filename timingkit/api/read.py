"""Opens a run folder, another tool's file or a DataFrame as events."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

import pandas as pd

from timingkit.events.batch import Stream, as_one_batch, only_run
from timingkit.events.facts import Facts
from timingkit.events.frames import from_frame, is_event_table, to_frame
from timingkit.events.sources import Sources
from timingkit.events.time_window import Time, TimeWindow
from timingkit.model.errors import InputError
from timingkit.model.formatting import listing
from timingkit.readers.hints import Hints
from timingkit.readers.reading import FRAME_LABEL, read_file, read_frame
from timingkit.storage.reader import RunFolder, is_run


def read(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    run: str | None = None,
    unit: str | None = None,
    duration: str | None = None,
    name: str | None = None,
    start: str | None = None,
    end: str | None = None,
    ok: str | None = None,
    user: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    last: float | str | None = None,
    since: Time = None,
    until: Time = None,
    format: str | None = None,
    iterations: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """The event table of a run folder, of another tool's file, or of a DataFrame. "-" is standard input.

    `run` picks one run of several, by name or as "latest". `format` names a format that is not detected, and `sheet` a
    workbook's sheet. `duration`, `name`, `start`, `end`, `ok` and `user` name columns, and `iterations` one that each
    duration is divided by. `unit` is that of the durations, and `time_unit` that of numeric timestamps. `encoding`,
    `decimal` ("." or ",") and `date_order` ("dmy" or "mdy") settle what a file leaves open. `last`, `since` and
    `until` choose a window, as for `tk.report`.
    """
    hints = Hints(
        format=format,
        unit=unit,
        duration=duration,
        name=name,
        start=start,
        end=end,
        ok=ok,
        user=user,
        iterations=iterations,
        sheet=sheet,
        time_unit=time_unit,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
    )
    window = TimeWindow.checked(last, since, until)
    events = opened(path, run, hints, may_spill=False)
    return to_frame(Sources([events]).whole(window))


def opened(path: Any, run: str | None = None, hints: Hints | None = None, may_spill: bool = True) -> Stream:
    """With `may_spill`, a long file's events wait on disk."""
    hints = hints or Hints()
    if isinstance(path, pd.DataFrame):
        return _frame_events(path, run, hints)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file or a run folder, or a DataFrame, but got {type(path).__name__}.")
    path = os.fspath(path)
    if not is_run(path):
        return _file_events(path, run, hints, may_spill)
    if unused := list(hints.given()):
        raise InputError(f"{path} is a timingkit run, which leaves nothing open. Leave out {listing(unused)}.")
    return RunFolder.opened(path, run)


def _frame_events(frame: pd.DataFrame, run: str | None, hints: Hints) -> Stream:
    is_ready = is_event_table(frame) and not hints.given()
    events: Stream = from_frame(frame) if is_ready else read_frame(frame, hints)
    if run is not None:
        events = only_run(events, run, FRAME_LABEL)
    return as_one_batch(events.batches())


def _file_events(path: str, run: str | None, hints: Hints, may_spill: bool) -> Stream:
    spooled = read_file(path, hints, may_spill)
    events: Stream = spooled._replace(facts=_with_place_and_date(spooled.facts, path))
    if run is not None:
        events = only_run(events, run, path)
    return events if spooled.spool.has_spilt else as_one_batch(events.batches())


def _with_place_and_date(facts: Facts, path: str) -> Facts:
    if os.path.isfile(path):
        return dataclasses.replace(facts, places=(os.path.abspath(path),), dated=os.path.getmtime(path))
    return dataclasses.replace(facts, places=("standard input" if path == "-" else path,))
