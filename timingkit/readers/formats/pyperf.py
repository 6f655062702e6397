"""pyperf's JSON. Each of its runs is a process of its own."""

from __future__ import annotations

from typing import Any

import pandas as pd

from timingkit.readers import assembly
from timingkit.readers.document import Document


def from_json(document: Document, value: Any) -> pd.DataFrame | None:
    entries = value.get("benchmarks") if isinstance(value, dict) else None
    if not (isinstance(entries, list) and entries and "runs" in entries[0]):
        return None
    series = []
    for entry in entries:
        shared = value.get("metadata", {}) | entry.get("metadata", {})
        for number, run in enumerate(run for run in entry["runs"] if run.get("values")):
            metadata = shared | run.get("metadata", {})
            if (unit := metadata.get("unit", "second")) != "second":
                document.refuse(
                    f"holds values in {unit}s, not times. Run pyperf without --tracemalloc or --track-memory."
                )
            averaged = metadata.get("loops", 1) * metadata.get("inner_loops", 1) > 1
            series.append(assembly.Series(metadata.get("name", "benchmark"), run["values"], averaged, number))
    return assembly.benchmarks(document, "pyperf", series)
