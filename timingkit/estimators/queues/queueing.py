"""Mean response times at first-come-first-served stations, by resampling the inputs and replaying the queue."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from timingkit.estimators.checks import Floats, Options, Seed, generator, some_durations
from timingkit.estimators.series.correlation import cut_into_blocks
from timingkit.model import reasons
from timingkit.model.errors import InputError, one_of, positive
from timingkit.model.estimate import Estimate, distrusted, unknown, with_advice

METHODS = ("normal", "t", "standard", "bootstrap-t", "variance-stabilised", "percentile")
# The `queue-methods` and `queues` studies set these. The default is the best of the six, widened for few jobs.
DEFAULT = "expanded percentile"
_JOBS_PER_DEGREE_OF_FREEDOM = 3
_TRUSTED_RELAXATIONS = 20

# The rest are set by judgement.
# From this utilisation, an interval for it that reaches 100% leaves the mean with no upper limit.
_NEARLY_FULL = 0.9
RESAMPLES = 999
# Calibration draws the outer number of resamples, and resamples each of them the inner number of times.
_OUTER_RESAMPLES = 200
_INNER_RESAMPLES = 60
# Resamples are replayed this many values at a time, which fits the processor's cache.
_CHUNK_VALUES = 1 << 16
_SMALLEST_DIVISOR = 1e-100


@dataclass(frozen=True)
class Tandem:
    """The mean response time at each station of a line, and from end to end."""

    stations: tuple[Estimate, ...]
    total: Estimate


def response_times(interarrivals: ArrayLike, services: ArrayLike) -> Floats:
    """Each job's waiting plus service at one server. `interarrivals[j]` is the time from job j - 1 to job j."""
    gaps, (work,) = _checked_inputs(interarrivals, [services])
    return replay(gaps, [work])[0]


def mean_ci(
    interarrivals: ArrayLike,
    services: ArrayLike,
    *,
    method: str = "auto",
    calibrate: bool = False,
    traffic: float = 1.0,
    confidence_level: float = 0.95,
    n_resamples: int = RESAMPLES,
    rng: Seed = None,
) -> Estimate:
    """The mean response time at one server, whose arrivals and services are independent.

    `traffic=1.5` asks what it would be with half as many arrivals again. `calibrate` applies Loh's calibration.
    """
    line = tandem_mean_ci(
        interarrivals,
        [services],
        method=method,
        calibrate=calibrate,
        traffic=traffic,
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        rng=rng,
    )
    return line.total


def tandem_mean_ci(
    interarrivals: ArrayLike,
    services: Sequence[ArrayLike],
    *,
    method: str = "auto",
    calibrate: bool = False,
    traffic: float = 1.0,
    confidence_level: float = 0.95,
    n_resamples: int = RESAMPLES,
    rng: Seed = None,
) -> Tandem:
    """`mean_ci` for stations in a line. `services` has an array for each, in the order that jobs visit them."""
    gaps, works = _checked_inputs(interarrivals, services)
    one_of(method, "method", ("auto", *METHODS))
    if method == "auto":
        method = "percentile" if calibrate else DEFAULT
    gaps = gaps / positive(traffic, "traffic")
    resampling = Resampling(gaps, works, Options(confidence_level, n_resamples, rng))
    estimates = resampling.estimates(method, calibrate)
    estimates = [with_advice(each) if math.isfinite(each.high) else each for each in estimates]
    return Tandem(tuple(estimates[: len(works)]), estimates[-1])


def _checked_inputs(interarrivals: ArrayLike, services: Sequence[ArrayLike]) -> tuple[Floats, list[Floats]]:
    gaps = some_durations(interarrivals, "interarrivals")
    if not hasattr(services, "__len__") or not len(services):
        raise InputError("services must be a list with one array of service times for each station.")
    works = [some_durations(work, "services") for work in services]
    for work in works:
        if len(work) != len(gaps):
            raise InputError(
                f"There are {len(gaps):,} interarrival times but {len(work):,} service times. Give one of each for "
                "every job; the first job's interarrival time may be any typical gap."
            )
    return gaps, works


def replay(gaps: Floats, works: Sequence[Floats]) -> list[Floats]:
    """Give the response times at each station, along the last axis. Those who leave one station arrive at the next."""
    responses: list[Floats] = []
    for work in works:
        if responses:
            gaps = gaps + np.diff(responses[-1], prepend=0.0)
        # By Lindley's recurrence, the wait is a random walk less its running minimum.
        walk = np.zeros_like(work)
        np.subtract(work[..., :-1], gaps[..., 1:], out=walk[..., 1:])
        np.cumsum(walk, axis=-1, out=walk)
        walk -= np.minimum.accumulate(walk, axis=-1)
        walk += work
        responses.append(walk)
    return responses


@dataclass(frozen=True)
class _Sample:
    """What the methods need of one sample. The first axis is the station, then the whole line if there are several."""

    mean: Floats
    naive_error: Floats
    resampled: Floats


class Resampling:
    """One data set's resamples, which are drawn on first use and shared by all the methods."""

    def __init__(self, gaps: Floats, works: list[Floats], options: Options) -> None:
        self._inputs = [gaps, *works]
        self._options = options
        self._rng = generator(options.rng)
        self._n = len(gaps)
        self._responses = _with_total(replay(gaps, works))
        self._drawn: dict[bool, tuple[_Sample, list[_Sample]]] = {}

    def estimates(self, method: str, calibrate: bool) -> list[Estimate]:
        level = self._options.confidence_level
        if self._n < 2:
            return [unknown(float(times[0]), 1, level, reasons.too_few(1)) for times in self._responses]
        lows, highs = self.limits(method, calibrate)
        return [
            self._judged_estimate(index, float(lows[index]), float(highs[index]), method, calibrate)
            for index in range(len(lows))
        ]

    def limits(self, method: str, calibrate: bool) -> tuple[Floats, Floats]:
        tails = np.array([self._options.tail, 1 - self._options.tail])
        needs_resamples = method not in ("normal", "t")
        sample, outer = self._samples(needs_resamples, calibrate)
        if calibrate:
            # Loh's calibration takes quantiles of the levels at which each resample's limit meets the original mean.
            meeting_positions = [_position(method, each, sample.mean) for each in outer]
            positions = np.quantile(meeting_positions, tails, axis=0)
        else:
            if method == "t":
                tails = special.stdtrit(self._n - 1, tails)
            elif method in ("normal", "standard"):
                tails = special.ndtri(tails)
            elif method == DEFAULT:
                # Resamples of a small sample vary too little, which Hesterberg's expansion makes up for.
                student = special.stdtrit(self._n / _JOBS_PER_DEGREE_OF_FREEDOM, tails)
                tails = special.ndtr(student * math.sqrt(self._n / (self._n - 1)))
            positions = np.repeat(tails[:, None], len(sample.mean), axis=1)
        return _limit(method, sample, positions[0]), _limit(method, sample, positions[1])

    def _samples(self, needs_resamples: bool, calibrate: bool) -> tuple[_Sample, list[_Sample]]:
        """Give the data's own summary, and those of the outer resamples that calibration needs."""
        if needs_resamples not in self._drawn:
            resamples = self._options.n_resamples if needs_resamples else 0
            self._drawn[needs_resamples] = self._summarise(self._inputs, resamples), []
        sample, outer = self._drawn[needs_resamples]
        inner_resamples = _INNER_RESAMPLES if needs_resamples else 0
        while calibrate and len(outer) < _OUTER_RESAMPLES:
            inputs = [self._rng.choice(values, self._n) for values in self._inputs]
            outer.append(self._summarise(inputs, inner_resamples))
        return sample, outer

    def _summarise(self, inputs: list[Floats], resamples: int) -> _Sample:
        own = np.array(_with_total(replay(inputs[0], inputs[1:])))
        means = np.empty((len(own), resamples))
        rows = max(1, _CHUNK_VALUES // self._n)
        for first in range(0, resamples, rows):
            shape = (min(rows, resamples - first), self._n)
            gaps, *works = (values.take(self._rng.integers(self._n, size=shape)) for values in inputs)
            station_means = [times.mean(axis=1) for times in replay(gaps, works)]
            means[:, first : first + rows] = _with_total(station_means)
        naive_error = own.std(axis=1, ddof=1) / math.sqrt(self._n)
        return _Sample(own.mean(axis=1), naive_error, means)

    def _judged_estimate(self, index: int, low: float, high: float, method: str, calibrate: bool) -> Estimate:
        gaps, *works = self._inputs
        # The whole line is judged by its busiest station.
        work = works[index] if index < len(works) else max(works, key=np.sum)
        load = float(work.mean() / gaps.mean()) if gaps.any() else math.inf
        variability = sum(float(x.var() / x.mean() ** 2) for x in (gaps, work) if x.any())
        normal = -float(special.ndtri(self._options.tail))
        highest_load = load * math.exp(normal * math.sqrt(variability / self._n))
        times = self._responses[index]
        value = float(times.mean())
        effective_n = cut_into_blocks(times).effective_n
        # A queue forgets its state after about variability / (1 - load)^2 jobs.
        jobs_needed = _TRUSTED_RELAXATIONS * max(variability, 1.0) / (1 - load) ** 2 if load < 1 else 0.0
        why = None
        if load >= 1 or (load >= _NEARLY_FULL and highest_load >= 1):
            high = math.inf
            why = reasons.UNSTABLE_QUEUE(load=load)
        elif method in ("normal", "t"):
            why = reasons.METHOD_IGNORES_QUEUEING()
        elif calibrate or method in ("bootstrap-t", "variance-stabilised"):
            why = reasons.METHOD_UNDERCOVERS()
        elif self._n < jobs_needed:
            why = reasons.FEW_JOBS(load=load, n=self._n)
        name = f"{'calibrated ' if calibrate else ''}{method} queue interval"
        estimate = Estimate(
            value=value,
            low=max(0.0, min(low, value)),
            high=max(high, value),
            confidence_level=self._options.confidence_level,
            method=name,
            n=self._n,
            effective_n=effective_n,
            reliable=True,
            _n_for_trust=jobs_needed,
        )
        return distrusted(estimate, why) if why else estimate


def _with_total(stations: list[Floats]) -> list[Floats]:
    return [*stations, np.sum(stations, axis=0)] if len(stations) > 1 else stations


def _standard_error(method: str, sample: _Sample) -> Floats | None:
    if method == "standard":
        return np.asarray(sample.resampled.std(axis=1, ddof=1))
    return sample.naive_error if method in ("normal", "t") else None


def _candidates(method: str, sample: _Sample) -> Floats:
    """Give the values whose quantiles are the method's limits."""
    mean = sample.mean[:, None]
    resampled = sample.resampled
    if method == "bootstrap-t":
        return np.asarray(mean - (resampled - resampled.mean(axis=1, keepdims=True)))
    if method == "variance-stabilised":
        return mean**2 / np.maximum(resampled, _SMALLEST_DIVISOR)
    return resampled


def _limit(method: str, sample: _Sample, position: Floats) -> Floats:
    """`position` is in standard errors for the methods that have one, and a probability for the others."""
    if (scale := _standard_error(method, sample)) is not None:
        return sample.mean + position * scale
    return np.array([np.quantile(row, p) for row, p in zip(_candidates(method, sample), position, strict=True)])


def _position(method: str, sample: _Sample, limit: Floats) -> Floats:
    """Invert `_limit`."""
    if (scale := _standard_error(method, sample)) is not None:
        return (limit - sample.mean) / np.maximum(scale, _SMALLEST_DIVISOR)
    candidates = _candidates(method, sample)
    below = (candidates < limit[:, None]).sum(axis=1)
    # The offsets keep the share strictly between 0 and 1.
    return np.asarray((below + 0.25) / (candidates.shape[1] + 0.5))
