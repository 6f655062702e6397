"""The ratio of two measurements, with its interval and a verdict."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from timingkit.estimators.checks import Floats, Options
from timingkit.model import reasons
from timingkit.model.estimate import Estimate, count_for_trust, unknown
from timingkit.model.wording import headed

Verdict = Literal["slower", "faster", "same", "inconclusive"]
# Set by the `compare` study.
_FEWEST_VALUES = 5
# of an unreliable interval, on the log scale
_WIDENING = 1.1
_WIDENING_PER_EFFECTIVE = 20
_FEWEST_TO_SHARE = 5
_MOST_SHARED_FREEDOM = 40
# By judgement.
_TRUSTED_RUNS = 3
_LARGEST_LOG = 700  # math.exp overflows soon after


def across_runs(pooled: Estimate, per_run: Sequence[float], options: Options) -> Estimate:
    """The pooled value, with an interval in which each run counts once."""
    values = np.array([value for value in per_run if math.isfinite(value)])
    runs = len(values)
    if runs < 2:
        return pooled
    reach = -float(special.stdtrit(runs - 1, options.tail)) * float(values.std(ddof=1)) / math.sqrt(runs)
    low = max(0.0, min(pooled.low, pooled.value - reach))
    high = max(pooled.high, pooled.value + reach)
    # Differences between runs make the pooled series look correlated. That is covered now; an open limit is not.
    reliable = runs >= _TRUSTED_RUNS and math.isfinite(high)
    notes: tuple[str, ...] = () if reliable else (reasons.FEW_RUNS(runs=runs),)
    notes = pooled.notes if math.isinf(high) else notes
    n_for_trust = count_for_trust(pooled) if math.isinf(high) else pooled.n * _TRUSTED_RUNS / runs
    level = options.confidence_level
    method = f"Student's t over {runs} runs"
    return Estimate(pooled.value, low, high, level, method, pooled.n, float(runs), reliable, notes, n_for_trust)


def cautious(estimate: Estimate) -> Estimate:
    """An unreliable estimate, with its interval widened so far that a decision can still rest on it."""
    if estimate.reliable:
        return estimate
    if estimate.n < _FEWEST_VALUES or not estimate.value > 0:
        return dataclasses.replace(estimate, low=0.0, high=math.inf)
    factor = _WIDENING + _WIDENING_PER_EFFECTIVE * (1 - estimate.effective_n / estimate.n) / estimate.effective_n
    low, high = (
        estimate.value * math.exp(min(factor * _log_ratio(x, estimate.value), _LARGEST_LOG))
        for x in (estimate.low, estimate.high)
    )
    return dataclasses.replace(estimate, low=low, high=high)


def _log_ratio(limit: float, value: float) -> float:
    return math.log(limit / value) if limit > 0 else -math.inf


def ratio_of_estimates(before: Estimate, after: Estimate) -> Estimate:
    """Combines two `cautious` intervals, keeping their skew (Zou and Donner's MOVER, on the log scale)."""
    n = min(before.n, after.n)
    level = before.confidence_level
    if not (before.value > 0 and after.value > 0):
        return unknown(math.nan, n, level, reasons.NO_RATIO())
    a = after
    b = before
    value = after.value / before.value
    down = math.hypot(_log_ratio(a.low, a.value), _log_ratio(b.high, b.value))
    up = math.hypot(_log_ratio(a.high, a.value), _log_ratio(b.low, b.value))
    notes = tuple(
        headed(side, e.notes[0]) for side, e in (("Before", before), ("After", after)) if not e.reliable and e.notes
    )
    return Estimate(
        value,
        value * math.exp(-down),
        value * math.exp(up) if up < _LARGEST_LOG else math.inf,
        level,
        "one run against one",
        n,
        min(before.effective_n, after.effective_n),
        before.reliable and after.reliable,
        notes,
        max(count_for_trust(before), count_for_trust(after)),
    )


class SharedNoise(NamedTuple):
    """What the other operations say of one's variance between runs, and how many degrees of freedom that is worth."""

    variance: float = 0.0
    freedom: float = 0.0


def shared_noise(pairs: Sequence[tuple[Sequence[float], Sequence[float]]]) -> SharedNoise:
    """Smyth's empirical Bayes: the more alike the operations' variances are, the more each learns from the rest."""
    usable = [pair for pair in pairs if all(pair) and min(*pair[0], *pair[1]) > 0 and len(pair[0]) + len(pair[1]) > 2]
    squares = np.array([_squares(*pair).sum() for pair in usable])
    halves = np.array([len(before) + len(after) - 2 for before, after in usable])[squares > 0] / 2
    if len(halves) < _FEWEST_TO_SHARE:
        return SharedNoise()
    logs = np.log(squares[squares > 0] / 2) - special.digamma(halves)
    # The spread is itself estimated, so take it at the high end.
    spread = logs.var(ddof=1) * (1 + math.sqrt(2 / (len(logs) - 1))) - special.polygamma(1, halves).mean()
    grid = np.geomspace(0.05, _MOST_SHARED_FREEDOM / 2, 200)
    half = float(np.interp(-spread, -special.polygamma(1, grid), grid))
    return SharedNoise(math.exp(logs.mean() + special.digamma(half)) / half, 2 * half)


def _squares(before: Sequence[float], after: Sequence[float]) -> Floats:
    return np.array([np.log(side).var() * len(side) for side in (before, after)])


def ratio_of_runs(
    before: Sequence[float], after: Sequence[float], options: Options, blur: float, shared: SharedNoise
) -> Estimate:
    """The ratio of geometric means of one value for each run. `blur` is how far each value may be off by rounding."""
    sizes = np.array([len(before), len(after)])
    level = options.confidence_level
    n = int(sizes.min())
    if not all(value > 0 for value in (*before, *after)):
        return unknown(math.nan, n, level, reasons.NO_RATIO_OF_RUNS())
    logs = (np.log(before), np.log(after))
    squares = _squares(before, after)
    freedom = int(sizes.sum()) - 2 + shared.freedom
    variance = (squares.sum() + shared.freedom * shared.variance) / freedom
    reach = -special.stdtrit(freedom, options.tail) * math.sqrt(variance * (1 / sizes).sum())
    if n > 1 and squares.any() and len(before) != len(after):
        # With equal counts, unequal noise hardly matters. Otherwise Welch's interval allows for it, but is too narrow
        # with very few runs on one side, so take the wider.
        errors = squares / (sizes - 1) / sizes
        welch_freedom = errors.sum() ** 2 / (errors**2 / (sizes - 1)).sum()
        reach = max(reach, -special.stdtrit(welch_freedom, options.tail) * math.sqrt(errors.sum()))
    reach += math.log1p(blur / min(*before, *after))
    centre = float(logs[1].mean() - logs[0].mean())
    notes = (reasons.LONE_RUN(),) if n == 1 else ()
    high = math.exp(centre + reach) if centre + reach < _LARGEST_LOG else math.inf
    method = f"{len(before)} runs against {len(after)}"
    return Estimate(math.exp(centre), math.exp(centre - reach), high, level, method, n, float(n), True, notes)


def verdict(ratio: Estimate, margin: float, higher_is_better: bool) -> Verdict:
    if ratio.low > 1 + margin:
        return "faster" if higher_is_better else "slower"
    if ratio.high < 1 - margin:
        return "slower" if higher_is_better else "faster"
    return "same" if ratio.low >= 1 - margin and ratio.high <= 1 + margin else "inconclusive"


def typical_run(pooled: Estimate, per_run: Sequence[float]) -> Estimate:
    """Moved to the geometric mean of the runs, which is what `ratio_of_runs` compares."""
    if len(per_run) < 2 or not all(value > 0 for value in per_run):
        return pooled
    value = math.exp(float(np.log(per_run).mean()))
    shift = value - pooled.value
    return dataclasses.replace(pooled, value=value, low=max(pooled.low + shift, 0.0), high=pooled.high + shift)
