"""Google Benchmark's --benchmark_format=json."""

from __future__ import annotations

from typing import Any

import pandas as pd

from timingkit._words import UNIT_SECONDS, listing
from timingkit.readers import assembly
from timingkit.readers.document import Document


def from_json(document: Document, value: Any) -> pd.DataFrame | None:
    if not (isinstance(value, dict) and "context" in value and "benchmarks" in value):
        return None
    series, failed = [], []
    for row in value["benchmarks"]:
        name = row.get("run_name", row["name"])
        # Old versions mark an aggregate only in its name.
        is_aggregate = row.get("run_type") == "aggregate" or (
            "run_type" not in row and name.endswith(("_mean", "_median", "_stddev", "_cv"))
        )
        if row.get("error_occurred") or row.get("skipped"):
            failed.append(name)
        elif "real_time" in row and not is_aggregate:
            seconds = row["real_time"] * UNIT_SECONDS[row.get("time_unit", "ns")]
            series.append(assembly.Series(name, [seconds], row.get("iterations", 2) > 1))
    if not series:
        document.refuse(
            "holds only aggregates or errors. Run the benchmarks without --benchmark_report_aggregates_only."
        )
    if failed:
        message = f"these failed or were skipped, and have no timings: {listing(list(dict.fromkeys(failed)))}."
        document.note("missing_durations", "warning", message, "See error_message in the file.")
    return assembly.benchmarks(document, "Google Benchmark", series)
