"""Benchmarks one function by itself, into a report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from timingkit.analysis.compare import pairing
from timingkit.analysis.operations.settings import Settings
from timingkit.api.results import Report, judge_report
from timingkit.driving.bench.local import LocalSides
from timingkit.driving.bench.plan import BenchPlan
from timingkit.driving.bench.rounds import Rounds
from timingkit.estimators.ratios.paired import FEWEST_CALLS, Looks
from timingkit.events.batch import Batch
from timingkit.events.facts import Facts
from timingkit.events.table import make_table
from timingkit.model.estimate import is_beyond_a_longer_run, relative_error
from timingkit.model.requirement import parse_requirement
from timingkit.recording.clocks import epoch_now, now
from timingkit.recording.machine import describe_machine
from timingkit.rendering.progress import ProgressBar

# These are set by judgement.
_BATCH_SECONDS = 10e-6  # A call of over two thirds of this is timed singly, so that its percentiles are real.
_FIRST_LOOK_SECONDS = 0.25  # The time between looks at the result doubles from here.
_SECONDS_BEFORE_GIVING_UP = 1.0  # After this, a margin that no longer run could reach ends the benchmark.
_MOST_ROUNDS = 2_000_000  # Each round's time is kept in memory.


def measure_alone(plan: BenchPlan, rules: Sequence[str] = ()) -> Report:
    """With `rules`, it goes on until they are decided. Otherwise, until the mean is known to within the margin."""
    __tracebackhide__ = True
    for rule in rules:
        parse_requirement(rule)
    (name,) = plan.functions
    began = now()
    looks = Looks(1 - plan.confidence_level)
    next_look = _FIRST_LOOK_SECONDS
    sides = LocalSides(plan.functions.values(), plan.setup, is_paired=False)
    with ProgressBar("Measuring", plan.max_time, redraws_itself=False) as bar, sides:
        rounds = Rounds(sides, side_count=1, deadline=began + plan.max_time)
        rounds.warm_up(_BATCH_SECONDS, plan.warmup_seconds)
        while rounds.has_time and len(rounds) < _MOST_ROUNDS:
            rounds.play()
            elapsed = now() - began
            bar.show(elapsed)
            if elapsed >= next_look and rounds.fewest_calls >= FEWEST_CALLS:
                next_look = 2 * elapsed
                if rules:
                    report = _report(name, rounds, 1 - looks.early())
                    is_done = _is_decided(report, rules)
                else:
                    report = _report(name, rounds, plan.confidence_level)
                    is_done = _needs_no_more_calls(report, plan.margin, elapsed)
                if is_done:
                    break
        empty_call = sides.subjects[0].time_of_empty_call(rounds.calls[0])
        return _report(name, rounds, plan.confidence_level, empty_call)


def _is_decided(report: Report, rules: Sequence[str]) -> bool:
    return all(each.outcome != "not enough data" for each in judge_report(report, rules, strict=True))


def _needs_no_more_calls(report: Report, margin: float, elapsed: float) -> bool:
    """Say whether the mean is known to within the margin, or never will be."""
    (mean,) = (operation.mean for operation in report.values())
    if mean.reliable and relative_error(mean) <= margin:
        return True
    return elapsed >= _SECONDS_BEFORE_GIVING_UP and margin > 0 and is_beyond_a_longer_run(mean, margin)


def _report(name: str, rounds: Rounds, confidence_level: float, empty_call: float = 0.0) -> Report:
    durations = np.array(rounds.wall)
    facts = Facts(
        "benchmark",
        describe_machine() | {"overhead": 0.0},
        clocks={name: ("monotonic",)},
        findings=tuple(pairing.loop_overhead(name, empty_call, float(np.median(durations)))),
        averaged=(name,) if rounds.calls[0] > 1 else (),
        is_benchmark=True,
        dated=epoch_now(),
    )
    events = Batch(make_table(name, None, durations), facts)
    return Report(events, Settings.checked(confidence_level=confidence_level), lacks=["warmup"])
