"""Whether the load generator, and not its target, was the bottleneck."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from timingkit.analysis.traces import Trace
from timingkit.estimators.checks import Floats
from timingkit.events.generator_load import FULL_CORE, NOTABLE_LAG, GeneratorLoad
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding

# By judgement; tests/driving/test_generator.py tries them on real clients.
_BUSY_CORE = 0.35  # on a crowded machine, a process may get no more than this however much it has to do
_LAG_SHARES = 0.01, 0.2  # of the response time: for a process that is busy, and for one that is blocked
_FEWEST_AT_ONCE = 1.5  # with fewer requests under way, none waits for another
_LEAST_SHARE = 0.25  # of the time


def finding(
    strains: Sequence[GeneratorLoad],
    traces: Sequence[Trace],
    window: tuple[float, float] | None = None,
    users: float = 0,
) -> Finding | None:
    """`users` is how many there were, if that is known."""
    requests = [each for each in traces if each.is_request and each.has_timestamps and len(each.start)]
    if not (strains and requests):
        return None
    began = min(each.start[0] for each in requests)
    ended = max(each.start[-1] for each in requests)
    began, ended = (max(began, window[0]), min(ended, window[1])) if window else (began, ended)
    if began >= ended:
        return None
    since, seconds, cpu, lag = np.array(sorted(strains)).T
    since, until = since.clip(began, ended), (since + seconds).clip(began, ended)
    starts, ends = (
        np.sort(np.concatenate(each)) for each in zip(*((t.start, t.start + t.duration) for t in requests), strict=True)
    )
    weight = sum(len(each.start) * each.weight for each in requests) / len(starts)
    under_way = _passed(starts, until) - _passed(ends, until) - _passed(starts, since) + _passed(ends, since)
    response = under_way / np.maximum(np.searchsorted(ends, until) - np.searchsorted(ends, since), 1)
    is_busy = ((cpu >= FULL_CORE) | ((cpu >= _BUSY_CORE) & (lag >= NOTABLE_LAG))) & ~(lag < _LAG_SHARES[0] * response)
    is_blocked = lag >= np.maximum(NOTABLE_LAG, _LAG_SHARES[1] * response)
    are_several = weight * under_way > _FEWEST_AT_ONCE * (until - since)
    # A call that blocks the loop keeps the other users from even starting theirs.
    are_queued = (users > _FEWEST_AT_ONCE) & (2 * weight * under_way > until - since)
    chosen = ((is_busy & are_several) | (is_blocked & (are_several | are_queued))) & (until > since)
    if not chosen.any():
        return None
    reached = np.maximum.accumulate(np.append(began, until[chosen]))[:-1]  # several processes' spells may overlap
    share = float((until[chosen] - np.maximum(since[chosen], reached)).clip(0).sum() / (ended - began))
    if share < _LEAST_SHARE:
        return None
    lags = lag[chosen][~np.isnan(lag[chosen])]
    entry = catalogue.GENERATOR_SATURATED if len(lags) else catalogue.GENERATOR_FULL
    return entry(share=share, cpu=cpu[chosen].mean(), lag=lags.mean() if len(lags) else 0.0)


def _passed(times: Floats, by: Floats) -> Floats:
    """For each of `by`, the sum of the seconds since all the sorted times before it."""
    counts = np.searchsorted(times, by)
    return np.asarray(counts * (by - times[0]) - np.append(0.0, np.cumsum(times - times[0]))[counts])
