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
    """The `wander` study set these. Each is the mean of five fits, each of which left one data set out."""

    # These are the prior odds of wander, and of a memory that fades, against independent values.
    wander_odds: float = 0.633
    memory_odds: float = 0.0567
    # These are the odds of each exponent against the one before.
    steepness_odds: float = 0.11
    # Wander's size is log-normal, as a share of the level.
    usual_size: float = 0.0296
    size_spread: float = 1.05
    # These give a 95% reach, in sizes of the level's wander and of the figure's own.
    level_reach: float = 5.07
    own_reach: float = 11.9
    # The reach for the wander that was seen levels off at this.
    largest: float = 1.37
    # These are the reach for shifts not yet met, and the count of events that halves its square.
    unseen: float = 0.0208
    unseen_events: float = 389
    # These are the reach for wander that noise hides, as a share of that noise's reach.
    hidden_down: float = 0.649
    hidden_up: float = 0.726
    # Machines get slower more readily than faster.
    upward: float = 1.46
    # These say how much further p95 and the mean move than the median does.
    tail: float = 1.5
    mean: float = 1.1


CONSTANTS = Constants()
# The grid follows Müller and Watson. Finer ones change nothing.
_HORIZON = 10
_BLOCKS = 96
_COSINES = 48
_EXPONENTS = (0.25, 0.5, 0.75, 1.0)
# The corner frequencies of the fading spectra are in cycles a run.
_CORNERS = (1, 2, 4, 8, 16)
_STRENGTHS = np.geomspace(0.3, 1e5, 12)

_FEWEST_VALUES = 8
# A block should hold this many values beyond a quantile.
_BEYOND_PER_BLOCK = 5
# This bounds the cost of sorting.
_MOST_PER_BLOCK = 512
# Advice counts on wander from this chance of it. Steady series reach it about 1 time in 30.
_CONVINCING_CHANCE = 0.7
# Within these log odds of the whole's share, a block's quantile moves about in proportion.
_NEAR_LOG_ODDS = 1.4
# Shifts of level have heavy tails, so other confidence levels follow Student's t with these degrees of freedom.
_SHIFT_FREEDOM = 4
# The constants were fitted for a 95% interval, whose upper limit is at this quantile.
_FITTED_QUANTILE = 0.975
# A series is constant if its range is within this share of its size.
_ROUNDING_SHARE = 1e-9
# These keep logarithms and quotients finite.
_SMALLEST_POWER = 1e-18
_SMALLEST_DIVISOR = 1e-300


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
    """These are on the log scale. A longer run will not remove the `lasting` part, unless it was luck or a queue."""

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
        spacing = math.ceil(len(held) / (_BLOCKS * _MOST_PER_BLOCK)) or 1
        self._sample = np.ascontiguousarray(held[::spacing])
        self._has_no_evidence = (
            len(held) < _FEWEST_VALUES or not np.ptp(self._sample) > _ROUNDING_SHARE * self._sample.max()
        )

    @functools.cached_property
    def level(self) -> Evidence:
        """Wander multiplies every value, so it shows best in their logs, where outliers cannot hide it."""
        return evidence(batch_means(finest_log_means(self._values, self._tick), _BLOCKS))

    @functools.cached_property
    def _level_seen(self) -> Seen:
        return weigh(self.level)

    def own(self, value: float, q: float | None) -> Evidence:
        """Give the evidence from the figure itself, which is the mean or else the quantile `q`."""
        if q is None:
            blocks = batch_means(self._values, _BLOCKS)
            offset = LOG_OFFSET * value if blocks.min() > LOG_OFFSET * value else value
            return evidence(np.log(np.maximum(blocks, 0) + offset) * (1 + offset / value))
        beyond = len(self._sample) * min(q, 1 - q)
        count = int(np.clip(beyond / _BEYOND_PER_BLOCK, _FEWEST_VALUES, _BLOCKS))
        left_over = len(self._sample) % count
        rows = np.sort(self._sample[left_over:].reshape(count, -1))
        offset = max(LOG_OFFSET * value, self._tick)
        return evidence(np.log(self._block_quantiles(rows, value, q) + offset))

    def _block_quantiles(self, rows: Floats, value: float, q: float) -> Floats:
        """Give the quantile of each block, whose sorted sample is one of the `rows`.

        A sample's noise could pass for wander. So where it can, a block's exact share above the quantile says how far
        that block is scaled against the whole.
        """
        values = self._values
        sampled = rows[:, round(q * (rows.shape[1] - 1))]
        if len(self._sample) == len(values):
            return sampled
        shares = batch_means(flags_above(values, value, q), len(rows))
        if len(shares) < len(rows):
            return sampled
        share = float(shares.mean())
        if not 0 < share < 1:
            return sampled
        # The slope is taken across a wide stretch of the sample, whose neighbouring ranks are noisy too.
        odds = special.logit(share) + np.array([-_NEAR_LOG_ODDS, _NEAR_LOG_ODDS])
        high, low = np.quantile(self._sample, special.expit(-odds)) + LOG_OFFSET * value
        shifts = (special.logit(shares) - odds.mean()) / _NEAR_LOG_ODDS
        is_proportional = (np.abs(shifts) <= 1) & (high - low > 2 * self._tick)
        scaled = value * (high / low) ** (shifts.clip(-1, 1) / 2)
        return np.where(is_proportional, scaled, sampled)

    def reach(self, steady: Estimate, q: float | None = None, exposure: float = 1.0) -> Reach:
        """Give the reach of the mean, or of the quantile `q`. `exposure` is how far it follows the machine's speed."""
        if self._has_no_evidence or not 0 < steady.value < math.inf:
            return NONE
        level = self._level_seen
        own = weigh(self.own(steady.value, q))
        found = reach(level.size, own.size, len(self._values), sensitivity(q), exposure)
        found = found._replace(is_sure=bool(max(level.chance, own.chance) >= _CONVINCING_CHANCE))
        wanted_t = special.stdtrit(_SHIFT_FREEDOM, 0.5 + steady.confidence_level / 2)
        fitted_t = special.stdtrit(_SHIFT_FREEDOM, _FITTED_QUANTILE)
        return found.scaled(float(wanted_t / fitted_t))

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
    above = np.hypot((high - value) * math.hypot(1, constants.hidden_up), value * np.expm1(by.up))
    return value - below, value + above


def reach(level: Any, own: Any, n: Any, factor: Any, exposure: float = 1.0, constants: Constants = CONSTANTS) -> Reach:
    """Give the reach at 95%, from the sizes seen. `factor` is the figure's `sensitivity`."""
    seen = np.hypot(constants.level_reach * level, constants.own_reach * own)
    seen = seen / np.hypot(1, seen / constants.largest)
    unseen = exposure * constants.unseen / np.sqrt(1 + n / constants.unseen_events)
    down = factor * np.hypot(seen, unseen)
    up = constants.upward * down
    lasting = factor * seen * (1 + constants.upward) / 2
    return Reach(down, up, lasting)


def sensitivity(q: float | None, constants: Constants = CONSTANTS) -> float:
    """Say how much further the mean, or the quantile `q`, moves than the median."""
    if q is None:
        return constants.mean
    way_to_p95 = max(0.0, float(special.ndtri(q) / special.ndtri(0.95)))
    return 1 + (constants.tail - 1) * way_to_p95


def weigh(found: Evidence, constants: Constants = CONSTANTS) -> Seen:
    scores = (found.log_size - math.log(constants.usual_size)) / constants.size_spread
    weights = found.wandering * _prior(constants.wander_odds, constants.steepness_odds) * np.exp(-0.5 * scores**2)
    total = weights.sum(axis=-1) + found.independent + constants.memory_odds * found.fading
    posterior = weights / np.maximum(total, _SMALLEST_DIVISOR)[..., None]
    # A mean of cube roots is near the geometric mean, but it can take in the steady spectra's zeros.
    size = (posterior * np.exp(found.log_size / 3)).sum(axis=-1) ** 3
    return Seen(size, chance=posterior.sum(axis=-1))


@functools.lru_cache(maxsize=1)
def _prior(wander_odds: float, steepness_odds: float) -> Floats:
    steepness = steepness_odds ** np.arange(len(_EXPONENTS))
    return np.asarray(np.repeat(wander_odds * steepness / steepness.sum(), len(_STRENGTHS)) / len(_STRENGTHS))


def evidence(blocks: Floats) -> Evidence:
    """Fit each spectrum to the slowest cosine transforms, which are nearly independent and normal."""
    count = min(_COSINES, len(blocks) - 1)
    weights, log_volume = _likelihood_weights(count)
    _, error_variances = _spectrum_grid()
    transforms = _cosines(len(blocks))[:count] @ (blocks - blocks.mean())
    power = transforms**2 + _SMALLEST_POWER
    # This is each spectrum's scale, which is integrated out.
    noise = weights @ power
    log_likelihood = -log_volume - count / 2 * np.log(noise)
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    first_fading = 1 + len(error_variances)
    return Evidence(
        independent=likelihood[0],
        fading=likelihood[first_fading:].mean(),
        wandering=likelihood[1:first_fading],
        log_size=0.5 * np.log(noise[1:first_fading] * error_variances),
    )


@functools.lru_cache(maxsize=_COSINES)
def _likelihood_weights(count: int) -> tuple[Floats, Floats]:
    spectra = _spectrum_grid()[0][:, :count]
    return 1 / spectra / count, 0.5 * np.log(spectra).sum(axis=1)


@functools.lru_cache(maxsize=_BLOCKS)
def _cosines(count: int) -> Floats:
    """They are scaled so that on independent values each transform varies as much as the mean does."""
    angles = np.pi * np.outer(np.arange(1, _COSINES + 1), np.arange(count) + 0.5) / count
    return np.asarray(np.cos(angles) * 2**0.5 / count)


@functools.cache
def _spectrum_grid() -> tuple[Floats, Floats]:
    """Give each spectrum at each cosine, and the error's variance under each wandering spectrum.

    The flat spectrum comes first, then the wandering ones, and then the fading ones.
    """
    frequencies = np.geomspace(1e-4, 200, 4000)
    cosine_frequencies = np.arange(1, _COSINES + 1) / 2
    # This weighs each frequency by how far it moves the run's mean from that of the longer run.
    window = 2 * (np.sinc(frequencies) ** 2 - np.sinc(_HORIZON * frequencies) ** 2) * np.gradient(frequencies)
    wandering = [(2 * cosine_frequencies) ** (-2 * exponent) for exponent in _EXPONENTS]
    fading = [1 / (1 + (cosine_frequencies / corner) ** 2) for corner in _CORNERS]
    shaped = [1 + strength * shape for shape in wandering + fading for strength in _STRENGTHS]
    spectra = np.array([np.ones(_COSINES), *shaped])
    unit_variances = [(2 * frequencies) ** (-2 * exponent) @ window for exponent in _EXPONENTS]
    return spectra, np.outer(unit_variances, _STRENGTHS).ravel()
