"""How the slowest calls differ from typical ones, allowing for slow calls that come in runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from timingkit.estimators.checks import Floats

Interval = tuple[float, float]
# The `tails` study sets these. A claim must be beyond chance, and also large enough to act on.
_CHANCE_OF_A_FALSE_LABEL = 0.005
_LEAST_SHARE_WITH_A_LABEL = 0.2
_LEAST_ODDS_RATIO = 4
_CHANCE_OF_A_FALSE_BURST = 0.001
_LEAST_SHARE_IN_BURSTS = 0.6
_FEWEST_REGULAR_BURSTS = 4
_LEAST_SHARE_OF_REGULAR_GAPS = 0.7
_REGULAR_WITHIN = 0.15


class Gap:
    """The mean duration of slow calls less that of typical ones. Slow calls of one `episode` count as one."""

    def __init__(self, duration: Floats, is_slow: Any, is_typical: Any, episode: Any, confidence_level: float) -> None:
        self._duration = duration
        self._is_slow = is_slow
        self._is_typical = is_typical
        _, self._episode = np.unique(episode[is_slow], return_inverse=True)
        self.episodes = int(self._episode.max()) + 1
        self._quantile = float(special.stdtrit(self.episodes - 1, (1 + confidence_level) / 2))
        self.weights: Floats = is_slow / is_slow.sum() - is_typical / is_typical.sum()
        """The calls' values, times these, add up to the gap in those values."""
        slow, self.typical = self.means_of(duration)
        self.extra = slow - self.typical
        self.interval = self.interval_of(duration)

    def means_of(self, values: Floats) -> tuple[float, float]:
        return float(values[self._is_slow].mean()), float(values[self._is_typical].mean())

    def interval_of(self, seconds: Floats) -> Interval:
        gap = float(seconds @ self.weights)
        reach = self._reach(seconds)
        return gap - reach, gap + reach

    def interval_of_the_share(self, seconds: Floats) -> Interval:
        """This is the delta method, for the ratio of the gap in `seconds` to the whole gap."""
        share = float(seconds @ self.weights) / self.extra
        reach = self._reach(seconds - share * self._duration) / self.extra
        return share - reach, share + reach

    def _reach(self, values: Floats) -> float:
        if self.episodes < 2:
            return math.inf
        slow = values[self._is_slow]
        typical = values[self._is_typical]
        pulls = np.bincount(self._episode, slow - slow.mean()) / len(slow)
        variance = float(pulls @ pulls) * self.episodes / (self.episodes - 1) + float(typical.var()) / len(typical)
        return self._quantile * math.sqrt(variance)


def is_clearly_commoner(share: float, episodes: int, other_count: int, others: int, looked_at: int) -> bool:
    """This is Fisher's exact test, with an episode of slow calls for one value, and Bonferroni's allowance."""
    other_share = other_count / others
    is_large = share * (1 - other_share) >= _LEAST_ODDS_RATIO * other_share * (1 - share)
    if share < _LEAST_SHARE_WITH_A_LABEL or share <= other_share or not is_large:
        return False
    hits = math.floor(share * episodes + 1e-9)
    having = hits + other_count
    counts = np.arange(hits, min(having, episodes) + 1)
    ways = _log_choose(episodes, counts) + _log_choose(others, having - counts) - _log_choose(episodes + others, having)
    return bool(np.exp(ways).sum() * looked_at < _CHANCE_OF_A_FALSE_LABEL)


def _log_choose(n: Any, k: Any) -> Any:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def come_together(slow: int, episodes: int, slow_share: float, widest_gap: int) -> bool:
    """Each slow call that does not begin an episode came within `widest_gap` calls of the one before."""
    close = slow - episodes
    if close < max(_LEAST_SHARE_IN_BURSTS * slow, 1):
        return False
    by_chance = 1 - (1 - slow_share) ** widest_gap
    return bool(special.bdtrc(close - 1, slow - 1, by_chance) < _CHANCE_OF_A_FALSE_BURST)


def period_of(starts: Sequence[float]) -> float | None:
    if len(starts) < _FEWEST_REGULAR_BURSTS:
        return None
    gaps = np.diff(starts)
    period = float(np.median(gaps))
    is_regular = np.mean(np.abs(gaps - period) <= _REGULAR_WITHIN * period) >= _LEAST_SHARE_OF_REGULAR_GAPS
    return period if is_regular and period > 0 else None
