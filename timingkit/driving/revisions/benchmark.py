"""One benchmark's figures over the pairs of workers, and when it has had enough of them."""

from __future__ import annotations

import math
import statistics

from timingkit.analysis.compare import pairing
from timingkit.driving.bench.rounds import Rounds, Sides
from timingkit.driving.revisions.schedule import DEFAULT_MAX_TIME, Allowance, Schedule
from timingkit.driving.revisions.turn import Offer, take_turn
from timingkit.estimators.ratios import paired
from timingkit.estimators.ratios.launches import LONG_LAUNCHES, Launch, are_even, counted_calls, counted_times
from timingkit.recording.clocks import now

# These are set by the `revisions` and `suites` studies.
_LAUNCHES_BEFORE_FIRST_LOOK = 5
_LOOK_GROWTH_FACTOR = 1.4  # Each look at the result comes after this many times the launches of the one before.
_FEWEST_LAUNCHES = 3  # A benchmark gets this many even if its own time is up.
_SUSPICIOUS_LOG_RATIO = 0.2


class Benchmark:
    """`result` is None until it needs no more launches."""

    def __init__(self, offer: Offer, schedule: Schedule) -> None:
        self.offer = offer
        self.name = offer.name
        self.error_share = 1.0
        """Its part of the chance of a false alarm, which all the benchmarks share."""
        self.latest_seconds = 0.0
        """How long it took in the latest launch, with its part of its test's fixtures."""
        self.seconds = 0.0
        self.empty_calls = (0.0, 0.0)
        self.started_programs = False
        self.result: paired.Paired | None = None
        self.shares_the_budget = schedule.is_strict or not offer.max_time
        self._schedule = schedule
        self._max_time = offer.max_time or (math.inf if schedule.is_strict else DEFAULT_MAX_TIME)
        self._limit: pairing.Limit = "budget"
        self._looks = paired.Looks(1 - offer.confidence_level)
        self._next_look = _LAUNCHES_BEFORE_FIRST_LOOK
        self._launches: list[Launch] = []
        self._call_seconds = 0.0

    @property
    def is_measured(self) -> bool:
        return bool(self._launches)

    @property
    def seconds_left(self) -> float:
        return max(self._max_time - self.seconds, 0.0)

    @property
    def may_wait(self) -> bool:
        """Whether it may sit a launch out. It may not while a large change in it waits for a first look."""
        if not self._launches or len(self._launches) >= _LAUNCHES_BEFORE_FIRST_LOOK:
            return bool(self._launches)
        return abs(statistics.fmean(each.log_ratio for each in self._launches)) < _SUSPICIOUS_LOG_RATIO

    def measure(self, sides: Sides, allowance: Allowance) -> None:
        """Play rounds in one pair of workers, and keep each side's mean."""
        began = now()
        deadline = began + self._max_time / _LAUNCHES_BEFORE_FIRST_LOOK
        rounds = Rounds(sides, side_count=2, deadline=deadline, limits=self.offer.limits)
        launch = take_turn(self.offer, rounds, allowance.least, lambda spent: self._goes_on(rounds, spent, allowance))
        self._launches.append(launch)
        self._call_seconds = rounds.last_round_seconds / min(rounds.calls)
        self.latest_seconds = now() - began

    def _goes_on(self, rounds: Rounds, seconds: float, allowance: Allowance) -> bool:
        is_even = self.offer.has_own_limits or are_even(self._launches)
        if rounds.fewest_calls >= paired.RARE or (is_even and self._calls >= pairing.CALLS_TO_STOP_AS_SAME):
            return False
        if seconds < allowance.most:
            return True
        # A long launch may overrun its turn, once every benchmark has had the launches that show a large change.
        is_due = not is_even and len(self._launches) >= _LAUNCHES_BEFORE_FIRST_LOOK
        return is_due and LONG_LAUNCHES * paired.RARE * seconds / rounds.fewest_calls < allowance.in_all

    @property
    def _calls(self) -> int:
        return counted_calls(self._launches)

    def end_launch(self, overhead: float) -> None:
        """Set `result` if this launch was the last one needed. Starting it cost this benchmark `overhead` seconds."""
        launches = len(self._launches)
        launch_seconds = self.latest_seconds + overhead
        self.seconds += launch_seconds
        if self.seconds + launch_seconds > self._max_time and launches >= _FEWEST_LAUNCHES:
            self._limit = "max_time"
            self.conclude()
        elif launches >= self._next_look:
            self._next_look = round(_LOOK_GROWTH_FACTOR * launches)
            result = self._estimate(self._looks.early())
            self.result = result if pairing.is_settled(result, self.offer.margin, self._calls) else None

    def end_with_the_budget(self) -> None:
        """The default budget waits for the launches that a first verdict needs."""
        has_had_enough = self._schedule.is_strict or len(self._launches) >= _LAUNCHES_BEFORE_FIRST_LOOK
        if self.shares_the_budget and has_had_enough:
            self.conclude()

    def conclude(self) -> None:
        """Take the last look, if there is anything to look at."""
        if self._launches and not self.result:
            self.result = self._estimate(self._looks.last())

    def _estimate(self, error: float) -> paired.Paired:
        return pairing.in_a_suite(counted_times(self._launches), error, self.error_share, self.offer.margin)

    def trial(self, baseline: str) -> pairing.Trial:
        assert self.result
        is_held_back = self.offer.has_own_limits and self._calls < paired.FEWEST_CALLS
        limit: pairing.Limit = "rounds" if is_held_back else self._limit
        return pairing.Trial(
            self.name,
            baseline,
            self.offer.margin,
            self.result,
            self._calls,
            self.seconds,
            self.empty_calls,
            limit,
            self._call_seconds,
        )
