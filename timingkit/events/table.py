"""The event table's columns, and the checks that a table from anywhere must pass."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from timingkit.model.errors import InputError
from timingkit.model.labels import OWN_COLUMNS, label_text

COLUMNS = ("name", "kind", "start", "duration", "ok", "user")
KINDS = ("call", "request", "think")
LINK_COLUMNS = ("call_number", "caller_number")
OPTIONAL_NUMBERS = (
    "tick",
    "start_tick",
    "end_tick",
    "planned_think",
    "think_mean",
    "service",
    "fine_duration",
    "start_delay",
    "self_time",
    "server_time",
    *LINK_COLUMNS,
)


def make_table(
    name: Any, start: Any, duration: Any, ok: Any = True, user: Any = None, kind: Any = "call", **more: Any
) -> pd.DataFrame:
    """Make an event table from arrays, any of which but `duration` may be a single value. None means unknown."""
    size = len(duration)
    if user is None:
        user = pd.arrays.IntegerArray(np.zeros(size, np.int32), np.ones(size, bool))
    if ok is None:
        ok = unknown_outcomes(size)
    elif np.isscalar(ok):
        ok = np.full(size, ok)
    columns = {
        "name": _categorical(name, size),
        "kind": _categorical(kind, size),
        "start": np.full(size, np.nan) if start is None else np.asarray(start, float),
        "duration": np.asarray(duration, float),
        "ok": ok,
        "user": user,
    }
    return pd.DataFrame(columns | {key: value for key, value in more.items() if value is not None}, copy=False)


def label_columns(table: pd.DataFrame) -> list[str]:
    return [each for each in table.columns if isinstance(each, str) and each not in OWN_COLUMNS]


def timed(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the failures that have no duration."""
    is_untimed = np.isnan(table["duration"].to_numpy())
    return table[~is_untimed].reset_index(drop=True) if is_untimed.any() else table


def unknown_outcomes(size: int) -> Any:
    return pd.arrays.BooleanArray(np.zeros(size, bool), np.ones(size, bool))


def _categorical(values: Any, size: int) -> Any:
    if isinstance(values, str):
        return pd.Categorical.from_codes(np.zeros(size, np.int8), pd.Index([values]))
    return pd.Categorical(values)


def codes_and_texts(column: pd.Series[Any]) -> tuple[np.ndarray[Any, Any], list[str]]:
    """Give each row's place among the texts, and the texts. The first is empty, and stands for a missing value."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.array.codes
        values = column.array.categories
    else:
        codes, values = pd.factorize(column)
    return np.add(codes, 1, dtype=np.intp), ["", *map(label_text, values.tolist())]


def concatenated(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Texts stay categories, and a column that only some have is missing in the rest."""
    columns: dict[str, Any] = {}
    for column in dict.fromkeys(column for table in tables for column in table.columns):
        kinds = [table[column].dtype for table in tables if column in table]
        if all(isinstance(kind, pd.CategoricalDtype) for kind in kinds):
            texts = dict.fromkeys(text for kind in kinds for text in kind.categories)  # type: ignore[union-attr]
            places = {text: place for place, text in enumerate(texts)}
            codes = [_recoded(table, column, places) for table in tables]
            columns[column] = pd.Categorical.from_codes(np.concatenate(codes), pd.Index(list(places)), validate=False)
        else:
            parts = [table[column] if column in table else pd.Series(np.full(len(table), np.nan)) for table in tables]
            columns[column] = pd.concat(parts, ignore_index=True).array
    return pd.DataFrame(columns, copy=False)


def _recoded(table: pd.DataFrame, column: str, places: dict[Any, int]) -> np.ndarray[Any, Any]:
    code_type = np.min_scalar_type(-2 - len(places))
    if column not in table:
        return np.full(len(table), -1, code_type)
    values: Any = table[column].array
    # A missing value has the code -1, which picks the last entry and so stays -1.
    new_codes = np.array([*map(places.__getitem__, values.categories), -1], code_type)
    return np.asarray(new_codes[values.codes])


def checked(table: Any) -> pd.DataFrame:
    """Give a table with the standard types, which shares memory with the original where it can."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected an event table (a pandas DataFrame), but got {type(table).__name__}.")
    if missing := [column for column in COLUMNS if column not in table.columns]:
        raise InputError(
            f"The event table has no column {', '.join(map(repr, missing))}. It needs {', '.join(COLUMNS)}, "
            "with times in seconds. To use other columns or units, pass it to tk.read."
        )
    if not table.columns.is_unique:
        raise InputError("The event table has two columns with one name. Drop or rename one.")
    columns: dict[str, Any] = {str(column): table[column].array for column in table.columns}
    columns["name"] = _labels(table, "name")
    columns["kind"] = _labels(table, "kind")
    if unknown := set(columns["kind"].categories) - set(KINDS):
        _refuse_rows(table, "kind", np.asarray(columns["kind"].isin(unknown)), f"Use one of {', '.join(KINDS)}.")
    columns["start"] = _seconds(table, "start")
    columns["duration"] = _seconds(table, "duration")
    _refuse_rows(table, "start", np.isinf(columns["start"]), "Give a finite number of seconds, or leave it empty.")
    columns["ok"] = _outcomes(table)
    unusable = ~np.isfinite(columns["duration"])
    if unusable.any():
        # Only a failure may have no duration.
        is_not_failure = pd.array(columns["ok"], "boolean").to_numpy(bool, na_value=True)
        unusable &= np.isinf(columns["duration"]) | is_not_failure
        _refuse_rows(table, "duration", unusable, "Give a finite number of seconds, or drop the row.")
    _refuse_rows(
        table, "duration", columns["duration"] < 0, "A duration cannot be negative; check how it was computed."
    )
    for column in OPTIONAL_NUMBERS:
        if column in columns:
            values = _seconds(table, column)
            columns[column] = values
            _refuse_rows(
                table, column, (values < 0) | np.isinf(values), "Give seconds, zero or more, or leave it empty."
            )
    return pd.DataFrame(columns, copy=False)


def _outcomes(table: pd.DataFrame) -> Any:
    """They are plain booleans, unless some are unknown."""
    ok = table["ok"]
    if ok.dtype == bool:
        return ok.to_numpy()
    unknown = ok.isna().to_numpy()
    if not isinstance(ok.dtype, pd.BooleanDtype):
        is_valid = ok.isin([True, False]).to_numpy(bool) | unknown
        _refuse_rows(table, "ok", ~is_valid, "Use True or False, or leave it empty.")
    succeeded = ok.eq(True).to_numpy(bool, na_value=False)
    return pd.arrays.BooleanArray(succeeded, unknown.copy()) if unknown.any() else succeeded


def _labels(table: pd.DataFrame, column: str) -> Any:
    labels = pd.Categorical(table[column])
    _refuse_rows(table, column, labels.codes < 0, "Every event needs one.")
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
        wrong = [not pd.isna(value) and not _is_number(value) for value in values]
        _refuse_rows(table, column, np.array(wrong, bool), "Give seconds as numbers.")
    return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _refuse_rows(table: pd.DataFrame, column: str, bad: np.ndarray[Any, Any], advice: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        value = table[column].iloc[row : row + 1].tolist()[0]
        raise InputError(f"The event table has {column} = {value!r} in row {table.index[row]}. {advice}")


def runs_of(column: pd.Series[Any]) -> tuple[np.ndarray[Any, Any], list[str | None]]:
    """Give each row's place among the runs, and their labels. Rows with no label are a run of their own."""
    places, labels = pd.factorize(column, use_na_sentinel=False)
    return places, list(map(run_label, labels))


def run_label(value: Any) -> str | None:
    return None if pd.isna(value) else str(value)
