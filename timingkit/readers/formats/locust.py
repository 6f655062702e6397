"""Locust's --csv files, none of which holds single requests."""

from __future__ import annotations

from timingkit.readers.rows import Rows


def from_rows(rows: Rows) -> None:
    signatures = (("Request Count", "Failure Count"), ("User Count", "Requests/s"), ("Error", "Occurrences"))
    if any(rows.has(*signature) for signature in signatures):
        rows.document.refuse(
            "holds only Locust's aggregates, not single requests. Add `import timingkit.integrations.locust` to the "
            "locustfile, or write one row for each request from an events.request listener."
        )
