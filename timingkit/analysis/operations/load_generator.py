"""Finds whether the load generator, and not its target, was the bottleneck."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from timingkit.analysis.traces.pooling import pooled
from timingkit.analysis.traces.trace import Trace
from timingkit.estimators.checks import Floats
from timingkit.events.generator_load import GeneratorLoad
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model import thresholds


def saturation(
    spells: Sequence[GeneratorLoad], traces: Sequence[Trace], stretch: tuple[float, float] | None, users: float
) -> CodedFinding | None:
    """`users` is how many there were, or 0 if that is not known."""
    kinds = [each for each in traces if each.is_request and each.has_timestamps and each.count]
    if not (spells and kinds):
        return None
    requests = pooled(kinds)
    began = float(requests.start.min())
    ended = float(requests.start.max())
    if stretch:
        began = max(began, stretch[0])
        ended = min(ended, stretch[1])
    if began >= ended:
        return None

    start, seconds, cpu, lag = np.array(sorted(spells)).T
    since = start.clip(began, ended)
    until = (start + seconds).clip(began, ended)
    was_in_the_way = _was_in_the_way(requests, since, until, cpu, lag, users)
    share = _seconds_covered(since[was_in_the_way], until[was_in_the_way]) / (ended - began)
    if share < thresholds.SATURATED_SHARE:
        return None
    known_lags = lag[was_in_the_way & ~np.isnan(lag)]
    if not len(known_lags):
        return catalogue.GENERATOR_FULL(share=share, cpu=cpu[was_in_the_way].mean())
    return catalogue.GENERATOR_SATURATED(share=share, cpu=cpu[was_in_the_way].mean(), lag=known_lags.mean())


def _was_in_the_way(
    requests: Trace, since: Floats, until: Floats, cpu: Floats, lag: Floats, users: float
) -> np.typing.NDArray[np.bool_]:
    """Say for each spell whether requests waited for the generator."""
    starts = np.sort(requests.start)
    ends = np.sort(requests.end)
    waited = _passed(starts, until) - _passed(ends, until) - _passed(starts, since) + _passed(ends, since)
    answers = np.searchsorted(ends, until) - np.searchsorted(ends, since)
    response = waited / np.maximum(answers, 1)
    seconds_under_way = requests.for_all_events(waited)

    lags_on_its_core = (cpu >= thresholds.BUSY_CORE) & (lag >= thresholds.NOTABLE_LAG)
    is_lag_harmless = lag < thresholds.LAG_OF_A_BUSY_GENERATOR * response
    is_busy = ((cpu >= thresholds.FULL_CORE) | lags_on_its_core) & ~is_lag_harmless
    is_blocked = lag >= np.maximum(thresholds.NOTABLE_LAG, thresholds.LAG_OF_A_BLOCKED_GENERATOR * response)
    are_several = seconds_under_way > thresholds.FEWEST_REQUESTS_AT_ONCE * (until - since)
    # A call that blocks the loop keeps the other users from even starting theirs.
    are_queued = (users > thresholds.FEWEST_REQUESTS_AT_ONCE) & (2 * seconds_under_way > until - since)
    return np.asarray(((is_busy & are_several) | (is_blocked & (are_several | are_queued))) & (until > since))


def _seconds_covered(since: Floats, until: Floats) -> float:
    """The spells are in order of their starts. Those of several processes may overlap."""
    reached = np.maximum.accumulate(np.append(-np.inf, until))[:-1]
    return float((until - np.maximum(since, reached)).clip(0).sum())


def _passed(times: Floats, moments: Floats) -> Floats:
    """For each moment, sum the seconds since each of the sorted times before it."""
    counts = np.searchsorted(times, moments)
    return np.asarray(counts * (moments - times[0]) - np.append(0.0, np.cumsum(times - times[0]))[counts])
