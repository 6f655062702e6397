"""hyperfine --export-json."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.model.formatting import distinct
from timingkit.readers import assembly
from timingkit.readers.opened import OpenedFile

NAMES = ("hyperfine",)


def claims(file: OpenedFile) -> bool:
    return "command" in file.first_of("results")


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    results = file.json["results"]
    if not all(result.get("times") for result in results):
        document.refuse("holds only hyperfine's aggregates. Run it again with --export-json.")
    names = distinct([result["command"] for result in results])
    series = []
    for name, result in zip(names, results, strict=True):
        ok = [code == 0 for code in result.get("exit_codes", [0])]  # Old versions give none.
        series.append(assembly.BenchmarkValues(name, result["times"], averaged=False, ok=ok))
    yield assembly.benchmarks(document, "hyperfine", series)
