"""The response time law, r = m/x - z: which metric is sharper, and sharper estimates of both."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from timingkit.estimators.checks import Floats, Options
from timingkit.estimators.queues.accounting import Account, balanced
from timingkit.estimators.queues.activity import Cycles, UserHistory
from timingkit.estimators.series import intervals, rates
from timingkit.estimators.series.correlation import cut_into_blocks
from timingkit.estimators.series.wander import Wander, widen
from timingkit.estimators.sketches.values import sample_of
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding, gravest_first
from timingkit.model import reasons, thresholds
from timingkit.model.errors import InputError, fraction
from timingkit.model.estimate import Estimate, distrusted, inverted, relative_error, rescaled, widened
from timingkit.model.note import Note

Metric = Literal["throughput", "response_time", "undecided"]
# Set by the `law` study.
_CYCLES_PER_BLOCK = 20
_FEWEST_BLOCKS = 10
_FEWEST_CYCLES = 30  # per user, for anything beyond the direct estimates
# By judgement.
_CONTROL_TAIL = 0.025  # response time is controlled only where the control's effect passes a test at this level
# of the correlation between a response and the next think
_PACING_STANDARD_ERRORS = 5
_SMALLEST_PACING = 0.05
_MISMATCH_STANDARD_ERRORS = 4.5
_NEGLIGIBLE_THINK = 0.01  # of the response time


@dataclass(frozen=True)
class LawFigures:
    """The fields of `tk.law.LawCheck`, which describes them."""

    users: float
    window: tuple[float, float]
    holds: bool
    unaccounted: float
    throughput: Estimate
    response_time: Estimate
    direct_throughput: Estimate
    direct_response_time: Estimate
    indirect_throughput: Estimate
    indirect_response_time: Estimate
    think_time: Estimate
    v_r: float
    v_z: float
    v_rz: float
    more_efficient: Metric
    rule_of_thumb: str
    findings: tuple[CodedFinding, ...]

    @property
    def covariance(self) -> Floats:
        """The asymptotic covariance matrix of response time, think time and throughput, in that order."""
        slope = -self.users / self._cycle**2
        mapping = np.array([[1, 0], [0, 1], [slope, slope]])
        return np.asarray(mapping @ np.array([[self.v_r, self.v_rz], [self.v_rz, self.v_z]]) @ mapping.T)

    @property
    def c_r(self) -> float:
        """After t seconds, the relative standard error of the mean response time is about c_r / sqrt(t)."""
        return math.sqrt(self.v_r) / self.direct_response_time.value if self.v_r else 0.0

    @property
    def c_x(self) -> float:
        """The same for throughput."""
        return math.sqrt(max(self.v_r + self.v_z + 2 * self.v_rz, 0.0)) / self._cycle

    @property
    def _cycle(self) -> float:
        return self.direct_response_time.value + self.think_time.value or math.inf

    def run_length(self, tolerance: float = 0.01) -> dict[str, float]:
        """Seconds of steady running that each direct estimate needs to be within ±`tolerance` of itself."""
        normal = float(special.ndtri((1 + self.throughput.confidence_level) / 2))
        scale = normal / fraction(tolerance, "tolerance", "0.01 for ±1%")
        return {"throughput": (scale * self.c_x) ** 2, "response_time": (scale * self.c_r) ** 2}


def can_estimate(activity: UserHistory, account: Account) -> bool:
    """Whether the window holds enough whole cycles."""
    return activity.count_cycles(account.window) >= 2


def estimate(activity: UserHistory, account: Account, think_mean: float | None, options: Options) -> LawFigures:
    shortest, longest = activity.presence.plans
    notes = [] if account.steady else [catalogue.NO_PLATEAU()]
    return _estimate(activity.cycles(think_mean, account.window), account, notes, shortest == longest, options)


def estimate_without_users(
    start: Floats, response: Floats, users: int, think_mean: float, options: Options
) -> LawFigures:
    """For requests that name no user: the stated users and think time are all that can be accounted against."""
    window = float(start.min()), float((start + response).max())
    if window[0] == window[1]:
        raise InputError("The requests take no time at all, so there is no run to check. Record for longer.")
    total = users * (window[1] - window[0])
    requesting = float(response.sum()) / total
    thinking = len(start) * think_mean / total
    if requesting > 1 + thresholds.UNACCOUNTED_SHARE:
        raise InputError(
            f"users is {users}, but on average {requesting * users:.1f} requests were under way at once. Correct it."
        )
    books = balanced(Account(users, window, False, requesting, thinking))
    order = np.argsort(start + response)
    think = np.full(len(start), think_mean)
    cycles = Cycles(np.diff((start + response)[order]), response[order], think, think, 0 * think, response[order])
    figures = _estimate(cycles, books, [catalogue.THINK_ASSUMED()], False, options)
    return dataclasses.replace(figures, more_efficient="undecided")


def _estimate(
    cycles: Cycles, books: Account, notes: list[CodedFinding], constant_plan: bool, options: Options
) -> LawFigures:
    n = len(cycles.response)
    m = books.users
    length = books.window[1] - books.window[0]
    response = intervals.mean(cycles.response, options)
    throughput = rates.throughput(cycles.gaps, options)
    holds = books.holds
    findings = [*books.findings, *notes]

    # Users affect each other for a cycle or more, so a block must span many cycles of them all.
    count = min(cut_into_blocks(cycles.response).count, max(_FEWEST_BLOCKS, int(n / (_CYCLES_PER_BLOCK * max(m, 1)))))
    r, z, cycle, control = (
        _centred_blocks(values, count)
        for values in (cycles.response, cycles.think, cycles.response + cycles.pause, cycles.surprise)
    )
    per_time = length / (r.size * (count - 1))
    think = intervals.mean(cycles.think, options, count)
    enough = n >= _FEWEST_CYCLES * m and count >= _FEWEST_BLOCKS

    # With the true mean think time in place of the measured one, the law gives each metric from the other.
    known_pause = float((cycles.pause - cycles.surprise).mean())
    indirect_x = inverted(intervals.mean(cycles.response + cycles.pause - cycles.surprise, options, count), m)
    indirect_r = rescaled(inverted(throughput, m), 1.0, -known_pause)
    indirect_x, indirect_r = (dataclasses.replace(e, method="response time law") for e in (indirect_x, indirect_r))
    best_x = throughput
    best_r = response
    if holds and books.steady and enough and control.any():
        if objection := _objection_to_control(cycles):
            findings.append(objection)
        else:
            best_x = inverted(
                _controlled(cycles.response + cycles.pause, cycle, cycles.surprise, control, count, options), m
            )
            if _correlated(r, control, count, _CONTROL_TAIL):
                best_r = _controlled(cycles.response, r, cycles.surprise, control, count, options)
    if not holds:
        why = reasons.LAW_FAILS()
        indirect_x = distrusted(indirect_x, why)
        indirect_r = distrusted(indirect_r, why)

    constant = not z.any() or (constant_plan and float(z @ z) < float(r @ r))
    verdict = _verdict(r, z, response.value, think.value, constant, count if enough else 0, options.tail)
    # What would hold in the long run is not said if this run's own intervals say otherwise.
    if verdict != sharper_of(throughput, response):
        verdict = "undecided"
    if not options.assume_steady:
        # By the law, throughput wanders only by response time's share of the cycle.
        of_response = Wander(cycles.response).reach(response)
        of_throughput = of_response.scaled(response.value / ((response.value + think.value) or 1)).of_inverse()
        is_direct = best_x is throughput, best_r is response
        throughput, indirect_x, best_x = (widen(each, of_throughput) for each in (throughput, indirect_x, best_x))
        response, indirect_r, best_r = (widen(each, of_response) for each in (response, indirect_r, best_r))
        best_x = throughput if is_direct[0] else best_x
        best_r = response if is_direct[1] else best_r
    return LawFigures(
        users=int(m) if books.steady else m,
        window=books.window,
        holds=holds,
        unaccounted=books.unaccounted,
        throughput=best_x,
        response_time=best_r,
        direct_throughput=throughput,
        direct_response_time=response,
        indirect_throughput=indirect_x,
        indirect_response_time=indirect_r,
        think_time=think,
        v_r=float(r @ r) * per_time,
        v_z=float(z @ z) * per_time,
        v_rz=float(r @ z) * per_time,
        more_efficient=verdict,
        rule_of_thumb=_rule_of_thumb(cycles, verdict, constant).worded(),
        findings=gravest_first(findings),
    )


def _centred_blocks(values: Any, count: int) -> Floats:
    means = cut_into_blocks(values, count).means.ravel()
    is_constant = values.max() - values.min() <= 1e-9 * max(values.max(), -values.min())
    return np.zeros(len(means)) if is_constant else np.asarray(means - means.mean())


def _correlated(first: Floats, second: Floats, count: int, tail: float) -> bool:
    explained = float(first @ second) ** 2
    total = float(first @ first) * float(second @ second)
    return count > 2 and explained * (count - 2) > float(special.stdtrit(count - 2, tail)) ** 2 * (total - explained)


def _controlled(values: Any, blocks: Floats, surprise: Any, control: Floats, count: int, options: Options) -> Estimate:
    """The mean of `values`, less the part that the think times' luck explains."""
    slope = float(blocks @ control) / float(control @ control)
    estimate = intervals.mean(values - surprise * slope, options, count)
    # The slope is fitted too, which costs a degree of freedom and adds error in proportion to the luck.
    luck = float(surprise.mean()) ** 2 * len(control) / float(control @ control)
    estimate = widened(estimate, math.sqrt((1 + luck) * (count - 1) / (count - 2)))
    return dataclasses.replace(estimate, method="control variate on planned think time")


def _objection_to_control(cycles: Cycles) -> CodedFinding | None:
    surprise = cycles.surprise
    n = len(cycles.surprise)
    spread = cycles.previous_response.std() * surprise.std()
    paced = max(_PACING_STANDARD_ERRORS / math.sqrt(max(len(sample_of(surprise)), 1)), _SMALLEST_PACING)
    if spread and abs(np.cov(sample_of(surprise), sample_of(cycles.previous_response))[0, 1]) / spread > paced:
        return catalogue.PACING()
    if abs(surprise.mean()) > _MISMATCH_STANDARD_ERRORS * surprise.std() / math.sqrt(n):
        return catalogue.THINK_MEAN_MISMATCH(difference=abs(surprise.mean()))
    return None


def _is_negligible(think: float, response: float) -> bool:
    return think <= _NEGLIGIBLE_THINK * response


def sharper_of(throughput: Estimate, response_time: Estimate) -> Metric:
    if relative_error(throughput) < relative_error(response_time):
        return "throughput"
    return "response_time" if relative_error(response_time) < relative_error(throughput) else "undecided"


def _verdict(r: Floats, z: Floats, response: float, think: float, constant: bool, count: int, tail: float) -> Metric:
    if think == 0 or response == 0:
        return "undecided"
    if constant and r.any():
        return "throughput"
    # Pitman and Morgan: two series differ in variance exactly when their sum and difference are correlated.
    response_error = r / response
    cycle_error = (r + z) / (response + think)
    total = response_error + cycle_error
    difference = response_error - cycle_error
    if _is_negligible(think, response) or not _correlated(total, difference, count, tail):
        return "undecided"
    return "throughput" if total @ difference > 0 else "response_time"


def _rule_of_thumb(cycles: Cycles, verdict: Metric, constant: bool) -> Note:
    response = float(cycles.response.mean())
    think = float(cycles.think.mean())
    if verdict == "undecided":
        return reasons.NO_THINK() if _is_negligible(think, response) else reasons.CANNOT_TELL()
    if verdict == "response_time":
        return reasons.THINKS_VARY()
    if constant:
        return reasons.CONSTANT_THINK()
    vary_more = cycles.response.std() / response > cycles.think.std() / think
    return reasons.RESPONSES_VARY() if vary_more else reasons.SLOW_SPELLS()
