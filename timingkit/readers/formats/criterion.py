"""criterion's raw.csv and sample.json, and cargo-criterion's messages. Each time is that of a batch, in nanoseconds."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from timingkit.events.batch import Batch
from timingkit.readers import assembly, json_text
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, combined

NAMES = ("criterion",)
_TIMES = ("sample_measured_value", "sample_time_nanos")
_FEWEST_SAMPLES = 10  # criterion's own


def claims(file: Opened) -> bool:
    if _has_messages(file) or file.has_keys("iters", "times") or _is_two_lists(file.json):
        return True
    return file.shape == "text" and any(file.has(each, "iteration_count") for each in _TIMES)


def _has_messages(file: Opened) -> bool:
    return file.shape.startswith("json") and '"benchmark-complete"' in json_text.first_record(file.document)[:100]


def _is_two_lists(value: Any) -> bool:
    if not (isinstance(value, list) and len(value) == 2 and all(isinstance(each, list) for each in value)):
        return False
    counts = value[0]
    is_counts = all(isinstance(each, int | float) and each >= 1 and each % 1 == 0 for each in counts)
    return len(counts) == len(value[1]) >= _FEWEST_SAMPLES and is_counts and counts == sorted(counts)


def batches(file: Opened) -> Iterator[Batch]:
    if not file.shape.startswith("json"):
        yield from map(_read_rows, file.tables())
        return
    if _has_messages(file):
        messages = [each for objects in file.objects() for each in objects if each["reason"] == "benchmark-complete"]
        if units := {each["unit"] for each in messages} - {"ns"}:
            file.document.refuse(f"holds values in {units.pop()}, not times. Use criterion's default measurement.")
        samples = [(each["id"], each["iteration_count"], each["measured_values"]) for each in messages]
    else:
        counts, times = file.json if isinstance(file.json, list) else (file.json["iters"], file.json["times"])
        samples = [(_name(PurePath(file.document.label)), counts, times)]
    series = [
        assembly.Series(name, np.array([time / count / 1e9 for count, time in zip(counts, times, strict=True)]), True)
        for name, counts, times in samples
    ]
    yield assembly.benchmarks(file.document, "criterion", series)


def _name(path: PurePath) -> str:
    """The file has none, but lies in such as target/criterion/Fibonacci/Iterative/new."""
    folders = path.parts[:-2]
    if "criterion" in folders[:-1]:
        return "/".join(folders[len(folders) - folders[::-1].index("criterion") :]) or folders[-1]
    return folders[-1] if folders and path.parent.name in ("new", "base") else "benchmark"


def _read_rows(rows: Rows) -> Batch:
    parts = [heading for each in ("group", "function", "value") if (heading := rows.find(each))]
    layout = Layout(
        "criterion",
        rows.find(*_TIMES) or rows.named(_TIMES[0]),
        1e-9,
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
