"""Benchmarks as a suite: separate results put together, and each set against the fastest."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from timingkit.analysis.results import Changes, Summary
from timingkit.estimators.ratios import unpaired
from timingkit.findings.finding import Finding, by_importance

_MOST_FAILED = 0.01  # by judgement


def ranked(summary: Summary) -> Summary:
    """One that failed or that a finding puts in doubt takes no part, since failing is often the fastest way."""
    means = {
        name: each.mean
        for name, each in summary.operations.items()
        if summary.is_benchmark and each.mean.value > 0 and each.failed < _MOST_FAILED * each.count
        if not any(effect.covers("mean") and not effect.comparable for effect in summary.doubts(name))
    }
    if len(means) < 2:
        return summary
    names = sorted(means, key=lambda name: means[name].value)
    fastest = unpaired.cautious(means[names[0]])
    found = {name: unpaired.ratio_of_estimates(fastest, unpaired.cautious(means[name])) for name in names}
    found[names[0]] = dataclasses.replace(found[names[0]], low=1.0, high=1.0)
    return dataclasses.replace(summary, against_fastest=found)


def renamed(content: Summary | Changes, names: Mapping[str, str]) -> Summary | Changes:
    """The copy holds no events, so it is small enough to send to another process."""
    light: dict[str, Any] = {"_estimate": None, "_source": None} if isinstance(content, Summary) else {}
    fields: dict[str, Any] = {
        "operations": {
            names[old]: dataclasses.replace(each, name=names[old], **light) for old, each in content.operations.items()
        },
        "findings": tuple(
            dataclasses.replace(each, operation=names.get(each.operation or "")) for each in content.findings
        ),
        "judgements": tuple(each._replace(operation=names.get(each.operation or "")) for each in content.judgements),
    }
    if isinstance(content, Summary):
        return dataclasses.replace(
            content, tallies={names[old]: each for old, each in content.tallies.items()}, tree=(), **fields
        )
    obstacles = {names[old]: each for old, each in content.obstacles.items()}
    samples = {names[old]: each for old, each in content.samples.items()}
    return dataclasses.replace(content, obstacles=obstacles, samples=samples, pairing="tests", **fields)


def _joined(parts: Sequence[Summary] | Sequence[Changes], findings: Sequence[Finding] = ()) -> dict[str, Any]:
    return {
        "operations": {name: each for part in parts for name, each in part.operations.items()},
        "findings": by_importance([*findings, *(finding for part in parts for finding in part.findings)]),
        "confidence_level": min(part.confidence_level for part in parts),
        "judgements": tuple(each for part in parts for each in part.judgements),
    }


def joined_reports(parts: Sequence[Summary]) -> Summary:
    tallies = {name: each for part in parts for name, each in part.tallies.items()}
    return ranked(dataclasses.replace(parts[0], tallies=tallies, **_joined(parts)))


def joined_changes(parts: Sequence[Changes], findings: Sequence[Finding] = ()) -> Changes:
    return dataclasses.replace(
        parts[0],
        margin=max(part.margin for part in parts),
        added=tuple(name for part in parts for name in part.added),
        obstacles={name: each for part in parts for name, each in part.obstacles.items()},
        samples={name: each for part in parts for name, each in part.samples.items()},
        **_joined(parts, findings),
    )
