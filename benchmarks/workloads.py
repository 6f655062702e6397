"""Steady series whose mean and quantiles are known exactly. The tests use them too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, signal, stats


@dataclass(frozen=True)
class Workload:
    draw: Callable[[np.random.Generator, int], np.ndarray]
    mean: float
    cdf: Callable[[float], float] | None = None

    def quantile(self, q: float) -> float:
        return optimize.brentq(lambda x: self.cdf(x) - q, 1e-9, 1e6)


def lindley(gaps: np.ndarray, services: np.ndarray, first_wait: float = 0.0) -> np.ndarray:
    """Response times at one first-come-first-served server, written apart from the library's own."""
    walk = first_wait + np.concatenate([[0.0], np.cumsum(services[:-1] - gaps[1:])])
    return walk - np.minimum(np.minimum.accumulate(walk), 0) + services


def mm1(load: float) -> Workload:
    def draw(rng, n):
        steady_wait = rng.exponential(1 / (1 - load)) * (rng.random() < load)
        return lindley(rng.exponential(1 / load, n), rng.exponential(1, n), steady_wait)

    return Workload(draw, 1 / (1 - load), stats.expon(scale=1 / (1 - load)).cdf)


def mh1(load: float) -> Workload:
    """Hyperexponential service of mean 1 and variance 5.2: one job in ten is eleven times slower."""
    shares, means, burn_in = np.array([0.9, 0.1]), np.array([0.5, 5.5]), 3000

    def draw(rng, n):
        services = rng.exponential(means[(rng.random(n + burn_in) < shares[1]).astype(int)])
        return lindley(rng.exponential(1 / load, n + burn_in), services)[burn_in:]

    # The Pollaczek-Khinchine transform is rational here, so the response time is a mixture of two exponentials.
    (p, q), (a, b) = shares, 1 / means
    numerator = (1 - load) * np.array([p * a + q * b, a * b])
    denominator = np.array([1, a + b - load, a * b - load * (p * b + q * a)])
    residues, poles, _ = signal.residue(numerator, denominator)
    mean = 1 + load * (shares @ means**2) / (1 - load)
    return Workload(draw, mean, lambda x: float(np.sum(residues / poles * (np.exp(poles * x) - 1)).real))


def mg1_lognormal(load: float, sigma: float = 1.25) -> Workload:
    def draw(rng, n):
        return lindley(rng.exponential(1 / load, n + 3000), rng.lognormal(-(sigma**2) / 2, sigma, n + 3000))[3000:]

    return Workload(draw, 1 + load * np.exp(sigma**2) / (2 * (1 - load)))


def gaussian_ar1(rng: np.random.Generator, n: int, phi: float) -> np.ndarray:
    shocks = rng.standard_normal(n) * np.sqrt(1 - phi**2)
    shocks[0] = rng.standard_normal()
    return signal.lfilter([1], [1, -phi], shocks)


def lognormal_ar1(phi: float, sigma: float) -> Workload:
    return Workload(
        lambda rng, n: np.exp(sigma * gaussian_ar1(rng, n, phi)), np.exp(sigma**2 / 2), stats.lognorm(sigma).cdf
    )


def spells(rng: np.random.Generator, n: int, share: float, length: float) -> np.ndarray:
    """A steady two-state Markov chain, true for `share` of the time in spells of this mean length."""
    ends = np.array([share / (1 - share) / length, 1 / length])
    states = (np.arange(int(4 * n * ends[0]) + 40) + (rng.random() < share)) % 2
    return np.repeat(states.astype(bool), rng.geometric(ends[states]))[:n]


def two_speeds(
    slow: Callable[[np.random.Generator, int], np.ndarray], share: float, factor: float, sigma: float
) -> Workload:
    base = stats.lognorm(sigma)
    return Workload(
        lambda rng, n: rng.lognormal(0, sigma, n) * np.where(slow(rng, n), factor, 1),
        base.mean() * (1 - share + share * factor),
        lambda x: (1 - share) * base.cdf(x) + share * base.cdf(x / factor),
    )


SERIES = {
    "exponential": Workload(lambda rng, n: rng.exponential(1, n), 1.0, stats.expon.cdf),
    "log-normal": lognormal_ar1(0, 1.0),
    "bimodal": two_speeds(lambda rng, n: rng.random(n) < 0.2, 0.2, 10, 0.25),
    "M/M/1 at 0.5": mm1(0.5),
    "M/M/1 at 0.8": mm1(0.8),
    "M/M/1 at 0.9": mm1(0.9),
    "M/H2/1 at 0.6": mh1(0.6),
    "M/G/1 log-normal at 0.5": mg1_lognormal(0.5),
    "log-normal AR(1) 0.9": lognormal_ar1(0.9, 1.0),
    "log-normal AR(1) 0.99": lognormal_ar1(0.99, 0.5),
    "slow spells": two_speeds(lambda rng, n: spells(rng, n, 0.1, 50), 0.1, 4, 0.4),
    "rare pauses": two_speeds(lambda rng, n: rng.random(n) < 0.002, 0.002, 100, 0.4),
}


def as_events(durations, start=None, ok=True, name="work"):
    """The plainest event table: only the six required columns."""
    start = np.arange(len(durations), dtype=float) if start is None else start
    return pd.DataFrame({"name": name, "kind": "call", "start": start, "duration": durations, "ok": ok, "user": None})
