"""One module for each outside format, each keeping the contract below."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from timingkit.model.batch import Batch
from timingkit.readers.formats import (
    ab,
    exported,
    gatling,
    google_benchmark,
    hey,
    hyperfine,
    jmeter,
    jmh,
    k6,
    locust,
    nginx,
    plain,
    pyperf,
    pytest_benchmark,
    vegeta,
)
from timingkit.readers.opened import Opened


class Format(Protocol):
    def claims(self, file: Opened) -> bool:
        """Whether the file is of this format. It changes nothing, and notes nothing."""

    def batches(self, file: Opened) -> Iterator[Batch]:
        """The events of a file that it claimed, or an `InputError` that says how to get a usable one."""


# Those that need only a glance come before those that need the file laid out as a table. `plain` claims anything.
FORMATS: tuple[Format, ...] = (
    gatling,
    jmh,
    hyperfine,
    google_benchmark,
    pytest_benchmark,
    pyperf,
    k6,
    exported,
    hey,
    ab,
    locust,
    vegeta,
    jmeter,
    nginx,
    plain,
)
