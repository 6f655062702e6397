"""ApacheBench's ab -g."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.estimators.checks import generator
from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.readers import assembly, values
from timingkit.readers.opened import Opened
from timingkit.readers.times import Times, times


def claims(file: Opened) -> bool:
    return file.has("Percentage served") or file.has("seconds", "ctime", "ttime")


def batches(file: Opened) -> Iterator[Batch]:
    rows, document = file.rows(), file.document
    if rows.has("Percentage served"):
        document.refuse("holds only ab's percentiles. Run ab with -g results.tsv to get every request.")
    total, seconds = rows.named("ttime"), rows.named("seconds")
    rows.select(total, seconds)
    rows.keep_timed(total)
    duration, stamps = values.durations(rows, total, 1e-3, whole=True), times(rows, seconds)
    document.note(catalogue.AB_LOSES_ORDER)
    document.note(catalogue.AB_HIDES_FAILURES)
    # Left sorted, each second would look like a trend.
    order = duration.argsort(kind="stable")[generator(None).permutation(len(duration))]
    stamps = Times(stamps.seconds[order], stamps.tick)
    yield assembly.events(document, "ab", "request", duration[order], stamps, None, tick=1e-3)
