"""Files that hold only summaries. Each is refused with the way to get the single events."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from timingkit.events.batch import Batch
from timingkit.model.formatting import listing
from timingkit.readers.headings import DURATION, is_statistic, is_total, split_unit
from timingkit.readers.hints import option
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, key

NAMES = ()
_COUNTS = ("count", "requests", "requestcount", "frequency", "samples", "n", "calls", "hits")


class _Summary(NamedTuple):
    """Known by any one of its sets of headings or of a JSON document's keys, or by a pattern in its text."""

    what: str
    remedy: str
    headings: tuple[tuple[str, ...], ...] = ()
    keys: tuple[tuple[str, ...], ...] = ()
    pattern: str = "(?!)"

    def is_in(self, file: Opened) -> bool:
        return (
            any(file.has_keys(*each) for each in self.keys)
            or (not file.document.hints.duration and any(file.has(*each) for each in self.headings))
            or bool(re.search(self.pattern, "\n".join(line[:500] for line in file.head[:60]), re.MULTILINE))
        )


_SUMMARIES = (
    _Summary(
        "Locust's statistics",
        "Add `import timingkit.integrations.locust` to the locustfile, or write one row for each request from an "
        "events.request listener.",
        (("Request Count", "Failure Count"), ("User Count", "Requests/s"), ("Error", "Occurrences")),
    ),
    _Summary(
        "JMeter's report",
        "Run JMeter with -l results.jtl, and read that.",
        (("# Samples", "Average", "Error %"), ("sampler_label", "aggregate_report_count"), ("Total.sampleCount",)),
        pattern=r"^summary [+=] +\d+ in ",
    ),
    _Summary(
        "k6's end-of-test summary",
        "Run k6 with --out csv=results.csv.",
        keys=(("metrics", "root_group"),),
        headings=(("metrics.http_req_duration.avg",),),
        pattern=r"^\W*http_req_duration\.+: avg=",
    ),
    _Summary(
        "Artillery's report",
        "Add an afterResponse hook that writes a line with each response's time and status, or publish "
        "OpenTelemetry traces, and read those.",
        keys=(("aggregate", "intermediate"),),
    ),
    _Summary(
        "timingkit's own report",
        "Run `timingkit export` on its source to save the events, or give the source itself.",
        keys=(("schema", "confidence_level", "findings"),),
    ),
    _Summary(
        "a vegeta report",
        "Run vegeta encode --to csv on the attack's results, and read that.",
        keys=(("latencies", "status_codes"),),
        pattern=r"^Latencies +\[",
    ),
    _Summary(
        "the summary of oha or hey",
        "Run oha with --output-format csv, or hey with -o csv.",
        keys=(("summary", "latencyPercentiles"),),
        pattern=r"^Response time histogram:",
    ),
    _Summary(
        "ab's summary",
        "Run ab with -g results.tsv to get every request.",
        (("Percentage served",),),
        pattern=r"^This is ApacheBench",
    ),
    _Summary("wrk's summary", "Run a tool that saves each request, such as oha.", pattern=r"^ +Thread Stats +Avg"),
    _Summary("criterion's estimates", "Give the sample.json beside it.", keys=(("mean", "median_abs_dev"),)),
    _Summary(
        "an HdrHistogram distribution",
        "Save an interval log (.hlog), and read that.",
        pattern=r'^[ "]*Value[ ",]+Percentile[ ",]+TotalCount',
    ),
)


def claims(file: Opened) -> bool:
    return any(each.is_in(file) for each in _SUMMARIES) or (
        (rows := file.peek()) is not None and bool(_statistics(rows))
    )


def batches(file: Opened) -> Iterator[Batch]:
    if summary := next((each for each in _SUMMARIES if each.is_in(file)), None):
        file.document.refuse(f"is {summary.what}, which holds only aggregates, not single events. {summary.remedy}")
    refuse_summary_table(next(file.tables()))
    return iter(())


def refuse_summary_table(rows: Rows) -> None:
    if found := _statistics(rows):
        rows.document.refuse(
            f"holds only aggregates ({listing(found)}), not single events. Save one row for each request or call. "
            f"To treat each average as one value, pass {option('duration', found[0])}."
        )


def _statistics(rows: Rows) -> list[str]:
    """The headings that show it to be a table of aggregates, if it is one. A duration's comes first."""
    header = rows.header
    hints = rows.document.hints
    if hints.duration or hints.start or hints.end or hints.iterations:
        return []
    found = list(filter(is_statistic, header))
    durations = [each for each in header if DURATION.fullmatch(split_unit(each)[0])]
    counts = [each for each in header if key(each) in _COUNTS and set(rows.glance(each)) - {"1"}]
    if len(found) + bool(counts) > 1 + bool(durations) and (counts or not durations):
        return found
    is_histogram = len(header) == 2 and durations and not is_total(durations[0]) and rows.find("count", "frequency")
    is_by_period = durations and rows.has("requests") and rows.find("errors", "failures")
    if (counts and (is_histogram or is_by_period)) or (durations and rows.find("percentile", "quantile")):
        return [*durations, *(counts or [rows.named(rows.find("percentile") or "quantile")])]
    return []
