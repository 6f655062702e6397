"""An operation's tail: what its slowest calls do that its typical ones do not."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timingkit.analysis.calls.pictures import Waterfall
from timingkit.analysis.calls.sampling import Group, Sample
from timingkit.estimators import tails
from timingkit.estimators.tails import Interval
from timingkit.model import thresholds
from timingkit.model.names import UNKEPT_CALLS

_MOST_CAUSES = 50
_MOST_LABELS = 5


@dataclass(frozen=True)
class Cause:
    """A slow call spends `extra` seconds more than a typical one in this operation itself, which is `share` of the gap.

    `calls` and `typical_calls` are the mean counts of it in each. Of `extra`, the seconds `from_more_calls` would be
    there even if no call were slower. `waited_for` names a call elsewhere that held it up.
    """

    name: str
    extra: float
    extra_interval: Interval
    share: float
    share_interval: Interval
    calls: float
    typical_calls: float
    from_more_calls: float
    waited_for: str | None


@dataclass(frozen=True)
class TailLabel:
    """`share` of the slow calls have this label, or call something that has it, against `other_share` of the rest."""

    label: str
    value: str
    share: float
    other_share: float


class MeanBranch(NamedTuple):
    """The mean seconds and calls of one chain of callers, in a slow call and in a typical one."""

    path: tuple[str, ...]
    slow: tuple[float, float]
    typical: tuple[float, float]


@dataclass(frozen=True)
class Tail:
    """The slowest `count` calls, which are `share` of all, took `threshold` seconds or more.

    On average they took `extra` seconds more than the `typical` call, which is the mean of the middle half. If
    they came together in time, `bursts` says how often, and `period` gives the seconds between regular bursts.
    """

    threshold: float
    count: int
    share: float
    typical: float
    extra: float
    extra_interval: Interval
    causes: tuple[Cause, ...]
    labels: tuple[TailLabel, ...]
    bursts: int | None
    period: float | None
    _branches: tuple[MeanBranch, ...] = field(default=(), repr=False, compare=False)
    _waterfalls: tuple[Waterfall, ...] = field(default=(), repr=False, compare=False)


def is_notable(tail: Tail) -> bool:
    return tail.extra >= (thresholds.NOTABLE_TAIL - 1) * tail.typical


def pictures_of(tail: Tail) -> tuple[tuple[MeanBranch, ...], tuple[Waterfall, ...]]:
    return tail._branches, tail._waterfalls


def tail_of(sample: Sample, confidence_level: float) -> Tail | None:
    if not sample.calls:
        return None
    calls = pd.concat(sample.calls, ignore_index=True)
    is_slow = (calls["group"] == Group.SLOW).to_numpy()
    is_typical = (calls["group"] == Group.TYPICAL).to_numpy()
    if not (is_slow.any() and is_typical.any()):
        return None
    gap = tails.Gap(calls["duration"].to_numpy(), is_slow, is_typical, calls["episode"].to_numpy(), confidence_level)
    parts = pd.concat(sample.parts, ignore_index=True)
    parts.loc[parts["name"].isin(sample.plan.partly_kept), ["name", "calls"]] = UNKEPT_CALLS, 0
    sizes = np.array([[is_slow.sum()], [is_typical.sum()]])
    means = {path: (sums / sizes).tolist() for path, sums in sample.pictures.sums.items()}
    is_far_out = gap.extra >= (thresholds.TAIL_TO_CLAIM_BURSTS - 1) * gap.typical
    bursts = sorted(sample.episodes.bursts) if is_far_out and _come_together(sample) else []
    return Tail(
        threshold=sample.plan.threshold,
        count=sample.episodes.slow,
        share=sample.plan.slow_share,
        typical=gap.typical,
        extra=gap.extra,
        extra_interval=gap.interval,
        causes=_causes(parts, gap, len(calls)),
        labels=_labels(sample, int(is_slow.sum()), int((~is_slow).sum()), gap.episodes),
        bursts=len(bursts) or None,
        period=tails.period_of(bursts),
        _branches=tuple(MeanBranch(path, tuple(slow), tuple(typical)) for path, (slow, typical) in means.items()),
        _waterfalls=tuple(sample.pictures.waterfalls),
    )


def _come_together(sample: Sample) -> bool:
    episodes = sample.episodes
    return tails.come_together(episodes.slow, episodes.count, sample.plan.slow_share, episodes.widest_gap)


def _causes(parts: pd.DataFrame, gap: tails.Gap, calls: int) -> tuple[Cause, ...]:
    parts = parts.assign(extra=parts["seconds"] * gap.weights[parts["call"]])
    largest = parts.groupby("name")["extra"].sum().abs().nlargest(_MOST_CAUSES).index
    groups = parts[parts["name"].isin(largest)].groupby("name")
    causes = [_cause(str(name), own, gap, calls) for name, own in groups]
    return tuple(sorted(causes, key=lambda each: -each.extra))


def _cause(name: str, parts: pd.DataFrame, gap: tails.Gap, size: int) -> Cause:
    def in_each_call(column: str) -> Any:
        return np.bincount(parts["call"], parts[column], size)

    seconds = in_each_call("seconds")
    slow_seconds, typical_seconds = gap.means_of(seconds)
    calls, typical_calls = gap.means_of(in_each_call("calls"))
    extra = slow_seconds - typical_seconds
    seconds_a_call = typical_seconds / typical_calls if typical_calls else slow_seconds / (calls or math.inf)
    waits = parts[parts["waited_for"] != ""].groupby("waited_for")["extra"].sum()
    return Cause(
        name=name,
        extra=extra,
        extra_interval=gap.interval_of(seconds),
        share=extra / gap.extra,
        share_interval=gap.interval_of_the_share(seconds),
        calls=calls,
        typical_calls=typical_calls,
        from_more_calls=(calls - typical_calls) * seconds_a_call,
        waited_for=str(waits.idxmax()) if len(waits) and waits.max() > abs(extra) / 2 else None,
    )


def _labels(sample: Sample, slow: int, others: int, episodes: int) -> tuple[TailLabel, ...]:
    of_slow = sample.labels[True]
    of_others = sample.labels[False]
    looked_at = len(of_slow.keys() | of_others.keys())
    found = [
        TailLabel(*pair, count / slow, of_others[pair] / others)
        for pair, count in of_slow.items()
        if tails.is_clearly_commoner(count / slow, episodes, of_others[pair], others, looked_at)
    ]
    found.sort(key=lambda each: (each.other_share - each.share, each.label, each.value))
    return tuple(found[:_MOST_LABELS])
