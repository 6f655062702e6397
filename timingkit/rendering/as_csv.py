"""One row for each operation, as a DataFrame or as CSV."""

from __future__ import annotations

import numpy as np
import pandas as pd

from timingkit.analysis.results import Changes, Summary
from timingkit.model.labels import column_of
from timingkit.model.statistics import STATISTICS
from timingkit.rendering.escaping import spreadsheet_safe

_PARTS = {"": "value", "_low": "low", "_high": "high", "_reliable": "reliable"}


def frame(result: Summary | Changes) -> pd.DataFrame:
    plain: tuple[str, ...]
    estimates: tuple[str, ...]
    if isinstance(result, Summary):
        plain, estimates = ("count", "failed"), STATISTICS
    else:
        plain, estimates = ("verdict",), ("ratio", "before", "after", "error_rate_before", "error_rate_after")
    columns = {name: [getattr(each, name) for each in result.operations.values()] for name in plain}
    for name in estimates:
        for suffix, part in _PARTS.items():
            columns[name + suffix] = [getattr(getattr(each, name), part) for each in result.operations.values()]
    for name in ("total", "self_time", "share", "max") if isinstance(result, Summary) else ():
        columns[name] = [getattr(each, name) for each in result.operations.values()]
    for label in dict.fromkeys(label for each in result.operations.values() for label in each.labels):
        heading = f"label_{label}" if label in columns else column_of(label)
        columns[heading] = [each.labels.get(label) for each in result.operations.values()]
    return pd.DataFrame(columns, index=pd.Index(list(result.operations), name="name", dtype=object))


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
