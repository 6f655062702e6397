"""hyperfine --export-json."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.events.batch import Batch
from timingkit.model.formatting import distinct
from timingkit.readers import assembly
from timingkit.readers.opened import Opened

NAMES = ("hyperfine",)


def claims(file: Opened) -> bool:
    return "command" in file.first_of("results")


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    results = file.json["results"]
    if not all(result.get("times") for result in results):
        document.refuse("holds only hyperfine's aggregates. Run it again with --export-json.")
    series = [
        assembly.Series(name, result["times"], False, ok=[code == 0 for code in result.get("exit_codes", [0])])
        for name, result in zip(distinct([result["command"] for result in results]), results, strict=True)
    ]
    yield assembly.benchmarks(document, "hyperfine", series)
