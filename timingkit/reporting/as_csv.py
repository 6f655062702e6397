"""One row for each operation, as a DataFrame or as CSV."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from timingkit._words import spreadsheet_safe
from timingkit.reporting.report import STATISTICS, Report

_PARTS = {"": "value", "_low": "low", "_high": "high", "_reliable": "reliable"}


def frame(result: Any) -> pd.DataFrame:
    plain: tuple[str, ...]
    estimates: tuple[str, ...]
    if isinstance(result, Report):
        plain, estimates = ("count", "failed"), STATISTICS
    else:
        plain, estimates = ("verdict",), ("ratio", "before", "after", "error_rate_before", "error_rate_after")
    columns = {name: [getattr(each, name) for each in result.values()] for name in plain}
    for name in estimates:
        for suffix, part in _PARTS.items():
            columns[name + suffix] = [getattr(getattr(each, name), part) for each in result.values()]
    return pd.DataFrame(columns, index=pd.Index(list(result), name="name", dtype=object))


def render(result: Any) -> str:
    table = frame(result).replace([np.inf, -np.inf], np.nan)
    return table.rename(index=spreadsheet_safe).to_csv(lineterminator="\n")
