"""BenchmarkDotNet's JSON. Each launch is a process, and so a run, of its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.formatting import distinct
from timingkit.readers import assembly
from timingkit.readers.opened import Opened

NAMES = ("benchmarkdotnet",)


def claims(file: Opened) -> bool:
    return "Statistics" in file.first_of("Benchmarks")


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    entries = file.json["Benchmarks"]
    series = []
    names = [entry.get("FullName") or entry["DisplayInfo"] for entry in entries]
    names = [
        entry.get("DisplayInfo", name) if names.count(name) > 1 else name
        for entry, name in zip(entries, names, strict=True)
    ]
    for name, entry in zip(distinct(names), entries, strict=True):
        if not entry["Statistics"]:
            document.note(catalogue.FAILED_BENCHMARK, name, failed=1, count=1)
        elif not (launches := _launches(entry)):
            document.refuse(f"holds only aggregates for {name}. Run it again with --exporters fulljson.")
        else:
            series += [
                assembly.Series(name, [each / 1e9 for each in values], True, n) for n, values in enumerate(launches)
            ]
    host = file.json.get("HostEnvironmentInfo") or {}
    yield assembly.benchmarks(
        document, "BenchmarkDotNet", series, [host.get("ProcessorName"), host.get("RuntimeVersion")]
    )


def _launches(entry: dict[str, Any]) -> list[list[float]]:
    """Nanoseconds for each call. The measurements of other stages are of jitting, piloting and overhead."""
    launches = defaultdict[Any, list[float]](list)
    for each in entry.get("Measurements") or ():
        if "Result" in (each.get("IterationStage"), each.get("IterationMode")):
            launches[each.get("LaunchIndex")].append(each["Nanoseconds"] / each["Operations"])
    values = entry["Statistics"].get("OriginalValues")
    return [values] if values and len(launches) < 2 else list(launches.values())
