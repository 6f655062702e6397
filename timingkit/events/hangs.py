"""Decides which unfinished requests are hung, and not merely in flight. Nothing else decides that."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from timingkit.events.batch import Batch
from timingkit.events.facts import Facts, Unfinished
from timingkit.model import thresholds


class Finished(NamedTuple):
    """Of the like requests that did finish, this has the longest duration and the seconds over which they began."""

    longest: float
    seconds: float


def marked(facts: Facts, finished_like: Callable[[Unfinished], Finished | None]) -> Facts:
    """Set `is_hung` on each unfinished request."""
    in_flight = [each._replace(is_hung=_is_hung(each, finished_like(each))) for each in facts.in_flight]
    return dataclasses.replace(facts, in_flight=tuple(in_flight))


def marked_in(batch: Batch) -> Facts:
    """Set `is_hung` on each unfinished request, judging by the batch's own rows."""
    table, facts = batch
    if not facts.in_flight:
        return facts
    by_name = table.dropna(subset="duration").groupby("name", observed=True)
    longest = by_name["duration"].max()
    seconds = by_name["start"].max() - by_name["start"].min()
    finished = {name: Finished(longest[name], float(np.nan_to_num(seconds[name]))) for name in longest.index}
    return marked(facts, lambda request: finished.get(request.name))


def _is_hung(request: Unfinished, finished: Finished | None) -> bool:
    if not request.sent:
        return False
    if finished is None:
        return request.age > thresholds.HUNG_WITH_NONE_FINISHED
    pause = min(thresholds.PAUSE_SHARE * finished.seconds, thresholds.LONGEST_PAUSE)
    return bool(request.age > max(thresholds.HUNG_TIMES_LONGEST * finished.longest, pause))
