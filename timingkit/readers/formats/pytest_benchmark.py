"""pytest --benchmark-json."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.model.formatting import distinct
from timingkit.readers import assembly
from timingkit.readers.opened import OpenedFile

NAMES = ("pytest-benchmark",)


def claims(file: OpenedFile) -> bool:
    return "stats" in file.first_of("benchmarks")


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    entries = file.json["benchmarks"]
    if not all("data" in entry["stats"] for entry in entries):
        document.refuse("holds only pytest-benchmark's aggregates. Add --benchmark-save-data, or use --benchmark-json.")
    uses = Counter(entry["name"] for entry in entries)
    names = [entry["fullname"] if uses[entry["name"]] > 1 else entry["name"] for entry in entries]
    series = [
        assembly.BenchmarkValues(name, entry["stats"]["data"], averaged=entry["stats"].get("iterations", 1) > 1)
        for name, entry in zip(distinct(names), entries, strict=True)
    ]
    machine = file.json.get("machine_info") or {}
    platform = [
        (machine.get("cpu") or {}).get("brand_raw"),
        machine.get("python_implementation"),
        machine.get("python_version"),
    ]
    yield assembly.benchmarks(document, "pytest-benchmark", series, platform)
