"""One row for each operation, as a DataFrame or as CSV."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from timingkit.analysis.results import Changes, Operation, Summary, figure_of
from timingkit.model.labels import column_of
from timingkit.model.statistics import STATISTICS
from timingkit.rendering.escaping import spreadsheet_safe

_PARTS = {"": "value", "_low": "low", "_high": "high", "_reliable": "reliable"}


def columns(rows: Sequence[Any], plain: Sequence[str], estimates: Sequence[str]) -> dict[str, list[Any]]:
    return {name: [getattr(each, name) for each in rows] for name in plain} | {
        name + suffix: [getattr(getattr(each, name), part) for each in rows]
        for name in estimates
        for suffix, part in _PARTS.items()
    }


def frame(result: Summary | Changes) -> pd.DataFrame:
    plain: tuple[str, ...]
    estimates: tuple[str, ...]
    if isinstance(result, Summary):
        plain = ("count", "failed")
        estimates = STATISTICS
    else:
        plain = ("verdict",)
        estimates = ("ratio", "before", "after", "error_rate_before", "error_rate_after")
    table = columns(list(result.operations.values()), plain, estimates)
    for name in ("total", "self_time", "share", "max") if isinstance(result, Summary) else ():
        table[name] = [getattr(each, name) for each in result.operations.values()]
    for name in result.percentiles if isinstance(result, Summary) else ():
        figures = [figure_of(each, name) for each in result.operations.values() if isinstance(each, Operation)]
        table |= {name + suffix: [getattr(each, part) for each in figures] for suffix, part in _PARTS.items()}
    for label in dict.fromkeys(label for each in result.operations.values() for label in each.labels):
        heading = f"label_{label}" if label in table else column_of(label)
        table[heading] = [each.labels.get(label) for each in result.operations.values()]
    return pd.DataFrame(table, index=pd.Index(list(result.operations), name="name", dtype=object))


def render(result: Summary | Changes) -> str:
    return text_of(frame(result))


def text_of(table: pd.DataFrame) -> str:
    table = with_safe_texts(table.replace([np.inf, -np.inf], np.nan))
    return table.rename(index=spreadsheet_safe).to_csv(lineterminator="\n")


def with_safe_texts(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name in [name for name, kind in table.dtypes.items() if kind.kind == "O"]:
        table[name] = table[name].map(lambda text: spreadsheet_safe(str(text)), "ignore")
    return table.rename(columns=spreadsheet_safe)
