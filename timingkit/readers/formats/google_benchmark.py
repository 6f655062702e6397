"""Google Benchmark's --benchmark_format=json. Its CSV is read as a plain table, with help from here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import assembly
from timingkit.readers.document import Document
from timingkit.readers.opened import OpenedFile
from timingkit.readers.rows import Rows

NAMES = ("google-benchmark",)


def claims(file: OpenedFile) -> bool:
    return file.has_keys("context", "benchmarks")


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    series = []
    skipped = []
    failures = Counter[str]()
    for row in file.json["benchmarks"]:
        name = row.get("run_name", row["name"])
        if row.get("error_occurred"):
            failures[name] += 1
        elif row.get("skipped"):
            skipped.append(name)
        elif "real_time" in row and not _is_aggregate(row, name):
            seconds = row["real_time"] * UNIT_SECONDS[row.get("time_unit", "ns")]
            averaged = "iterations" not in row or row["iterations"] > 1
            series.append(assembly.BenchmarkValues(name, [seconds], averaged=averaged))
    if not series:
        document.refuse(
            "holds only aggregates or errors. Run the benchmarks without --benchmark_report_aggregates_only."
        )
    if skipped:
        document.note(catalogue.UNTIMED_BENCHMARKS, names=skipped)
    timed = Counter(each.name for each in series)
    for name, failed in failures.items():
        document.note(catalogue.FAILED_BENCHMARK, name, failed=failed, count=failed + timed[name])
    cores = file.json["context"].get("num_cpus")
    platform = [f"{cores} cores"] if cores else []
    yield assembly.benchmarks(document, "Google Benchmark", series, platform)


def _is_aggregate(row: dict[str, Any], name: str) -> bool:
    if "run_type" in row:
        return bool(row["run_type"] == "aggregate")
    return name.endswith(("_mean", "_median", "_stddev", "_cv"))  # Old versions mark one only in its name.


def is_csv(rows: Rows) -> bool:
    return rows.has("real_time", "cpu_time", "iterations")


def note_errors_in_csv(document: Document, events: pd.DataFrame) -> None:
    """A repetition's error is its benchmark's failure, and not one failed call among many."""
    repetitions = Counter(events["name"])
    failures = Counter(events["name"][~events["ok"].to_numpy(bool, na_value=True)])
    for name, failed in failures.items():
        document.note(catalogue.FAILED_BENCHMARK, name, failed=failed, count=repetitions[name])
