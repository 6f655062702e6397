"""One benchmark's figures over the pairs of workers, and when it has had enough of them."""

from __future__ import annotations

from typing import Any

from timingkit.analysis.compare import pairing
from timingkit.driving.bench.plan import WARMUP_SECONDS
from timingkit.driving.bench.rounds import Rounds, Sides
from timingkit.estimators.ratios import paired
from timingkit.recording.clocks import now

DEFAULT_MAX_TIME = 17.0  # seconds
# These are set by the `revisions` study.
_BATCH_SECONDS = 300e-6
_SECONDS_PER_LAUNCH = 0.2
_LAUNCHES_BEFORE_FIRST_LOOK = 5
_LOOK_GROWTH_FACTOR = 1.4  # Each look at the result comes after this many times the launches of the one before.
_FEWEST_LAUNCHES = 3  # A benchmark gets this many even if its time is up.


class Benchmark:
    """It is made from a worker's offer. `result` is None until it needs no more launches."""

    def __init__(self, offer: dict[str, Any]) -> None:
        self.name = str(offer["offer"])
        self.key = str(offer["key"])
        """The other worker offers the same benchmark under the same key."""
        self.confidence_level = float(offer["level"])
        self.error_share = 1.0
        """Its part of the chance of error, which all the benchmarks share."""
        self.latest_seconds = 0.0
        """How long it was measured for in the latest launch."""
        self.empty_calls = (0.0, 0.0)
        self.started_programs = False
        self.result: paired.Paired | None = None
        self._margin = float(offer["margin"])
        self._max_time = offer["max_time"] or DEFAULT_MAX_TIME
        self._looks = paired.Looks(1 - self.confidence_level)
        self._next_look = _LAUNCHES_BEFORE_FIRST_LOOK
        self._means: list[float] = []  # Each launch adds the baseline's mean, and then the working tree's.
        self._calls = 0
        self._seconds = 0.0

    def measure(self, sides: Sides) -> None:
        """Play rounds in one pair of workers, and keep each side's mean."""
        began = now()
        rounds = Rounds(sides, side_count=2, deadline=began + self._max_time / _LAUNCHES_BEFORE_FIRST_LOOK)
        rounds.warm_up(_BATCH_SECONDS, WARMUP_SECONDS)
        end = now() + _SECONDS_PER_LAUNCH
        while rounds.has_time and (now() < end or rounds.fewest_calls < paired.RARE):
            rounds.play()
        wall = paired.as_table(rounds.wall, 2)
        own = paired.as_table(rounds.own, 2)
        times = paired.of_rounds(wall, own, 1 - self.confidence_level, self._margin).times
        self._means += times.mean(axis=0).tolist()
        if rounds.fewest_calls >= paired.RARE:
            self._calls += rounds.fewest_calls
        else:
            # If every nth call is slow, launches of fewer calls never show it, however many of them there are.
            self._calls = max(self._calls, rounds.fewest_calls)
        self.latest_seconds = now() - began

    @property
    def is_measured(self) -> bool:
        return bool(self._means)

    def end_launch(self, overhead: float) -> None:
        """Set `result` if this launch was the last one needed. Starting it cost this benchmark `overhead` seconds."""
        times = paired.as_table(self._means, 2)
        launches = len(times)
        launch_seconds = self.latest_seconds + overhead
        self._seconds += launch_seconds
        is_out_of_time = self._seconds + launch_seconds > self._max_time
        if is_out_of_time and launches >= _FEWEST_LAUNCHES:
            self.result = paired.of_launches(times, self.error_share * self._looks.last())
        elif launches >= self._next_look:
            self._next_look = round(_LOOK_GROWTH_FACTOR * launches)
            result = paired.of_launches(times, self.error_share * self._looks.early())
            self.result = result if pairing.is_settled(result, self._margin, self._calls) else None

    def trial(self, baseline: str) -> pairing.Trial:
        assert self.result
        return pairing.Trial(
            self.name, baseline, self._margin, self.result, self._calls, self._seconds, self.empty_calls
        )
