"""One module for each outside format or family of them, each keeping the contract below."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from timingkit.events.batch import Batch
from timingkit.readers.formats import (
    ab,
    access_logs,
    aggregates,
    benchmarkdotnet,
    criterion,
    exported,
    gatling,
    go,
    google_benchmark,
    har,
    hdrhistogram,
    hey,
    hyperfine,
    jmeter,
    jmh,
    k6,
    plain,
    pyperf,
    pytest_benchmark,
    saved_result,
    spans,
    trace_events,
    vegeta,
)
from timingkit.readers.opened import OpenedFile


class Format(Protocol):
    @property
    def NAMES(self) -> tuple[str, ...]:
        """A caller may ask for the format by these."""

    def claims(self, file: OpenedFile) -> bool:
        """Says whether there is firm evidence that the file is of this format. It changes and notes nothing."""

    def batches(self, file: OpenedFile) -> Iterator[Batch]:
        """Gives the file's events, or raises an `InputError` that says how to get a usable file."""


# Those that need only a glance come before those that need the file laid out as a table. `plain` claims anything.
FORMATS: tuple[Format, ...] = (
    saved_result,
    gatling,
    jmh,
    hyperfine,
    google_benchmark,
    pytest_benchmark,
    pyperf,
    benchmarkdotnet,
    har,
    spans,
    trace_events,
    hdrhistogram,
    go,
    criterion,
    k6,
    exported,
    hey,
    ab,
    vegeta,
    jmeter,
    access_logs,
    aggregates,
    plain,
)
