"""`tk.read`."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from timingkit.model.batch import Stream, only_run
from timingkit.model.errors import InputError
from timingkit.model.frames import to_frame
from timingkit.model.sources import Sources
from timingkit.model.windows import Time, Window
from timingkit.model.words import listing
from timingkit.readers.document import Hints
from timingkit.readers.reading import read_file
from timingkit.storage.reader import RunFolder, is_run


def read(
    path: str | os.PathLike[str],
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
) -> pd.DataFrame:
    """The event table of a run folder, or of another tool's file. "-" is standard input.

    `run` picks one run of several, by name or as "latest". For plain tables, `duration`, `name`, `start`, `end`, `ok`
    and `user` name columns; `unit` is that of the durations, and `time_unit` that of numeric timestamps. `encoding`,
    `decimal` ("." or ",") and `date_order` ("dmy" or "mdy") settle what a file leaves open. `last`, `since` and
    `until` choose a window, as for `tk.report`.
    """
    hints = Hints(unit, duration, name, start, end, ok, user, time_unit, encoding, decimal, date_order)
    window = Window.checked(last, since, until)
    return to_frame(Sources([opened(path, run, hints)]).whole(window))


def opened(path: Any, run: str | None = None, hints: Hints | None = None) -> Stream:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file or a run folder, but got {type(path).__name__}.")
    path = os.fspath(path)
    if not is_run(path):
        batch = read_file(path, hints or Hints())
        return batch if run is None else only_run(batch, run, path)
    if unused := [option for option, value in vars(hints or Hints()).items() if value is not None]:
        raise InputError(f"{path} is a timingkit run, which leaves nothing open. Leave out {listing(unused)}.")
    return RunFolder.opened(path, run)
