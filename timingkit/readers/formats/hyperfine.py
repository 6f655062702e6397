"""hyperfine --export-json."""

from __future__ import annotations

from typing import Any

import pandas as pd

from timingkit.readers import assembly
from timingkit.readers.document import Document


def from_json(document: Document, value: Any) -> pd.DataFrame | None:
    results = value.get("results") if isinstance(value, dict) else None
    if not (isinstance(results, list) and results and "command" in results[0]):
        return None
    if not all(result.get("times") for result in results):
        document.refuse("holds only hyperfine's aggregates. Run it again with --export-json.")
    series = [
        assembly.Series(name, result["times"], False, ok=[code == 0 for code in result.get("exit_codes", [0])])
        for name, result in zip(assembly.distinct([result["command"] for result in results]), results, strict=True)
    ]
    return assembly.benchmarks(document, "hyperfine", series, failures_known=True)
