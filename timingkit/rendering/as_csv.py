"""One row for each operation, as a DataFrame or as CSV."""

from __future__ import annotations

import numpy as np
import pandas as pd

from timingkit.analysis.results import Changes, Summary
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
    return pd.DataFrame(columns, index=pd.Index(list(result.operations), name="name", dtype=object))


def render(result: Summary | Changes) -> str:
    return text_of(frame(result))


def text_of(table: pd.DataFrame) -> str:
    return table.replace([np.inf, -np.inf], np.nan).rename(index=spreadsheet_safe).to_csv(lineterminator="\n")
