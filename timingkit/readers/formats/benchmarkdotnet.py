"""BenchmarkDotNet's JSON. Each launch is a process, and so a run, of its own."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.formatting import distinct
from timingkit.readers import assembly
from timingkit.readers.document import Document
from timingkit.readers.opened import OpenedFile

NAMES = ("benchmarkdotnet",)


def claims(file: OpenedFile) -> bool:
    return "Statistics" in file.first_of("Benchmarks")


def batches(file: OpenedFile) -> Iterator[Batch]:
    entries = file.json["Benchmarks"]
    series = []
    for name, entry in zip(_benchmark_names(entries), entries, strict=True):
        for run, nanoseconds in enumerate(_launches(file.document, name, entry)):
            seconds = [each / 1e9 for each in nanoseconds]
            series.append(assembly.BenchmarkValues(name, seconds, averaged=True, run=run))
    host = file.json.get("HostEnvironmentInfo") or {}
    platform = [host.get("ProcessorName"), host.get("RuntimeVersion")]
    yield assembly.benchmarks(file.document, "BenchmarkDotNet", series, platform)


def _benchmark_names(entries: list[dict[str, Any]]) -> list[str]:
    """A method that ran in several jobs goes by its DisplayInfo, which names the job."""
    full_names = [entry.get("FullName") or entry["DisplayInfo"] for entry in entries]
    uses = Counter(full_names)
    names = [
        entry.get("DisplayInfo", name) if uses[name] > 1 else name
        for entry, name in zip(entries, full_names, strict=True)
    ]
    return distinct(names)


def _launches(document: Document, name: str, entry: dict[str, Any]) -> list[list[float]]:
    """Gives each launch's nanoseconds for a call, and notes the launches that failed."""
    statistics = entry.get("Statistics")
    if not statistics or statistics.get("N") == 0:
        document.note(catalogue.FAILED_BENCHMARK, name, failed=1, count=1)
        return []
    measurements = entry.get("Measurements") or ()
    results = defaultdict[Any, list[float]](list)
    for each in measurements:
        # The other stages are jitting, piloting, warm-up and overhead.
        if "Result" in (each.get("IterationStage"), each.get("IterationMode")):
            results[each.get("LaunchIndex")].append(each["Nanoseconds"] / each["Operations"])
    begun = {each.get("LaunchIndex") for each in measurements}
    if 0 < len(results) < len(begun):
        document.note(catalogue.FAILED_BENCHMARK, name, failed=len(begun) - len(results), count=len(begun))
    pooled = statistics.get("OriginalValues")
    if pooled and len(results) < 2:
        return [pooled]
    if not results:
        document.refuse(f"holds only aggregates for {name}. Run it again with --exporters fulljson.")
    return list(results.values())
