"""Picks out the events that belong to one load test, from collectors that may hold others too."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from timingkit.api.collector import Collector, default_collector, recorder_of, stream_of
from timingkit.events.batch import Batch, as_one_batch
from timingkit.findings import catalogue
from timingkit.model.names import path_of


def collector_for_test() -> Collector:
    """Make a collector within whose journeys the calls of `tk.timed` nest."""
    collector = Collector()
    recorder_of(collector).nest_with(recorder_of(default_collector()))
    return collector


def events_since(began: float, collector: Collector, journeys: Sequence[str]) -> Batch:
    """Return the collector's events, with the steps that `tk.timed` recorded within these journeys."""
    own = _recorded_since(began, collector)
    default = default_collector()
    if collector is default or not recorder_of(default).has_calls_under(journeys):
        return own
    table, facts = _recorded_since(began, default)
    if "callers" not in table:
        return own
    callers_in_journeys = [each for each in table["callers"].cat.categories if path_of(each)[0] in journeys]
    steps = table[table["callers"].isin(callers_in_journeys)]
    step_names = set(steps["name"].unique())
    facts = facts.about(lambda name: name in step_names)
    facts = dataclasses.replace(facts, died=(), generator_loads=(), in_flight=())
    return as_one_batch([own, Batch(steps.drop(columns="process", errors="ignore"), facts)])


def _recorded_since(began: float, collector: Collector) -> Batch:
    """Return what was recorded from `began` on, as a single run."""
    table, facts = as_one_batch(stream_of(collector).batches(began))
    has_earlier = recorder_of(collector).test > 0 or collector is default_collector()
    table = table[table["start"] >= began].drop(columns="run", errors="ignore").reset_index(drop=True)
    findings = [each for each in facts.findings if each.code != catalogue.SEVERAL_RUNS.code]
    if facts.omitted and has_earlier:  # There is no telling which test the evicted events belonged to.
        oldest = stream_of(collector).span()[0]
        facts = facts.with_evicted(())
        if oldest > began:
            findings.append(catalogue.WINDOW_NOT_HELD(since=oldest))
    facts = dataclasses.replace(
        facts,
        findings=tuple(findings),
        in_flight=tuple(each._replace(run=None) for each in facts.in_flight if each.start >= began),
        died=tuple(each._replace(run=None) for each in facts.died if each.time >= began),
    )
    return Batch(table, facts)
