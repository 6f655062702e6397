"""pytest --benchmark-json."""

from __future__ import annotations

from typing import Any

import pandas as pd

from timingkit.readers import assembly
from timingkit.readers.document import Document


def from_json(document: Document, value: Any) -> pd.DataFrame | None:
    entries = value.get("benchmarks") if isinstance(value, dict) else None
    if not (isinstance(entries, list) and entries and "stats" in entries[0]):
        return None
    if not all("data" in entry["stats"] for entry in entries):
        document.refuse("holds only pytest-benchmark's aggregates. Add --benchmark-save-data, or use --benchmark-json.")
    names = [entry["name"] for entry in entries]
    names = [entry["fullname"] if names.count(entry["name"]) > 1 else entry["name"] for entry in entries]
    series = [
        assembly.Series(name, entry["stats"]["data"], entry["stats"].get("iterations", 1) > 1)
        for name, entry in zip(assembly.distinct(names), entries, strict=True)
    ]
    return assembly.benchmarks(document, "pytest-benchmark", series)
