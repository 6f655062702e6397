"""`tk.read`."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

import pandas as pd

from timingkit.events.batch import Stream, only_run
from timingkit.events.frames import from_frame, is_event_table, to_frame
from timingkit.events.sources import Sources
from timingkit.events.time_window import Time, TimeWindow
from timingkit.model.errors import InputError
from timingkit.model.formatting import listing
from timingkit.readers.hints import Hints
from timingkit.readers.reading import read_file, read_frame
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
    columns = duration, name, start, end, ok, user, iterations
    hints = Hints(format, unit, *columns, sheet, time_unit, encoding, decimal, date_order)
    window = TimeWindow.checked(last, since, until)
    return to_frame(Sources([opened(path, run, hints, may_spill=False)]).whole(window))


def _whereabouts(path: str) -> dict[str, Any]:
    if not os.path.isfile(path):
        return {"places": ("standard input" if path == "-" else path,)}
    return {"places": (os.path.abspath(path),), "dated": os.path.getmtime(path)}


def opened(path: Any, run: str | None = None, hints: Hints | None = None, may_spill: bool = True) -> Stream:
    """With `may_spill`, a long file's events wait on disk."""
    hints = hints or Hints()
    if isinstance(path, pd.DataFrame):
        if is_event_table(path) and not hints.given():
            return from_frame(path) if run is None else only_run(from_frame(path), run, "The DataFrame")
        path, events = "The DataFrame", read_frame(path, hints)
    elif not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file or a run folder, or a DataFrame, but got {type(path).__name__}.")
    elif not is_run(path := os.fspath(path)):
        events = read_file(path, hints, may_spill)
        events = events._replace(facts=dataclasses.replace(events.facts, **_whereabouts(path)))
    elif unused := list(hints.given()):
        raise InputError(f"{path} is a timingkit run, which leaves nothing open. Leave out {listing(unused)}.")
    else:
        return RunFolder.opened(path, run)
    return (events if run is None else events.of_run(run, path)).held_if_short()
