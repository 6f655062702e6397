"""pyperf's JSON. Each of its runs is a process of its own."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.readers import assembly
from timingkit.readers.opened import Opened

NAMES = ("pyperf",)


def claims(file: Opened) -> bool:
    return "runs" in file.first_of("benchmarks")


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    value = file.json
    entries = file.json["benchmarks"]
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
    platform = [shared.get(key) for key in ("cpu_model_name", "python_implementation", "python_version")]
    yield assembly.benchmarks(document, "pyperf", series, platform)
