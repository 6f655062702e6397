"""JMH's -rf json. Each fork is a run of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from timingkit._words import UNIT_SECONDS
from timingkit.estimators.checks import Floats, generator
from timingkit.readers import assembly
from timingkit.readers.document import MAX_VALUES, Document


def from_json(document: Document, value: Any) -> pd.DataFrame | None:
    if not (isinstance(value, list) and value and isinstance(value[0], dict) and "primaryMetric" in value[0]):
        return None
    histograms = [entry["primaryMetric"].get("rawDataHistogram", []) for entry in value]
    if sum(abs(count) for forks in histograms for fork in forks for pairs in fork for _, count in pairs) > MAX_VALUES:
        document.refuse(f"holds more than the limit of {MAX_VALUES:,} sampled values. Run fewer benchmarks at a time.")
    if any(histograms):
        message = "JMH's sample mode keeps no order within an iteration, so intervals from one fork may be too narrow."
        document.note("order_lost", "warning", message, "Use three or more forks.")
    if any(entry["mode"] == "thrpt" and entry.get("threads", 1) > 1 for entry in value):
        message = "throughput scores are inverted, and with several threads that is not the time of one call."
        document.note("inverted_rates", "warning", message, "Use average-time mode for latency.")
    series = []
    for name, entry, sampled in zip(
        assembly.distinct([_name(entry) for entry in value]), value, histograms, strict=True
    ):
        metric = entry["primaryMetric"]
        forks = [_expanded(fork) for fork in sampled] or [np.array(fork, float) for fork in metric.get("rawData", [])]
        if not any(map(len, forks)):
            document.refuse(f"holds only aggregates for {name}. Run JMH without -Djmh.json.rawData=false.")
        averaged = entry["mode"] in ("thrpt", "avgt") or entry.get("measurementBatchSize", 1) > 1
        series += [
            assembly.Series(name, _seconds(fork, metric["scoreUnit"]), averaged, n) for n, fork in enumerate(forks)
        ]
    return assembly.benchmarks(document, "JMH", series)


def _name(entry: dict[str, Any]) -> str:
    return " ".join(
        [entry["benchmark"], entry["mode"], *(f"{key}={text}" for key, text in entry.get("params", {}).items())]
    )


def _expanded(iterations: list[list[list[float]]]) -> Floats:
    # Shuffled, since a histogram's order would look like a trend.
    rng = generator(None)
    parts = [
        rng.permutation(np.repeat([float(v) for v, _ in pairs], [int(n) for _, n in pairs]))
        for pairs in iterations
        if pairs
    ]
    return np.concatenate([np.empty(0), *parts])


def _seconds(scores: Floats, unit: str) -> Floats:
    above, _, below = unit.partition("/")
    if above != "ops":
        return scores * UNIT_SECONDS[above]
    with np.errstate(divide="ignore"):
        return UNIT_SECONDS[below] / scores
