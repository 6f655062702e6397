"""pyperf's JSON. Each of its runs is a process of its own."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.readers import assembly
from timingkit.readers.opened import OpenedFile

NAMES = ("pyperf",)


def claims(file: OpenedFile) -> bool:
    return "runs" in file.first_of("benchmarks")


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    series = []
    for entry in file.json["benchmarks"]:
        shared = file.json.get("metadata", {}) | entry.get("metadata", {})
        measured = [run for run in entry["runs"] if run.get("values")]  # The others only calibrate.
        for number, run in enumerate(measured):
            metadata = shared | run.get("metadata", {})
            unit = metadata.get("unit", "second")
            if unit != "second":
                document.refuse(
                    f"holds values in {unit}s, not times. Run pyperf without --tracemalloc or --track-memory."
                )
            averaged = metadata.get("loops", 1) * metadata.get("inner_loops", 1) > 1
            name = metadata.get("name", "benchmark")
            series.append(assembly.BenchmarkValues(name, run["values"], averaged=averaged, run=number))
    platform = [shared.get(key) for key in ("cpu_model_name", "python_implementation", "python_version")]
    yield assembly.benchmarks(document, "pyperf", series, platform)
