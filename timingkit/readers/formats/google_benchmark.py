"""Google Benchmark's --benchmark_format=json."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import assembly
from timingkit.readers.opened import Opened

NAMES = ("google-benchmark",)


def claims(file: Opened) -> bool:
    return isinstance(file.json, dict) and "context" in file.json and "benchmarks" in file.json


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    value = file.json
    series = []
    skipped = []
    failed = Counter[str]()
    for row in value["benchmarks"]:
        name = row.get("run_name", row["name"])
        # Old versions mark an aggregate only in its name.
        is_aggregate = row.get("run_type") == "aggregate" or (
            "run_type" not in row and name.endswith(("_mean", "_median", "_stddev", "_cv"))
        )
        if row.get("error_occurred"):
            failed[name] += 1
        elif row.get("skipped"):
            skipped.append(name)
        elif "real_time" in row and not is_aggregate:
            seconds = row["real_time"] * UNIT_SECONDS[row.get("time_unit", "ns")]
            series.append(assembly.Series(name, [seconds], row.get("iterations", 2) > 1))
    if not series:
        document.refuse(
            "holds only aggregates or errors. Run the benchmarks without --benchmark_report_aggregates_only."
        )
    if skipped:
        document.note(catalogue.UNTIMED_BENCHMARKS, names=skipped)
    for name, count in failed.items():
        document.note(
            catalogue.FAILED_BENCHMARK, name, failed=count, count=count + sum(each.name == name for each in series)
        )
    cores = value["context"].get("num_cpus")
    yield assembly.benchmarks(document, "Google Benchmark", series, [cores and f"{cores} cores"])
