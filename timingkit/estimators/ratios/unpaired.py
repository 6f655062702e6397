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
from timingkit.model.estimate import Estimate, count_for_trust, distrusted, notes_of, unknown, with_notes

Verdict = Literal["slower", "faster", "same", "inconclusive"]
# Set by the `compare` study.
_FEWEST_TO_SHARE = 5
_MOST_SHARED_FREEDOM = 40
# By judgement.
_TRUSTED_RUNS = 3
LARGEST_LOG = 700  # math.exp overflows soon after


def across_runs(pooled: Estimate, per_run: Sequence[float], options: Options) -> Estimate:
    """The pooled value, with an interval in which each run counts once."""
    values = np.array([value for value in per_run if math.isfinite(value)])
    runs = len(values)
    if runs < 2:
        return pooled
    reach = -float(special.stdtrit(runs - 1, options.tail)) * float(values.std(ddof=1)) / math.sqrt(runs)
    low = max(0.0, min(pooled.low, pooled.value - reach))
    high = max(pooled.high, pooled.value + reach)
    estimate = Estimate(
        value=pooled.value,
        low=low,
        high=high,
        confidence_level=options.confidence_level,
        method=f"Student's t over {runs} runs",
        n=pooled.n,
        effective_n=float(runs),
        reliable=True,
        _n_for_trust=pooled.n * _TRUSTED_RUNS / runs,
    )
    # Differences between runs make the pooled series look correlated. That is covered now, but an open limit is not.
    if math.isinf(high):
        estimate = dataclasses.replace(estimate, reliable=False, _n_for_trust=count_for_trust(pooled))
        return with_notes(estimate, *notes_of(pooled))
    return estimate if runs >= _TRUSTED_RUNS else distrusted(estimate, reasons.FEW_RUNS(runs=runs))


def log_ratio(limit: float, value: float) -> float:
    return math.log(limit / value) if limit > 0 else -math.inf


def ratio_of_estimates(before: Estimate, after: Estimate) -> Estimate:
    """Combine two intervals, keeping their skew (Zou and Donner's MOVER, on the log scale)."""
    n = min(before.n, after.n)
    level = before.confidence_level
    if not (before.value > 0 and after.value > 0):
        return unknown(math.nan, n, level, reasons.NO_RATIO())
    a = after
    b = before
    value = after.value / before.value
    down = math.hypot(log_ratio(a.low, a.value), log_ratio(b.high, b.value))
    up = math.hypot(log_ratio(a.high, a.value), log_ratio(b.low, b.value))
    ratio = Estimate(
        value=value,
        low=value * math.exp(-down),
        high=value * math.exp(up) if up < LARGEST_LOG else math.inf,
        confidence_level=level,
        method="one run against one",
        n=n,
        effective_n=min(before.effective_n, after.effective_n),
        reliable=before.reliable and after.reliable,
        _n_for_trust=max(count_for_trust(before), count_for_trust(after)),
    )
    doubted = {side: each for side, each in {"Before": before, "After": after}.items() if not each.reliable}
    notes = [reasons.ON_A_SIDE(side=side, why=note) for side, each in doubted.items() for note in notes_of(each)[:1]]
    return with_notes(ratio, *notes)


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
    high = math.exp(centre + reach) if centre + reach < LARGEST_LOG else math.inf
    method = f"{len(before)} runs against {len(after)}"
    ratio = Estimate(math.exp(centre), math.exp(centre - reach), high, level, method, n, float(n), reliable=True)
    return with_notes(ratio, reasons.LONE_RUN()) if n == 1 else ratio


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
