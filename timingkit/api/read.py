"""`tk.read`."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from timingkit.model.batch import Batch, only_run
from timingkit.model.errors import InputError
from timingkit.model.frames import to_frame
from timingkit.model.words import listing
from timingkit.readers.document import Hints
from timingkit.readers.reading import read_file
from timingkit.storage.reader import is_run, read_run_folder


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
) -> pd.DataFrame:
    """The event table of a run folder, or of another tool's file. "-" is standard input.

    `run` picks one run of several, by name or as "latest". For plain tables, `duration`, `name`, `start`, `end`, `ok`
    and `user` name columns; `unit` is that of the durations, and `time_unit` that of numeric timestamps. `encoding`,
    `decimal` ("." or ",") and `date_order` ("dmy" or "mdy") settle what a file leaves open.
    """
    hints = Hints(unit, duration, name, start, end, ok, user, time_unit, encoding, decimal, date_order)
    return to_frame(read_batch(path, run, hints))


def read_batch(path: Any, run: str | None = None, hints: Hints | None = None) -> Batch:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file or a run folder, but got {type(path).__name__}.")
    path = os.fspath(path)
    if not is_run(path):
        batch = read_file(path, hints or Hints())
        return batch if run is None else only_run(batch, run, path)
    if unused := [option for option, value in vars(hints or Hints()).items() if value is not None]:
        raise InputError(f"{path} is a timingkit run, which leaves nothing open. Leave out {listing(unused)}.")
    try:
        return read_run_folder(path, run)
    except OSError as error:
        raise InputError(f"{error.filename or path} cannot be read: {error.strerror}.") from None
