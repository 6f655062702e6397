"""ApacheBench's ab -g."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.estimators.checks import generator
from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.readers.layout import Layout
from timingkit.readers.opened import OpenedFile

NAMES = ("ab",)


def claims(file: OpenedFile) -> bool:
    return file.has("seconds", "ctime", "ttime")


def batches(file: OpenedFile) -> Iterator[Batch]:
    file.document.note(catalogue.AB_LOSES_ORDER)
    file.document.note(catalogue.AB_HIDES_FAILURES)
    for rows in file.tables():
        layout = Layout(
            "ab", duration=rows.named("ttime"), unit=1e-3, tick=1e-3, is_whole=True, start=rows.named("seconds")
        )
        table, facts = layout.read(rows)
        # Left sorted, each second would look like a trend.
        by_duration = table["duration"].to_numpy().argsort(kind="stable")
        shuffled = by_duration[generator(None).permutation(len(table))]
        yield Batch(table.take(shuffled).reset_index(drop=True), facts)
