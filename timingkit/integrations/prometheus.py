"""Serves timings to Prometheus: `REGISTRY.register(Exporter("timings"))`."""

from __future__ import annotations

import itertools
import json
import os
import re
import weakref
from collections.abc import Iterable, Sequence
from typing import Any

from timingkit.api.collector import Collector, default_collector, folder_of, memory_of
from timingkit.model.errors import InputError, missing_extra, positive
from timingkit.model.labels import NO_CAUSE
from timingkit.model.unpatched import safe_imports

try:
    from prometheus_client import registry
    from prometheus_client.metrics_core import Metric
    from prometheus_client.utils import floatToGoString
except ImportError:
    raise missing_extra("prometheus", "prometheus_client") from None

with safe_imports():
    from timingkit.integrations._counters import FromFolder, FromMemory

__all__ = ["Exporter"]
_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_TAKEN = ("operation", "cause", "le", "quantile")


class Exporter(registry.Collector):
    """Counts a collector's events (by default, the default one's), or those of every process that writes to a folder.

    A collector that has a path stands for its folder. `buckets` are the histogram's upper limits, in seconds.
    """

    def __init__(
        self, source: Collector | str | os.PathLike[str] | None = None, *, buckets: Sequence[float] = _BUCKETS
    ) -> None:
        source = default_collector() if source is None else source
        if isinstance(buckets, str) or not isinstance(buckets, Iterable):
            raise InputError(f"buckets must be a list of seconds, but is {buckets!r}.")
        limits = sorted({positive(each, "a bucket's limit") for each in buckets if each != float("inf")})
        self._counts: FromFolder | FromMemory
        if isinstance(source, Collector) and not folder_of(source):
            self._counts = FromMemory(memory_of(source), limits)
            weakref.finalize(self, self._counts.detach)
            return
        folder = folder_of(source) if isinstance(source, Collector) else source
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder) or os.path.isfile(folder):
            raise InputError(f"Exporter needs a tk.Collector or the path of a run folder, but got {source!r}.")
        self._counts = FromFolder(os.path.abspath(folder), limits)

    def describe(self) -> list[Metric]:
        return [
            Metric("timingkit_duration_seconds", "How long each operation took, failures included.", "histogram"),
            Metric("timingkit_failures", "Failures, by their status or exception type.", "counter"),
            Metric("timingkit_missed_events", "Events that were gone before they could be counted.", "counter"),
        ]

    def collect(self) -> list[Metric]:
        durations, failures, missed = self.describe()
        # Labels that differ only in characters that Prometheus does not allow are one series there.
        totals: dict[tuple[str, tuple[tuple[str, str], ...]], float] = {}
        with self._counts.latest() as (counters, missed_count):
            limits = [*map(floatToGoString, counters.buckets), "+Inf"]
            for key, series in counters.series.items():
                labels = _labels(*json.loads(key))
                running = list(itertools.accumulate(series["counts"]))
                samples: list[Any] = [
                    ("_bucket", (("le", limit),), count) for limit, count in zip(limits, running, strict=True)
                ]
                samples += [("_count", (), running[-1]), ("_sum", (), series["sum"])]
                # Always one, so that a rate of failures is 0 and not absent.
                samples += [
                    ("_total", (("cause", cause),), n) for cause, n in ({NO_CAUSE: 0} | series["failures"]).items()
                ]
                for suffix, more, value in samples:
                    totals[suffix, labels + more] = totals.get((suffix, labels + more), 0) + value
        for (suffix, labels), value in totals.items():
            metric = failures if suffix == "_total" else durations
            metric.add_sample(metric.name + suffix, dict(labels), value)
        missed.add_sample(f"{missed.name}_total", {}, missed_count)
        return [durations, failures, missed]


def _labels(operation: str, labels: dict[str, str]) -> tuple[tuple[str, str], ...]:
    allowed = {"operation": operation}
    for label, value in labels.items():
        name = re.sub(r"\W", "_", label, flags=re.ASCII)
        while name in _TAKEN or name in allowed or re.match(r"\d|__", name):
            name = f"label_{name}"
        allowed[name] = value
    return tuple(sorted(allowed.items()))
