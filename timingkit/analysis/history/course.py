"""What a track shows along a line: where the speed seems to change, and what fresh launches say of that."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

from timingkit.analysis.compare import pairing
from timingkit.analysis.history.line import Commit, Line, Span
from timingkit.analysis.history.track import Track
from timingkit.estimators.ratios.launches import Launch, are_even, counted_calls, counted_times
from timingkit.estimators.ratios.levels import LogRatio, Noise, levels
from timingkit.estimators.ratios.paired import FEWEST_CALLS
from timingkit.estimators.ratios.unpaired import Verdict
from timingkit.model.estimate import Estimate

# The `history` study sets these.
LOOKS = {8: 0.5, 16: 0.25, 32: 0.15, 64: 0.1}
"""A confirmation may end after each of these counts of launches, and spends this share of its error there."""
_ERRORS_TO_SUSPECT = 3.0
_ERRORS_TO_RULE_OUT = 2.0
_FEWEST_TO_SUSPECT = 2  # launches
# A large change has another size on another machine, or beside another version, so ratios add up only this well.
_SLACK_OF_A_SUM = 0.15
_MOST = 0.7  # a share


class Terms(NamedTuple):
    """`benchmarks` is how many share the chance of a false claim."""

    confidence_level: float
    benchmarks: int


class Confirmation(NamedTuple):
    """What the launches that the search did not pick say of a span."""

    ratio: Estimate
    verdict: Verdict
    launches: int
    calls: int

    @property
    def is_a_change(self) -> bool:
        return self.verdict in ("slower", "faster")


class Course:
    def __init__(self, track: Track, line: Line, terms: Terms) -> None:
        self.track = track
        self.line = line
        self._terms = terms
        on_the_line = {
            Span(line.by_hash[before], line.by_hash[after]): [each.launch.log_ratio for each in readings]
            for (before, after), readings in track.readings.items()
            if before in line.by_hash and after in line.by_hash
        }
        self.unusable = sorted(line.by_hash[each] for each in track.unusable if each in line.by_hash)
        self.measured = sorted({version for span in on_the_line for version in span}.difference(self.unusable))
        self.steps = list(itertools.starmap(Span, itertools.pairwise(self.measured)))
        self.whole = Span(self.measured[0], self.measured[-1]) if self.steps else None
        self._noise = Noise(list(on_the_line.values()))
        self.ratios = {
            span: self._noise.mean_of(logs)
            for span, logs in on_the_line.items()
            if span.before != span.after and not any(each in track.unusable for each in span.hashes)
        }

    def seems_changed(self, span: Span) -> bool:
        return span in self.ratios and _stands_out(self.ratios[span], math.log1p(self.track.margin))

    def most_change(self, span: Span) -> float:
        """Give the largest change in either direction that is not ruled out, as a share."""
        ratio = self.ratios.get(span)
        return math.expm1(abs(ratio.value) + _ERRORS_TO_RULE_OUT * ratio.error) if ratio else math.inf

    def untried(self, span: Span) -> list[Commit]:
        """List the versions within a step that may yet be measured."""
        return [each for each in self.line.inside(span) if each.hash not in self.track.unusable]

    @functools.cached_property
    def suspects(self) -> list[Span]:
        """These steps seem to have changed, and cannot be split."""
        return [step for step in self.steps if self.seems_changed(step) and not self.untried(step)]

    @functools.cached_property
    def changes(self) -> dict[Span, Confirmation]:
        confirmations = {step: self.confirmation(step) for step in self.steps if not self.untried(step)}
        return {step: each for step, each in confirmations.items() if each and each.is_a_change}

    @functools.cached_property
    def _left_over(self) -> dict[Span, float]:
        """Map each span that changed by more than its steps seem to, to the log ratio that is left over."""
        changed = [step for step in self.steps if self.seems_changed(step)]
        found = {}
        for span in sorted(self.ratios.keys() - self.steps):
            ratio = self.ratios[span]
            parts = [self.ratios[step] for step in changed if span.holds(step)]
            value = ratio.value - sum(each.value for each in parts)
            error = math.hypot(ratio.error, *(each.error for each in parts))
            least = math.log1p(self.track.margin) + _SLACK_OF_A_SUM * sum(abs(each.value) for each in parts)
            if _stands_out(LogRatio(value, error, ratio.launches), least):
                found[span] = value
        return found

    @functools.cached_property
    def unexplained(self) -> dict[Span, float]:
        """These are the smallest spans with a log ratio that their steps do not account for."""
        return {span: value for span, value in self._left_over.items() if sum(map(span.holds, self._left_over)) == 1}

    @functools.cached_property
    def stretches(self) -> list[Span]:
        """These seem to have changed, with no step to blame. Each is the shortest span that has most of its change."""
        blameless = {span: value for span, value in self._left_over.items() if not any(map(span.holds, self.suspects))}
        found = []
        for outer, change in blameless.items():
            if not any(other != outer and other.holds(outer) for other in blameless):
                parts = [span for span, value in blameless.items() if outer.holds(span) and value / change > _MOST]
                found.append(min(parts, key=lambda span: span.length))
        return [span for span in found if span != self.whole]

    def since(self, change: Span) -> Span:
        """Give the span that says whether a slowdown still stands. That is its own, unless a speed-up came later."""
        may_be_undone = any(step > change and each.verdict == "faster" for step, each in self.changes.items())
        return Span(change.before, self.measured[-1]) if may_be_undone else change

    def confirming(self, span: Span) -> list[Launch]:
        return [each.launch for each in self.track.readings.get(span.hashes, ()) if each.confirms]

    def confirmation(self, span: Span, most_launches: int | None = None) -> Confirmation | None:
        launches = self.confirming(span)[:most_launches]
        if not launches:
            return None
        share = next((share for look, share in LOOKS.items() if look >= len(launches)), min(LOOKS.values()))
        error = share * (1 - self._terms.confidence_level)
        measured = pairing.in_a_suite(counted_times(launches), error, 1 / self._terms.benchmarks, self.track.margin)
        verdict = pairing.verdict_of(measured, self.track.margin)
        calls = counted_calls(launches)
        if not measured.ratio.reliable or (verdict == "same" and calls < FEWEST_CALLS):
            verdict = "inconclusive"
        ratio = dataclasses.replace(measured.ratio, confidence_level=self._terms.confidence_level)
        return Confirmation(ratio, verdict, len(launches), calls)

    def is_decided(self, span: Span) -> bool:
        """Only the latest look counts, so that stopping does not favour a lucky launch."""
        look = max((each for each in LOOKS if each <= len(self.confirming(span))), default=0)
        confirmation = self.confirmation(span, look)
        return bool(confirmation and confirmation.verdict != "inconclusive")

    def is_even(self, span: Span) -> bool:
        return are_even([each.launch for each in self.track.readings.get(span.hashes, ())])

    def levels(self) -> dict[Commit, Estimate]:
        """Give each measured version's time, relative to the first one's."""
        ratios = {(span.before.position, span.after.position): each for span, each in self.ratios.items()}
        fitted = levels(ratios, self._noise.freedom, self._terms.confidence_level)
        return {self.line.commits[position]: level for position, level in fitted.items()}


def _stands_out(ratio: LogRatio, least: float) -> bool:
    return ratio.launches >= _FEWEST_TO_SUSPECT and abs(ratio.value) > max(_ERRORS_TO_SUSPECT * ratio.error, least)
