"""A document's frame as CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import numpy as np
import pandas as pd

from timingkit.rendering.document import Document
from timingkit.rendering.escaping import spreadsheet_safe


def render(document: Document, verbose: bool) -> str:
    """It has the same columns either way."""
    table = with_safe_texts(document.frame().replace([np.inf, -np.inf], np.nan))
    return table.rename(index=_safe).to_csv(lineterminator="\n")


def with_safe_texts(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name in [name for name, kind in table.dtypes.items() if kind.kind == "O"]:
        table[name] = table[name].map(_safe, na_action="ignore")
    return table.rename(columns=spreadsheet_safe)


def _safe(value: object) -> str:
    return spreadsheet_safe(str(value))
