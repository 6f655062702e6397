"""The event table's columns, and the checks that a table from anywhere must pass."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from timingkit._errors import InputError
from timingkit.events.provenance import Provenance

COLUMNS = ("name", "kind", "start", "duration", "ok", "user")
KINDS = ("call", "request", "think")
OPTIONAL_NUMBERS = ("tick", "planned_think", "think_mean", "service", "fine_duration", "start_delay")


def make_table(
    name: Any, start: Any, duration: Any, ok: Any = True, user: Any = None, kind: Any = "call", **more: Any
) -> pd.DataFrame:
    """An event table from arrays, any of which but `duration` may be a single value."""
    size = len(duration)
    if user is None:
        user = pd.arrays.IntegerArray(np.zeros(size, np.int32), np.ones(size, bool))
    columns = {
        "name": _categorical(name, size),
        "kind": _categorical(kind, size),
        "start": np.asarray(start, float),
        "duration": np.asarray(duration, float),
        "ok": np.full(size, ok) if np.isscalar(ok) else np.asarray(ok, bool),
        "user": user,
    }
    return pd.DataFrame(columns | {key: value for key, value in more.items() if value is not None}, copy=False)


def _categorical(values: Any, size: int) -> Any:
    if isinstance(values, str):
        return pd.Categorical.from_codes(np.zeros(size, np.int8), pd.Index([values]))
    return pd.Categorical(values)


def as_runs(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Several checked tables as one, each a run (or several) of its own."""
    if len(tables) == 1:
        return tables[0]
    parts = []
    for number, table in enumerate(tables, 1):
        inner = pd.factorize(table["run"], use_na_sentinel=False)[0] if "run" in table else np.zeros(len(table), int)
        labels = [f"{number}.{n + 1}" for n in range(inner.max(initial=0) + 1)] if "run" in table else [str(number)]
        parts.append(table.assign(run=pd.Categorical.from_codes(inner, pd.Index(labels))))
        parts[-1].attrs = {}
    joined = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return Provenance.merged([Provenance.of(table) for table in tables]).attach(checked(joined))


def checked(table: Any) -> pd.DataFrame:
    """A table with the standard types, sharing memory with the original where it can."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected an event table (a pandas DataFrame), but got {type(table).__name__}.")
    if missing := [column for column in COLUMNS if column not in table.columns]:
        raise InputError(
            f"The event table has no column {', '.join(map(repr, missing))}. It needs {', '.join(COLUMNS)}, "
            "with times in seconds. To use other columns or units, save it as a file and call tk.read."
        )
    if not table.columns.is_unique:
        raise InputError("The event table has two columns with one name. Drop or rename one.")
    columns: dict[str, Any] = {str(column): table[column].array for column in table.columns}
    columns["name"], columns["kind"] = _labels(table, "name"), _labels(table, "kind")
    if unknown := set(columns["kind"].categories) - set(KINDS):
        _refuse(table, "kind", np.asarray(columns["kind"].isin(unknown)), f"Use one of {', '.join(KINDS)}.")
    for column in ("start", "duration"):
        columns[column] = _seconds(table, column)
        _refuse(table, column, ~np.isfinite(columns[column]), "Give a finite number of seconds, or drop the row.")
    _refuse(table, "duration", columns["duration"] < 0, "A duration cannot be negative; check how it was computed.")
    if table["ok"].dtype != bool:
        _refuse(table, "ok", ~table["ok"].isin([True, False]).to_numpy(bool), "Use True or False.")
    columns["ok"] = table["ok"].to_numpy(bool)
    for column in OPTIONAL_NUMBERS:
        if column in columns:
            columns[column] = values = _seconds(table, column)
            _refuse(table, column, (values < 0) | np.isinf(values), "Give seconds, zero or more, or leave it empty.")
    result = pd.DataFrame(columns, copy=False)
    result.attrs = table.attrs
    return result


def _labels(table: pd.DataFrame, column: str) -> Any:
    labels = pd.Categorical(table[column])
    _refuse(table, column, labels.codes < 0, "Every event needs one.")
    texts = labels.categories.map(str)
    return labels.rename_categories(str) if texts.is_unique else pd.Categorical(table[column].map(str))


def _seconds(table: pd.DataFrame, column: str) -> np.ndarray[Any, Any]:
    values: Any = table[column]
    if values.dtype == np.float64:
        return np.asarray(values)
    if column == "start" and pd.api.types.is_datetime64_any_dtype(values):
        values = pd.to_datetime(values, utc=True) - pd.Timestamp(0, tz="UTC")
    if pd.api.types.is_timedelta64_dtype(values):
        values = values.dt.total_seconds()
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        wrong = [not pd.isna(v) and (isinstance(v, bool) or not isinstance(v, int | float | np.number)) for v in values]
        _refuse(table, column, np.array(wrong, bool), "Give seconds as numbers.")
    return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))


def _refuse(table: pd.DataFrame, column: str, bad: np.ndarray[Any, Any], advice: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        value = table[column].iloc[row : row + 1].tolist()[0]
        raise InputError(f"The event table has {column} = {value!r} in row {table.index[row]}. {advice}")
