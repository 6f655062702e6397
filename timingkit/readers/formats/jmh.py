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
from timingkit.readers.document import MAX_VALUES, Document
from timingkit.readers.opened import OpenedFile

NAMES = ("jmh",)
_ValuesAndCounts = list[list[float]]
"""One iteration of sample mode, as pairs of a value and how often it came."""


def claims(file: OpenedFile) -> bool:
    return "primaryMetric" in file.first_of(None)


def batches(file: OpenedFile) -> Iterator[Batch]:
    document = file.document
    entries = file.json
    if sum(map(_count_of_samples, entries)) > MAX_VALUES:
        document.refuse(f"holds more than the limit of {MAX_VALUES:,} sampled values. Run fewer benchmarks at a time.")
    if any(map(_sampled_forks, entries)):
        document.note(catalogue.JMH_LOSES_ORDER)
    if any(entry["mode"] == "thrpt" and entry.get("threads", 1) > 1 for entry in entries):
        document.note(catalogue.INVERTED_RATES)
    names = distinct([_benchmark_name(entry) for entry in entries])
    series = []
    for name, entry in zip(names, entries, strict=True):
        forks = _scores_by_fork(entry)
        if not any(map(len, forks)):
            document.refuse(f"holds only aggregates for {name}. Run JMH without -Djmh.json.rawData=false.")
        _note_failed_forks(document, name, entry)
        averaged = entry["mode"] in ("thrpt", "avgt") or entry.get("measurementBatchSize", 1) > 1
        for run, scores in enumerate(forks):
            seconds = _scores_as_seconds(scores, entry["primaryMetric"]["scoreUnit"])
            series.append(assembly.BenchmarkValues(name, seconds, averaged=averaged, run=run))
    platform = [entries[0].get("vmName"), entries[0].get("jdkVersion")]
    yield assembly.benchmarks(document, "JMH", series, platform)


def _benchmark_name(entry: dict[str, Any]) -> str:
    parameters = [f"{key}={text}" for key, text in entry.get("params", {}).items()]
    return " ".join([entry["benchmark"], entry["mode"], *parameters])


def _note_failed_forks(document: Document, name: str, entry: dict[str, Any]) -> None:
    """JMH writes no error. A fork that threw has fewer iterations than were planned, or is left out."""
    forks = _sampled_forks(entry) or entry["primaryMetric"]["rawData"]
    planned = max(entry.get("forks", 0), len(forks))
    finished = sum(len(iterations) >= entry.get("measurementIterations", 0) for iterations in forks)
    if finished < planned:
        document.note(catalogue.FAILED_BENCHMARK, name, failed=planned - finished, count=planned)


def _sampled_forks(entry: dict[str, Any]) -> list[list[_ValuesAndCounts]]:
    """Only sample mode has these."""
    forks: list[list[_ValuesAndCounts]] = entry["primaryMetric"].get("rawDataHistogram", [])
    return forks


def _count_of_samples(entry: dict[str, Any]) -> float:
    iterations = (iteration for fork in _sampled_forks(entry) for iteration in fork)
    return sum(abs(count) for iteration in iterations for _, count in iteration)


def _scores_by_fork(entry: dict[str, Any]) -> list[Floats]:
    if sampled := _sampled_forks(entry):
        return [_single_samples(fork) for fork in sampled]
    return [np.array(fork, float) for fork in entry["primaryMetric"].get("rawData", [])]


def _single_samples(iterations: list[_ValuesAndCounts]) -> Floats:
    """Each iteration's are shuffled, since a histogram's order would look like a trend."""
    rng = generator(None)
    parts = [np.empty(0)]
    for pairs in filter(None, iterations):
        values = [float(value) for value, _ in pairs]
        counts = [int(count) for _, count in pairs]
        parts.append(rng.permutation(np.repeat(values, counts)))
    return np.concatenate(parts)


def _scores_as_seconds(scores: Floats, unit: str) -> Floats:
    """The unit is a time, such as ns/op, or a rate, such as ops/s."""
    numerator, _, denominator = unit.partition("/")
    if numerator != "ops":
        return scores * UNIT_SECONDS[numerator]
    with np.errstate(divide="ignore"):
        return UNIT_SECONDS[denominator] / scores
