"""One benchmark's figures over the pairs of workers, and when it has had enough of them."""

from __future__ import annotations

from typing import Any

from timingkit.analysis import pairing
from timingkit.driving.bench.rounds import Rounds, Sides
from timingkit.estimators.ratios import paired
from timingkit.recording.clocks import now

DEFAULT_MAX_TIME = 17.0
# Set by the `revisions` study. The first three are seconds.
_BATCH = 300e-6
_WARMUP = 0.03
_IN_EACH_LAUNCH = 0.2
# in pairs
_FIRST_LOOK = 5
_GROWTH = 1.4
_FEWEST_PAIRS = 3


class Benchmark:
    def __init__(self, offer: dict[str, Any]) -> None:
        self.name = str(offer["offer"])
        self._margin = float(offer["margin"])
        self.key = str(offer["key"])
        """What the other worker must call it too."""
        self._max_time = offer["max_time"] or DEFAULT_MAX_TIME
        self.level = float(offer["level"])
        self.share = 1.0
        """Its part of the chance of error."""
        self._looks = paired.Looks(1 - self.level)
        self._next_look = _FIRST_LOOK
        self._means: list[float] = []
        self._calls = 0
        self._seconds = 0.0
        self.latest_seconds = 0.0
        self.empty_calls = (0.0, 0.0)
        self.started_programs = False
        self.result: paired.Paired | None = None

    def measure(self, sides: Sides) -> None:
        """In one pair of workers."""
        began = now()
        rounds = Rounds(sides, 2, began + self._max_time / _FIRST_LOOK)
        rounds.warm_up(_BATCH, _WARMUP)
        end = now() + _IN_EACH_LAUNCH
        while rounds.has_time and (now() < end or len(rounds) * min(rounds.calls) < paired.RARE):
            rounds.play()
        wall, own = (paired.as_table(values, 2) for values in (rounds.wall, rounds.own))
        self._means += paired.of_rounds(wall, own, 1 - self.level, self._margin).times.mean(axis=0).tolist()
        # A slow call that comes by count may never come in a launch that makes fewer.
        calls = len(rounds) * min(rounds.calls)
        self._calls = self._calls + calls if calls >= paired.RARE else max(self._calls, calls)
        self.latest_seconds = now() - began

    @property
    def is_measured(self) -> bool:
        return bool(self._means)

    def conclude(self, overhead: float) -> None:
        """After a pair has ended, whose launch cost this benchmark `overhead` seconds."""
        times = paired.as_table(self._means, 2)
        cost = self.latest_seconds + overhead
        self._seconds += cost
        if self._seconds + cost > self._max_time and len(times) >= _FEWEST_PAIRS:
            self.result = paired.of_launches(times, self.share * self._looks.last())
        elif len(times) >= self._next_look:
            self._next_look = round(_GROWTH * len(times))
            result = paired.of_launches(times, self.share * self._looks.early())
            self.result = result if pairing.is_settled(result, self._margin, self._calls) else None

    def trial(self, baseline: str) -> pairing.Trial:
        assert self.result
        return pairing.Trial(
            self.name, baseline, self._margin, self.result, self._calls, self._seconds, self.empty_calls
        )
