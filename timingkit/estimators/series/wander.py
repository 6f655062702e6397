"""Allows for the wander of real machines, whose speed changes at every time scale. docs/methods.md has the model.

The question is how far a figure may lie from that of a run ten times as long. Arrays may have leading axes, so that the
study that sets `Constants` can weigh thousands of windows at once.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from timingkit.estimators.checks import Floats
from timingkit.estimators.series.correlation import batch_means
from timingkit.estimators.sketches.logarithms import LOG_OFFSET
from timingkit.estimators.sketches.values import Values, finest_log_means, flags_above, sample_of
from timingkit.model.estimate import Estimate, relative_error


class Constants(NamedTuple):
    """Set by the `wander` study: the mean of five fits, each of which left one data set out."""

    wander_odds: float = 0.633  # the prior odds of wander, and of a memory that fades, against independent values
    memory_odds: float = 0.0567
    steepness_odds: float = 0.11  # of each exponent against the one before
    usual_size: float = 0.0296  # wander's size is log-normal, as a share of the level
    size_spread: float = 1.05
    level_reach: float = 5.07  # a 95% reach, in sizes of the level's wander and of the figure's own
    own_reach: float = 11.9
    largest: float = 1.37
    unseen: float = 0.0208  # the reach for shifts not yet met, and the count of events that halves its square
    unseen_events: float = 389
    hidden_down: float = 0.649  # the reach for wander that noise hides, as a share of that noise's
    hidden_up: float = 0.726
    upward: float = 1.46  # machines get slower more readily than faster
    tail: float = 1.5  # how much further p95 moves than the median, and the mean does
    mean: float = 1.1


CONSTANTS = Constants()
# The grid, after Müller and Watson. Finer ones change nothing.
_HORIZON = 10
_BLOCKS = 96
_COSINES = 48
_EXPONENTS = (0.25, 0.5, 0.75, 1.0)
_CORNERS = (1, 2, 4, 8, 16)  # cycles a run
_STRENGTHS = np.geomspace(0.3, 1e5, 12)
_FEWEST_VALUES = 8
_BEYOND_PER_BLOCK = 5  # values beyond a quantile
_MOST_PER_BLOCK = 512  # bounds the cost of sorting
_CONVINCING = 0.7  # the chance of wander at which advice counts on it. Steady series reach it about 1 time in 30.
_NEAR = 1.4  # in log odds: within this of the whole's share, a block's quantile moves about in proportion
_FREEDOM = 4  # shifts of level have heavy tails, so other confidence levels follow Student's t


class Evidence(NamedTuple):
    """How well each spectrum explains a series, and the log of the size that each wandering one implies."""

    independent: Any
    fading: Any
    wandering: Floats
    log_size: Floats


class Seen(NamedTuple):
    """Wander's typical size, faded out as far as the steady spectra explain the series as well, and its chance."""

    size: Any
    chance: Any


class Reach(NamedTuple):
    """On the log scale. `lasting` is the part that a longer run will not remove, unless it was only luck or a queue."""

    down: Any
    up: Any
    lasting: Any
    is_sure: bool = False

    def scaled(self, factor: float) -> Reach:
        return Reach(factor * self.down, factor * self.up, factor * self.lasting, self.is_sure)

    def of_inverse(self) -> Reach:
        return self._replace(down=self.up, up=self.down)


NONE = Reach(0.0, 0.0, 0.0)


class Wander:
    """What a series in time order says of its wander. `tick` is the step of its values, if they have one."""

    def __init__(self, values: Values, tick: float = 0.0) -> None:
        self._values = values
        self._tick = tick
        held = sample_of(values)
        self._sample = np.ascontiguousarray(held[:: math.ceil(len(held) / (_BLOCKS * _MOST_PER_BLOCK)) or 1])
        self._is_blank = len(held) < _FEWEST_VALUES or not np.ptp(self._sample) > 1e-9 * self._sample.max()

    @functools.cached_property
    def level(self) -> Evidence:
        """Wander multiplies every value, so it shows best in their logs, where outliers cannot hide it."""
        return evidence(batch_means(finest_log_means(self._values, self._tick), _BLOCKS))

    @functools.cached_property
    def _level_seen(self) -> Seen:
        return weigh(self.level)

    def own(self, value: float, q: float | None) -> Evidence:
        """Of the mean itself, or of a quantile."""
        if q is None:
            blocks = batch_means(self._values, _BLOCKS)
            offset = LOG_OFFSET * value if blocks.min() > LOG_OFFSET * value else value
            return evidence(np.log(np.maximum(blocks, 0) + offset) * (1 + offset / value))
        count = int(np.clip(len(self._sample) * min(q, 1 - q) / _BEYOND_PER_BLOCK, _FEWEST_VALUES, _BLOCKS))
        rows = np.sort(self._sample[len(self._sample) % count :].reshape(count, -1))
        return evidence(np.log(self._quantiles_of(rows, value, q) + max(LOG_OFFSET * value, self._tick)))

    def _quantiles_of(self, rows: Floats, value: float, q: float) -> Floats:
        """A sample's noise could pass for wander. So where it can, a block's exact share above the quantile says how
        far that block is scaled against the whole."""
        values = self._values
        sampled = rows[:, round(q * (rows.shape[1] - 1))]
        if len(self._sample) == len(values):
            return sampled
        shares = batch_means(flags_above(values, value, q), len(rows))
        if len(shares) < len(rows) or not 0 < (share := float(shares.mean())) < 1:
            return sampled
        # Across a wide stretch of the sample, whose neighbouring ranks are noisy too.
        odds = special.logit(share) + np.array([-_NEAR, _NEAR])
        high, low = np.quantile(self._sample, special.expit(-odds)) + LOG_OFFSET * value
        shifts = (special.logit(shares) - odds.mean()) / _NEAR
        return np.where(
            (np.abs(shifts) <= 1) & (high - low > 2 * self._tick),
            value * (high / low) ** (shifts.clip(-1, 1) / 2),
            sampled,
        )

    def reach(self, steady: Estimate, q: float | None = None, exposure: float = 1.0) -> Reach:
        """For the mean, or for the quantile `q`. `exposure` is how far the figure follows the machine's speed."""
        if self._is_blank or not 0 < steady.value < math.inf:
            return NONE
        level = self._level_seen
        own = weigh(self.own(steady.value, q))
        found = reach(level.size, own.size, len(self._values), sensitivity(q), exposure)
        found = found._replace(is_sure=bool(max(level.chance, own.chance) >= _CONVINCING))
        return found.scaled(
            float(special.stdtrit(_FREEDOM, 0.5 + steady.confidence_level / 2) / special.stdtrit(_FREEDOM, 0.975))
        )

    def allow(self, steady: Estimate, q: float | None = None) -> Estimate:
        return widen(steady, self.reach(steady, q))


def widen(steady: Estimate, by: Reach) -> Estimate:
    if not by.up or not math.isfinite(steady.value):
        return steady
    low, high = limits(steady.value, steady.low, steady.high, by)
    wide = dataclasses.replace(
        steady,
        low=max(float(low), 0.0) if steady.low >= 0 else float(low),
        high=float(high),
        method=f"{steady.method}, with wander",
    )
    lasting = min(float(by.lasting), relative_error(wide))
    return dataclasses.replace(wide, _lasting=lasting if by.is_sure else 0.0, _perhaps_lasting=lasting)


def limits(value: Any, low: Any, high: Any, by: Reach, constants: Constants = CONSTANTS) -> tuple[Any, Any]:
    """The steady error and the wander are independent, so their squares add."""
    below = np.hypot((value - low) * math.hypot(1, constants.hidden_down), -value * np.expm1(-by.down))
    return value - below, value + np.hypot((high - value) * math.hypot(1, constants.hidden_up), value * np.expm1(by.up))


def reach(level: Any, own: Any, n: Any, factor: Any, exposure: float = 1.0, constants: Constants = CONSTANTS) -> Reach:
    """At 95%, from the sizes seen. `factor` is the figure's `sensitivity`."""
    seen = np.hypot(constants.level_reach * level, constants.own_reach * own)
    seen = seen / np.hypot(1, seen / constants.largest)
    unseen = exposure * constants.unseen / np.sqrt(1 + n / constants.unseen_events)
    down = factor * np.hypot(seen, unseen)
    return Reach(down, constants.upward * down, factor * seen * (1 + constants.upward) / 2)


def sensitivity(q: float | None, constants: Constants = CONSTANTS) -> float:
    """How much further the mean, or the quantile `q`, moves than the median."""
    if q is None:
        return constants.mean
    return 1 + (constants.tail - 1) * max(0.0, float(special.ndtri(q) / special.ndtri(0.95)))


def weigh(found: Evidence, constants: Constants = CONSTANTS) -> Seen:
    scores = (found.log_size - math.log(constants.usual_size)) / constants.size_spread
    weights = found.wandering * _prior(constants.wander_odds, constants.steepness_odds) * np.exp(-0.5 * scores**2)
    total = weights.sum(axis=-1) + found.independent + constants.memory_odds * found.fading
    posterior = weights / np.maximum(total, 1e-300)[..., None]
    # A mean of cube roots: near the geometric mean, but it can take in the steady spectra's zeros.
    return Seen((posterior * np.exp(found.log_size / 3)).sum(axis=-1) ** 3, posterior.sum(axis=-1))


@functools.lru_cache(maxsize=1)
def _prior(wander_odds: float, steepness_odds: float) -> Floats:
    steepness = steepness_odds ** np.arange(len(_EXPONENTS))
    return np.asarray(np.repeat(wander_odds * steepness / steepness.sum(), len(_STRENGTHS)) / len(_STRENGTHS))


def evidence(blocks: Floats) -> Evidence:
    """From the slowest cosine transforms, which are nearly independent and normal."""
    count = min(_COSINES, len(blocks) - 1)
    weights, log_volume = _weights(count)
    errors = _grid()[1]
    power = (_cosines(len(blocks))[:count] @ (blocks - blocks.mean())) ** 2 + 1e-18
    noise = weights @ power  # each spectrum's scale, which is integrated out
    fit = -log_volume - count / 2 * np.log(noise)
    fit = np.exp(fit - fit.max())
    last = 1 + len(errors)
    return Evidence(fit[0], fit[last:].mean(), fit[1:last], 0.5 * np.log(noise[1:last] * errors))


@functools.lru_cache(maxsize=_COSINES)
def _weights(count: int) -> tuple[Floats, Floats]:
    spectra = _grid()[0][:, :count]
    return 1 / spectra / count, 0.5 * np.log(spectra).sum(axis=1)


@functools.lru_cache(maxsize=_BLOCKS)
def _cosines(count: int) -> Floats:
    """Scaled so that on independent values each transform varies as much as the mean does."""
    return np.asarray(
        np.cos(np.pi * np.outer(np.arange(1, _COSINES + 1), np.arange(count) + 0.5) / count) * 2**0.5 / count
    )


@functools.cache
def _grid() -> tuple[Floats, Floats]:
    """Each spectrum at each cosine: flat, then wandering, then fading. And for the wandering, the error's variance."""
    f = np.geomspace(1e-4, 200, 4000)
    at = np.arange(1, _COSINES + 1) / 2
    window = 2 * (np.sinc(f) ** 2 - np.sinc(_HORIZON * f) ** 2) * np.gradient(f)
    shapes = [(2 * at) ** (-2 * d) for d in _EXPONENTS] + [1 / (1 + (at / corner) ** 2) for corner in _CORNERS]
    spectra = np.array([np.ones(_COSINES), *(1 + strength * shape for shape in shapes for strength in _STRENGTHS)])
    return spectra, np.outer([(2 * f) ** (-2 * d) @ window for d in _EXPONENTS], _STRENGTHS).ravel()
