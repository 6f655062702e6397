"""Judges requirements on intervals: pass, fail, or not enough data."""

from __future__ import annotations

import fnmatch
import math
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from timingkit._errors import InputError
from timingkit._words import about, listing, parse_duration, percent, printable
from timingkit.estimators.comparison import cautious
from timingkit.reporting import cells
from timingkit.reporting.comparison import Change, Comparison
from timingkit.reporting.findings import how_much
from timingkit.reporting.report import Operation, Report
from timingkit.reporting.timings import quantile_of

Outcome = Literal["pass", "fail", "not enough data"]
_REQUIREMENT = re.compile(
    r"(?:(?P<name>.*\S)\s+)?(?P<statistic>mean|median|p[\d.]+|throughput|error[_ ]rate|errors)"
    r"\s*(?P<side>[<>])=?\s*(?P<limit>[^<>]+)",
    re.IGNORECASE | re.DOTALL,
)


class Judgement(NamedTuple):
    outcome: Outcome
    reason: str

    def __str__(self) -> str:
        return printable(f"{self.outcome.upper()}: {self.reason}")


class Requirement(NamedTuple):
    name: str
    statistic: str
    below: bool
    limit: float
    condition: str


def overall(judgements: Sequence[Judgement]) -> Outcome:
    outcomes = {judgement.outcome for judgement in judgements}
    return "fail" if "fail" in outcomes else "not enough data" if "not enough data" in outcomes else "pass"


def assert_passed(judgements: Sequence[Judgement]) -> None:
    __tracebackhide__ = True
    if unmet := [str(judgement) for judgement in judgements if judgement.outcome != "pass"]:
        raise AssertionError("\n".join(unmet))


def parse(text: str) -> Requirement:
    match = _REQUIREMENT.fullmatch(text.strip()) if isinstance(text, str) and len(text) < 2000 else None
    statistic = re.sub("^error.*", "error_rate", match["statistic"].lower()) if match else ""
    if not match or (statistic.startswith("p") and not quantile_of(statistic)):
        raise InputError(
            f'{text!r} is not a requirement. Write one like "checkout p95 < 200ms", "GET * error_rate < 1%" '
            'or "search throughput > 50/s".'
        )
    condition = text.strip()[match.start("statistic") :]
    return Requirement(
        match["name"] or "*", statistic, match["side"] == "<", _limit(statistic, match["limit"]), condition
    )


def _limit(statistic: str, text: str) -> float:
    if statistic not in ("throughput", "error_rate"):
        return parse_duration(text)
    units = {"": 1.0, "%": 0.01} if statistic == "error_rate" else {"": 1.0, "/s": 1.0, "rps": 1.0, "/min": 1 / 60}
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(\S*)", text)
    if not match or match[2] not in units or (statistic == "error_rate" and float(match[1]) * units[match[2]] >= 1):
        example = "1% or 0.01" if statistic == "error_rate" else "50/s"
        raise InputError(f"{text!r} is not a limit for {statistic}. Write it like {example}.")
    return float(match[1]) * units[match[2]]


def judge_requirements(report: Report, texts: Sequence[str]) -> list[Judgement]:
    if not texts:
        raise InputError('Give at least one requirement, such as "checkout p95 < 200ms".')
    judgements = []
    for requirement in map(parse, texts):
        pattern = requirement.name if requirement.name in report else requirement.name.strip("\"'")
        names = [pattern] if pattern in report else [name for name in report if fnmatch.fnmatchcase(name, pattern)]
        if not report:
            judgements.append(Judgement("not enough data", "no events were recorded."))
        elif not names:
            raise InputError(f"No operation matches {pattern!r}. The names are {listing(list(report), 8)}.")
        judgements += [_judge(report[name], requirement) for name in names]
    return judgements


def _judge(operation: Operation, requirement: Requirement) -> Judgement:
    estimate, limit = operation._estimate(requirement.statistic), requirement.limit
    subject = f"{operation.name} {requirement.condition}"
    if math.isnan(estimate.value):
        return Judgement("not enough data", f"{subject}. {estimate.notes[0]}")
    cell, wide = cells.of_statistic(estimate, requirement.statistic, operation.tick), cautious(estimate)
    measured = f"{subject}. Measured {cell.value} ({percent(estimate.confidence_level, 6)} interval {cell.interval})."
    if wide.low > limit if requirement.below else wide.high < limit:
        return Judgement("fail", measured)
    # Thin data mostly hides slow events, so it can show a failure but never a pass.
    if estimate.reliable and (estimate.high <= limit if requirement.below else estimate.low >= limit):
        return Judgement("pass", measured)
    room = abs(limit - estimate.value)
    cause = "The interval includes the limit." if estimate.reliable else estimate.notes[0]
    if operation._timings.drift:
        step = "Set a longer warm-up, or find what changed."
    elif quantile_of(requirement.statistic) and room <= operation.tick:
        step = "The limit is within one step of the clock, so use a finer clock."
    elif estimate.value == 0 and room and estimate.high < math.inf:
        step = f"Measure about {about(estimate.n * max(estimate.high / room, 1) * 1.1)} events in all."
    else:
        tolerance = min(max(0.7 * room / (estimate.value or 1), 1e-3), 0.99)
        step = f"{how_much(estimate, operation._timings, tolerance)} to decide."
    return Judgement("not enough data", f"{measured} {cause} {step}")


def judge_comparison(comparison: Comparison) -> list[Judgement]:
    if not comparison:
        return [Judgement("not enough data", "the two sides have no operation in common.")]
    return [_judge_change(change, comparison) for change in comparison.values()]


def _judge_change(change: Change, comparison: Comparison) -> Judgement:
    cell, margin = cells.of_ratio(change.ratio), comparison.margin
    measured = (
        f"{change.name} {comparison.statistic} changed by {cell.value} ({cell.interval}); the margin is "
        f"{percent(margin)}."
    )
    if change.verdict == "slower":
        return Judgement("fail", measured)
    ruled_out = (
        change.ratio.low >= 1 - margin if comparison.statistic == "throughput" else change.ratio.high <= 1 + margin
    )
    if ruled_out and not change.more_errors:
        return Judgement("pass", measured)
    codes = ("inconclusive", "more_errors")
    why = [f"{f.message} {f.next_step}" for f in comparison.findings if f.operation == change.name and f.code in codes]
    return Judgement("not enough data", " ".join([measured, *why]))
