"""JMH's -rf json. Each fork is a run of its own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from timingkit.estimators.checks import Floats, generator
from timingkit.events.batch import Batch
from timingkit.findings import catalogue
from timingkit.model.formatting import distinct
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import assembly
from timingkit.readers.document import MAX_VALUES
from timingkit.readers.opened import Opened

NAMES = ("jmh",)


def claims(file: Opened) -> bool:
    return "primaryMetric" in file.first_of(None)


def batches(file: Opened) -> Iterator[Batch]:
    document = file.document
    value = file.json
    histograms = [entry["primaryMetric"].get("rawDataHistogram", []) for entry in value]
    if sum(abs(count) for forks in histograms for fork in forks for pairs in fork for _, count in pairs) > MAX_VALUES:
        document.refuse(f"holds more than the limit of {MAX_VALUES:,} sampled values. Run fewer benchmarks at a time.")
    if any(histograms):
        document.note(catalogue.JMH_LOSES_ORDER)
    if any(entry["mode"] == "thrpt" and entry.get("threads", 1) > 1 for entry in value):
        document.note(catalogue.INVERTED_RATES)
    series = []
    for name, entry, sampled in zip(distinct([_name(entry) for entry in value]), value, histograms, strict=True):
        metric = entry["primaryMetric"]
        forks = [_expanded(fork) for fork in sampled] or [np.array(fork, float) for fork in metric.get("rawData", [])]
        if not any(map(len, forks)):
            document.refuse(f"holds only aggregates for {name}. Run JMH without -Djmh.json.rawData=false.")
        averaged = entry["mode"] in ("thrpt", "avgt") or entry.get("measurementBatchSize", 1) > 1
        series += [
            assembly.Series(name, _seconds(fork, metric["scoreUnit"]), averaged, n) for n, fork in enumerate(forks)
        ]
    yield assembly.benchmarks(document, "JMH", series, [value[0].get("vmName"), value[0].get("jdkVersion")])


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
