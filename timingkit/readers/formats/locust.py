"""Locust's --csv files, none of which holds single requests."""

from __future__ import annotations

from collections.abc import Iterator

from timingkit.model.batch import Batch
from timingkit.readers.opened import Opened

_SIGNATURES = (("Request Count", "Failure Count"), ("User Count", "Requests/s"), ("Error", "Occurrences"))


def claims(file: Opened) -> bool:
    return any(file.has(*signature) for signature in _SIGNATURES)


def batches(file: Opened) -> Iterator[Batch]:
    file.document.refuse(
        "holds only Locust's aggregates, not single requests. Add `import timingkit.integrations.locust` to the "
        "locustfile, or write one row for each request from an events.request listener."
    )
