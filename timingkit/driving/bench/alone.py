"""Benchmarks one function by itself, into a report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from timingkit.analysis import pairing, requirements
from timingkit.analysis.settings import Settings
from timingkit.api.results import Report, judge_report
from timingkit.driving.bench.local import LocalSides
from timingkit.driving.bench.plan import Plan
from timingkit.driving.bench.rounds import Rounds
from timingkit.estimators.ratios.paired import FEWEST_CALLS, Looks
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.table import make_table
from timingkit.model import remedies
from timingkit.model.estimate import is_beyond_a_longer_run, relative_error
from timingkit.recording.clocks import epoch_now, now
from timingkit.recording.machine import describe_machine
from timingkit.rendering.progress import ProgressBar

# By judgement, in seconds. A call of over two thirds of the batch is timed singly, so that its percentiles are real.
_BATCH = 10e-6
_WARMUP = 0.03
_FIRST_LOOK = 0.25
_ENOUGH = 1.0
_MOST_VALUES = 2_000_000


def measure_alone(plan: Plan, rules: Sequence[str] = ()) -> Report:
    """With `rules`, it goes on until they are decided. Otherwise, until the mean is known to within the margin."""
    __tracebackhide__ = True
    for rule in rules:
        requirements.parse(rule)
    (name,) = plan.functions
    began = now()
    looks = Looks(1 - plan.confidence_level)
    next_look = _FIRST_LOOK
    sides = LocalSides(plan.functions.values(), plan.setup, is_paired=False)
    with ProgressBar("Measuring", plan.max_time, redraws_itself=False) as bar, sides:
        rounds = Rounds(sides, 1, began + plan.max_time)
        rounds.warm_up(_BATCH, min(_WARMUP, plan.max_time / 10))
        while rounds.has_time and len(rounds) < _MOST_VALUES:
            rounds.play()
            bar.show(elapsed := now() - began)
            if elapsed >= next_look and len(rounds) * rounds.calls[0] >= FEWEST_CALLS:
                next_look = 2 * elapsed
                report = _report(name, rounds, 1 - looks.early() if rules else plan.confidence_level)
                if _is_decided(report, rules) if rules else _is_known(report, plan.margin, elapsed):
                    break
        return _report(name, rounds, plan.confidence_level, sides.subjects[0].empty_call(rounds.calls[0]))


def _is_decided(report: Report, rules: Sequence[str]) -> bool:
    return all(each.outcome != "not enough data" for each in judge_report(report, rules, strict=True))


def _is_known(report: Report, margin: float, elapsed: float) -> bool:
    (mean,) = (operation.mean for operation in report.values())
    if mean.reliable and relative_error(mean) <= margin:
        return True
    return elapsed >= _ENOUGH and margin > 0 and is_beyond_a_longer_run(mean, margin)


def _report(name: str, rounds: Rounds, confidence_level: float, empty_call: float = 0.0) -> Report:
    durations = np.array(rounds.wall)
    facts = Facts(
        "benchmark",
        describe_machine() | {"overhead": 0.0},
        clocks={name: ("monotonic",)},
        findings=tuple(pairing.loop_overhead(name, empty_call, float(durations.mean()))),
        averaged=(name,) if rounds.calls[0] > 1 else (),
        is_benchmark=True,
        dated=epoch_now(),
    )
    with remedies.offering(remedies.without("warmup")):
        return Report(
            Batch(make_table(name, None, durations), facts), Settings.checked(confidence_level=confidence_level)
        )
