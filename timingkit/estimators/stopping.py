"""When a run may stop for having reached a precision."""

from __future__ import annotations

from timingkit.estimators import series, warmup
from timingkit.estimators.checks import Floats, Options
from timingkit.model.errors import fraction
from timingkit.model.estimate import relative_error

# Set by the `stopping` study.
_FIRST_LOOK = 200
_GROWTH, _CONFIRMING_GROWTH = 1.3, 2
_FEWEST_EFFECTIVE = 400
_AMPLE_MARGIN = 4


class PrecisionRule:
    """Stopping at the first narrow interval favours calm stretches, so the run must then double and still be narrow."""

    def __init__(self, tolerance: float, confidence_level: float = 0.95) -> None:
        self.tolerance = fraction(tolerance, "precision", "0.02 for ±2%")
        self.next_look = _FIRST_LOOK
        """The count of values at which `reached` is next worth calling."""
        self.latest: float | None = None
        self._options, self._confirming = Options(confidence_level), False

    def reached(self, durations: Floats) -> bool:
        if len(durations) < self.next_look:
            return False
        steady = durations[warmup.warmup_length(durations) :]
        mean = series.mean(steady, self._options)
        self.latest = relative_error(mean)
        # A real machine's slight wander can keep the effective count low for ever, however narrow the interval.
        far_narrower = self.latest <= self.tolerance / _AMPLE_MARGIN
        narrow = far_narrower or (self.latest <= self.tolerance and not warmup.find_drift(steady))
        if narrow and self._confirming:
            return True
        self._confirming = far_narrower or (narrow and mean.reliable and mean.effective_n >= _FEWEST_EFFECTIVE)
        self.next_look = int((_CONFIRMING_GROWTH if self._confirming else _GROWTH) * len(durations))
        return False
