"""Histograms of durations and counts of failures, which only ever grow."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from timingkit.model.labels import ERROR, cause_of
from timingkit.model.names import OVERFLOW_NAME
from timingkit.model.record import CODE_MASK, channel_of

_MOST_SERIES = 10_000  # by judgement, to bound the size of a scrape. Any further ones share a name.
_FAILURE_BIT = 1  # of a record's code


class Counters:
    """Has a series for each name and set of labels. `buckets` are the histograms' upper limits, in seconds."""

    def __init__(self, buckets: Sequence[float]) -> None:
        self.buckets = buckets
        self.events = 0
        self.series: dict[str, dict[str, Any]] = {}
        """This is plain JSON data, so that it can be saved. Each key is the JSON of a name and its labels."""

    def add(self, records: Any, channels: Mapping[int, dict[str, Any]]) -> None:
        codes = (records["code"] & CODE_MASK).astype(np.intp)
        durations = records["duration"]
        is_usable = (durations >= 0) & np.isfinite(durations)
        codes = codes[is_usable]
        durations = durations[is_usable]
        # A record of a summed channel stands for many calls, which all go into the bucket of their mean.
        summed = [number for number, channel in channels.items() if channel.get("summed")]
        calls = np.where(np.isin(channel_of(codes), summed), records["user"][is_usable], 1) if summed else None

        # One pass fills a table with a row for each code that occurs, and a column for each bucket.
        code_occurs = np.bincount(codes) > 0
        distinct_codes = np.flatnonzero(code_occurs).tolist()
        row_of_code = np.cumsum(code_occurs) - 1
        rows = row_of_code[codes]
        width = len(self.buckets) + 1  # the last bucket has no limit
        cells = rows * width + np.searchsorted(self.buckets, durations if calls is None else durations / calls)
        table = np.bincount(cells, calls, len(distinct_codes) * width).astype(np.int64).reshape(-1, width)
        totals = np.bincount(rows, weights=durations).tolist()

        for code, bucket_counts, total in zip(distinct_codes, table, totals, strict=True):
            channel = channels[channel_of(code)]
            if channel["kind"] != "think":
                self._add_to_series(channel, bucket_counts, total, failed=bool(code & _FAILURE_BIT))
        self.events += len(records)

    def _add_to_series(self, channel: dict[str, Any], bucket_counts: Any, total: float, failed: bool) -> None:
        labels = dict(channel.get("labels", {}))
        if channel["clock"].endswith("_cpu"):
            labels["clock"] = channel["clock"]
        cause = cause_of(labels)
        if failed:  # the error is the failure's cause, and makes no series of its own
            labels.pop(ERROR, None)
        series = self._series_for(channel["name"], labels)
        series["counts"] = (bucket_counts + series["counts"]).tolist()
        series["sum"] += total
        if failed:
            failures = series["failures"]
            failures[cause] = failures.get(cause, 0) + int(bucket_counts.sum())

    def _series_for(self, name: str, labels: dict[str, str]) -> dict[str, Any]:
        key = json.dumps([name, labels], sort_keys=True)
        if key not in self.series and len(self.series) >= _MOST_SERIES:
            key = json.dumps([OVERFLOW_NAME, {}])
        return self.series.setdefault(key, {"counts": 0, "sum": 0.0, "failures": {}})
