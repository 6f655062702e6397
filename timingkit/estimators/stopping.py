"""When a run may stop for having reached a precision."""

from __future__ import annotations

from timingkit._errors import fraction
from timingkit.estimators import series, warmup
from timingkit.estimators.checks import Floats, Options
from timingkit.estimators.estimate import relative_error

_FIRST_LOOK = 200
_GROWTH = 1.4


class PrecisionRule:
    """Stopping at the first narrow interval favours lucky stretches, so this looks seldom and wants two in a row."""

    def __init__(self, tolerance: float, confidence_level: float = 0.95) -> None:
        self.tolerance = fraction(tolerance, "precision", "0.02 for ±2%")
        self.next_look = _FIRST_LOOK
        """The count of values at which `reached` is next worth calling."""
        self.latest: float | None = None
        self._options, self._narrow_before = Options(confidence_level), False

    def reached(self, durations: Floats) -> bool:
        if len(durations) < self.next_look:
            return False
        self.next_look = int(_GROWTH * len(durations))
        steady = durations[warmup.warmup_length(durations) :]
        mean = series.mean(steady, self._options)
        self.latest = relative_error(mean)
        narrow = mean.reliable and self.latest <= self.tolerance and not warmup.find_drift(steady)
        twice, self._narrow_before = narrow and self._narrow_before, narrow
        return twice
