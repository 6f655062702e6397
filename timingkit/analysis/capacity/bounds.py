"""What the response time law says of a test's steps: how fast the system is with no queue, and where it saturates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from timingkit.analysis.capacity.appraisal import FEWEST_FOR_A_THROUGHPUT
from timingkit.analysis.capacity.steps import MeasuredStep

_QUEUEING = 1.5  # At this many times the lightest load's mean, the throughput is taken as near the most.
_FEWEST_WITH_NO_QUEUE = 10  # The time with no queue is the mean of at least this many requests.
_SATURATED = 0.9  # A lightest step that reaches this share of the highest throughput had a queue already.


class Bounds(NamedTuple):
    """With m users, throughput is at most m / (`response` + `think`), and at most `throughput`. They meet at `knee`."""

    response: float
    think: float
    throughput: float | None
    knee: float | None


def bounds_of(steps: Sequence[MeasuredStep], is_rate: bool) -> Bounds | None:
    steps = sorted(_whole_steps(steps), key=lambda each: each.load)
    if not steps:
        return None
    lightest = steps[0]
    has_more_users_later = 1 < lightest.users < steps[-1].users
    if has_more_users_later and lightest.throughput > _SATURATED * max(each.throughput for each in steps):
        return None
    enough = int(np.searchsorted(np.cumsum([each.count for each in steps]), _FEWEST_WITH_NO_QUEUE)) + 1
    response = mean_of(steps[:enough])
    if is_rate:
        return Bounds(response, think=0.0, throughput=None, knee=None)
    think = think_time(steps)
    counted = [each for each in steps if each.count >= FEWEST_FOR_A_THROUGHPUT]
    has_queued = any(each.mean >= _QUEUEING * response for each in counted)
    # A system that collapses under its queue served the most just before it had one.
    most = max(each.throughput for each in counted) if has_queued else None
    return Bounds(response, think, throughput=most, knee=most and most * (response + think))


def _whole_steps(steps: Sequence[MeasuredStep]) -> list[MeasuredStep]:
    return [each for each in steps if each.has_durations and not each.was_stopped]


def mean_of(steps: Sequence[MeasuredStep]) -> float:
    return sum(each.mean * each.count for each in steps) / sum(each.count for each in steps)


def think_time(steps: Sequence[MeasuredStep]) -> float:
    """By the law, it is the users' time that no request took, for each request."""
    whole = _whole_steps(steps)
    idle = sum(each.load * each.seconds - each.mean * each.served for each in whole)
    return max(idle / (sum(each.served for each in whole) or math.inf), 0.0)
