"""ApacheBench's ab -g."""

from __future__ import annotations

import pandas as pd

from timingkit.estimators.checks import generator
from timingkit.events.provenance import Provenance
from timingkit.readers import assembly, values
from timingkit.readers.rows import Rows
from timingkit.readers.times import Times, times


def from_rows(rows: Rows) -> pd.DataFrame | None:
    document = rows.document
    if rows.has("Percentage served"):
        document.refuse("holds only ab's percentiles. Run ab with -g results.tsv to get every request.")
    if not rows.has("seconds", "ctime", "ttime"):
        return None
    total, seconds = rows.named("ttime"), rows.named("seconds")
    rows.select(total, seconds)
    rows.drop_missing(total)
    assembly.require_rows(rows)
    duration, stamps = values.durations(rows, total, 1e-3, whole=True), times(rows, seconds)
    message = "ab sorts its rows by duration, so the order within each second is lost, and intervals may be too narrow."
    document.note("order_lost", "warning", message, "Run for a minute or more, or use a tool that keeps the order.")
    message = "ab does not mark failures, so error responses are counted like any other."
    document.note("hidden_failures", "warning", message, "Check ab's own summary for failed and non-2xx responses.")
    # Left sorted, each second would look like a trend.
    order = duration.argsort(kind="stable")[generator(None).permutation(len(duration))]
    stamps = Times(stamps.seconds[order], stamps.tick)
    return assembly.events(
        document, Provenance("ab", failures_known=False), "request", duration[order], stamps, tick=1e-3
    )
