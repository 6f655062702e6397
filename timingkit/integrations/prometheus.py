"""Serves timings to Prometheus: `REGISTRY.register(Exporter("timings"))`."""

from __future__ import annotations

import itertools
import json
import math
import os
import re
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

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
    from timingkit.integrations._metrics.counters import Counters
    from timingkit.integrations._metrics.sources import CountingSink, FolderCounter

__all__ = ["Exporter"]
_LabelPairs = tuple[tuple[str, str], ...]
# In seconds. They are like Prometheus's own, but reach down to a quick function and up to a slow request.
_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_RESERVED_LABELS = ("operation", "cause", "le", "quantile")
_FORBIDDEN_START = re.compile(r"\d|__")


class Exporter(registry.Collector):
    """Counts a collector's events (by default, the default one's), or those of every process that writes to a folder.

    A collector that has a path stands for its folder. `buckets` are the histogram's upper limits, in seconds.
    """

    def __init__(
        self, source: Collector | str | os.PathLike[str] | None = None, *, buckets: Sequence[float] = _BUCKETS
    ) -> None:
        if source is None:
            source = default_collector()
        limits = _checked_limits(buckets)
        self._counter: CountingSink | FolderCounter
        if isinstance(source, Collector) and not folder_of(source):
            self._counter = CountingSink(memory_of(source), limits)
            weakref.finalize(self, self._counter.detach)
        else:
            self._counter = FolderCounter(_checked_folder(source), limits)

    def describe(self) -> list[Metric]:
        return [
            Metric("timingkit_duration_seconds", "How long each operation took, failures included.", "histogram"),
            Metric("timingkit_failures", "Failures, by their status or exception type.", "counter"),
            Metric("timingkit_missed_events", "Events that were gone before they could be counted.", "counter"),
        ]

    def collect(self) -> list[Metric]:
        durations, failures, missed = self.describe()
        # Labels that differ only in characters that Prometheus does not allow are one series there, so they add up.
        totals: dict[tuple[str, _LabelPairs], float] = defaultdict(int)
        with self._counter.latest() as (counters, missed_count):
            for suffix, labels, value in _samples(counters):
                totals[suffix, labels] += value
        for (suffix, labels), value in totals.items():
            metric = failures if suffix == "_total" else durations
            metric.add_sample(metric.name + suffix, dict(labels), value)
        missed.add_sample(f"{missed.name}_total", {}, missed_count)
        return [durations, failures, missed]


def _checked_limits(buckets: Sequence[float]) -> list[float]:
    """Return the limits in order. Infinity is left out, since every histogram ends with that bucket."""
    if isinstance(buckets, str) or not isinstance(buckets, Iterable):
        raise InputError(f"buckets must be a list of seconds, but is {buckets!r}.")
    return sorted({positive(limit, "a bucket's limit") for limit in buckets if limit != math.inf})


def _checked_folder(source: object) -> str:
    folder = folder_of(source) if isinstance(source, Collector) else source
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder) or os.path.isfile(folder):
        raise InputError(f"Exporter needs a tk.Collector or the path of a run folder, but got {source!r}.")
    return os.path.abspath(folder)


def _samples(counters: Counters) -> Iterator[tuple[str, _LabelPairs, float]]:
    """Yield the suffix of each sample's name, with its labels and its value."""
    limits = [*map(floatToGoString, counters.buckets), "+Inf"]
    for key, series in counters.series.items():
        operation, own_labels = json.loads(key)
        labels = _allowed_labels(operation, own_labels)
        cumulative_counts = list(itertools.accumulate(series["counts"]))
        for limit, count in zip(limits, cumulative_counts, strict=True):
            yield "_bucket", (*labels, ("le", limit)), count
        yield "_count", labels, cumulative_counts[-1]
        yield "_sum", labels, series["sum"]
        failures = {NO_CAUSE: 0} | series["failures"]  # there is always one, so that their rate is 0 and not absent
        for cause, count in failures.items():
            yield "_total", (*labels, ("cause", cause)), count


def _allowed_labels(operation: str, labels: dict[str, str]) -> _LabelPairs:
    """Rename the labels that Prometheus would refuse, or that would clash with another."""
    allowed = {"operation": operation}
    for label, value in labels.items():
        name = re.sub(r"\W", "_", label, flags=re.ASCII)
        while name in _RESERVED_LABELS or name in allowed or _FORBIDDEN_START.match(name):
            name = f"label_{name}"
        allowed[name] = value
    return tuple(sorted(allowed.items()))
