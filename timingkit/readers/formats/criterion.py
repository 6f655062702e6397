"""criterion's raw.csv and sample.json, and cargo-criterion's messages. Each time is that of a batch, in nanoseconds."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from timingkit.events.batch import Batch
from timingkit.readers import assembly, json_text
from timingkit.readers.categoricals import combined
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile
from timingkit.readers.rows import Rows

NAMES = ("criterion",)
_TIMES = ("sample_measured_value", "sample_time_nanos")
_FEWEST_SAMPLES = 10  # criterion's own


def claims(file: OpenedFile) -> bool:
    if _has_messages(file) or file.has_keys("iters", "times") or _is_two_lists(file.json):
        return True
    return file.shape == "text" and any(file.has(each, "iteration_count") for each in _TIMES)


def _has_messages(file: OpenedFile) -> bool:
    return file.is_json and '"benchmark-complete"' in json_text.first_record(file.document)[:100]


def _is_two_lists(value: Any) -> bool:
    """An old sample.json is a list of the counts of iterations, and a list of the times."""
    if not (isinstance(value, list) and len(value) == 2 and all(isinstance(each, list) for each in value)):
        return False
    counts, times = value
    is_counts = all(isinstance(each, int | float) and each >= 1 and each % 1 == 0 for each in counts)
    return len(counts) == len(times) >= _FEWEST_SAMPLES and is_counts and counts == sorted(counts)


def batches(file: OpenedFile) -> Iterator[Batch]:
    if not file.is_json:
        yield from map(_read_csv, file.tables())
        return
    series = _values_of_messages(file) if _has_messages(file) else [_values_of_sample(file)]
    yield assembly.benchmarks(file.document, "criterion", series)


def _values_of_messages(file: OpenedFile) -> list[assembly.BenchmarkValues]:
    messages = [each for objects in file.objects() for each in objects if each["reason"] == "benchmark-complete"]
    if other_units := {each["unit"] for each in messages} - {"ns"}:
        file.document.refuse(f"holds values in {other_units.pop()}, not times. Use criterion's default measurement.")
    return [_values_per_call(each["id"], each["iteration_count"], each["measured_values"]) for each in messages]


def _values_of_sample(file: OpenedFile) -> assembly.BenchmarkValues:
    name = _name_from_path(PurePath(file.document.label))
    if isinstance(file.json, list):
        counts, times = file.json
        return _values_per_call(name, counts, times)
    return _values_per_call(name, file.json["iters"], file.json["times"])


def _values_per_call(name: str, counts: list[float], nanoseconds: list[float]) -> assembly.BenchmarkValues:
    seconds = np.array([time / count / 1e9 for count, time in zip(counts, nanoseconds, strict=True)])
    return assembly.BenchmarkValues(name, seconds, averaged=True)


def _name_from_path(path: PurePath) -> str:
    """The file holds no name, but lies in such as target/criterion/Fibonacci/Iterative/new."""
    folders = path.parts[:-2]
    if "criterion" in folders[:-1]:
        after_last = len(folders) - folders[::-1].index("criterion")
        return "/".join(folders[after_last:]) or folders[-1]
    if folders and path.parent.name in ("new", "base"):
        return folders[-1]
    return "benchmark"


def _read_csv(rows: Rows) -> Batch:
    parts = [heading for each in ("group", "function", "value") if (heading := rows.find(each))]
    layout = Layout(
        "criterion",
        duration=rows.find(*_TIMES) or rows.named(_TIMES[0]),
        unit=1e-9,
        unit_column=rows.find("unit"),
        iterations=rows.named("iteration_count"),
        name="(name)" if parts else None,
        unnamed="benchmark",
        kind="call",
    ).select(rows, *parts)
    if parts:
        names = rows.text(parts[0])
        for part in parts[1:]:
            names = combined(names, rows.text(part), lambda *texts: "/".join(filter(None, texts)))
        rows.add("(name)", names)
    return layout.events(rows)
