"""Splits a recorded station's time into waiting and service, and decides whether the queue model fits it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from timingkit._errors import InputError
from timingkit.estimators import queueing, series
from timingkit.estimators.checks import Floats, Options
from timingkit.estimators.correlation import batch_means
from timingkit.estimators.estimate import Estimate, rescaled

_FEWEST_JOBS = 15
_REPLAY_TOLERANCE = 0.1
_RESAMPLE_UP_TO = 20_000  # beyond this the series interval is as good, and far quicker


@dataclass(frozen=True)
class StationResult:
    """Where a station's time goes. `utilisation` is the mean number of jobs in service."""

    waiting: Estimate
    service: Estimate
    utilisation: float
    misfit: str | None
    """Why the single-server queue model does not describe this station, or None if it does."""
    _gaps: Floats = field(repr=False, compare=False)
    _work: Floats = field(repr=False, compare=False)
    _unexplained: float = field(repr=False, compare=False)

    def what_if(self, traffic: float) -> Estimate:
        """The mean response time at this multiple of the observed traffic."""
        if self.misfit:
            raise InputError(f"No what-if is possible for this station: {self.misfit}. Test the other load directly.")
        level = self.service.confidence_level
        replayed = queueing.mean_ci(self._gaps, self._work, traffic=traffic, confidence_level=level)
        return rescaled(replayed, 1.0, self._unexplained)


def analyse(
    arrivals: Floats, responses: Floats, services: Floats, options: Options
) -> tuple[StationResult, Estimate | None]:
    """The split, and the queue bootstrap's mean response time where the model fits. Jobs are in order of arrival."""
    gaps = np.diff(arrivals, prepend=arrivals[0])
    gaps[0] = gaps[1:].mean() if len(gaps) > 1 else 0.0
    work = services + _handover(arrivals, responses, services)
    replayed = queueing.replay(gaps, [work])[0]
    misfit = _misfit(gaps, work, responses, replayed)
    result = StationResult(
        series.mean(np.maximum(responses - services, 0), options),
        series.mean(services, options),
        float(services.sum() / gaps.sum()) if gaps.any() else math.nan,
        misfit,
        gaps,
        work,
        float(responses.mean() - replayed.mean()),
    )
    if misfit or (len(gaps) > _RESAMPLE_UP_TO and result.utilisation < 0.95):
        return result, None
    if len(gaps) > _RESAMPLE_UP_TO:  # only the verdict on overload is needed
        estimate = queueing.mean_ci(gaps, work, confidence_level=options.confidence_level, n_resamples=19)
        return result, None if math.isfinite(estimate.high) else rescaled(estimate, 1.0, result._unexplained)
    estimate = queueing.Resampling(gaps, [work], options).estimates(queueing.DEFAULT, False)[0]
    return result, rescaled(estimate, 1.0, result._unexplained)


def _handover(arrivals: Floats, responses: Floats, services: Floats) -> Floats:
    """A real server loses a moment before each job, which delays the queue just as service does."""
    departures = arrivals + responses
    could_start = np.maximum(arrivals, np.concatenate([arrivals[:1], departures[:-1]]))
    return np.asarray(np.clip(departures - services - could_start, 0, 0.25 * float(services.mean())))


def _misfit(gaps: Floats, work: Floats, responses: Floats, replayed: Floats) -> str | None:
    if len(gaps) < _FEWEST_JOBS or not gaps.any():
        return "it has too few jobs"
    if np.abs(replayed - responses).mean() > _REPLAY_TOLERANCE * responses.mean():
        return "its jobs were not served one at a time in order of arrival"
    for name, values in (("arrivals", gaps), ("service times", work)):
        if _related(values[1:], values[:-1]) or _related(
            (slow := batch_means(values, len(values) // 8))[1:], slow[:-1]
        ):
            return f"its {name} are not independent of each other"
    if _related(gaps, work) or _related(gaps[1:], work[:-1]) or _related(gaps[1:], responses[:-1]):
        return "its arrivals and service times depend on each other"
    return None


def _related(first: Floats, second: Floats) -> bool:
    if len(first) < 10 or any(x.std() <= 0.05 * x.mean() for x in (first, second)):
        return False  # nearly constant input cannot matter to the queue, however it is correlated
    return abs(float(np.corrcoef(first, second)[0, 1])) > max(3.3 / math.sqrt(len(first)), 0.02)
