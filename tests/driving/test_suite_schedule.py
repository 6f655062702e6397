"""A suite's verdicts and its sharing of time, on a virtual clock and with simulated workers."""

import itertools
import math

import pytest
from scipy import stats

from benchmarks.harness import seeded
from timingkit.driving.bench import budget, rounds
from timingkit.driving.bench.directions import RoundLimits
from timingkit.driving.bench.meter import MeasuredTime
from timingkit.driving.revisions import benchmark, schedule, turn
from timingkit.driving.revisions.suite import ComparedTest, Suite
from timingkit.rendering import progress

LAUNCH_SECONDS = 0.5


class Machine:
    """It stands for a pair of workers. `cost` gives the seconds of a side's nth call in a process."""

    most_calls = None

    def __init__(self, monkeypatch):
        self.time = 0.0
        for module in (budget, rounds, benchmark, schedule, turn):
            monkeypatch.setattr(module, "now", lambda: self.time)

    def begin_round(self, calls):
        def time(side, calls):
            seconds = sum(self.cost(side, next(self.counts[side])) for _ in range(calls)) * self.luck[side]
            self.time += seconds
            return MeasuredTime(seconds / calls, seconds / calls)

        return time

    def run(self, costs, seconds, rng, spread=0.015, share=None):
        plan = schedule.Schedule(budget.Budget(seconds))
        suite = Suite("main", [ComparedTest(name, "") for name in costs])
        for test in suite.tests:
            offer = turn.Offer(test.name, "", 0.02, 0.95, None, RoundLimits())
            test.benchmarks.append(benchmark.Benchmark(offer, plan))
            test.benchmarks[0].error_share = share or 1 / len(costs)
        for launch in itertools.count():
            if not (suite.waiting and plan.left):
                break
            self.time += LAUNCH_SECONDS
            tests = suite.next_tests()
            for test in tests:
                test.was_run = True
                self.cost, self.counts = costs[test.name], [itertools.count(1), itertools.count(1)]
                self.luck = rng.lognormal(0, spread, 2)
                test.benchmarks[0].measure(self, plan.allowance(len(tests), launch, LAUNCH_SECONDS))
                test.benchmarks[0].end_launch(LAUNCH_SECONDS / len(tests))
        for each in suite.waiting:
            each.conclude()
        return suite.changes()


def steady(seconds, ratio=1.0):
    return lambda side, _: seconds * (ratio if side else 1)


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "wrong", "share"), [(1.0201, "same", 1 / 30), (1.02, "slower", 1 / 30)])
def test_at_the_margin_each_claim_is_wrong_no_more_often_than_its_share(monkeypatch, ratio, wrong, share):
    runs = 120
    rng = seeded("margin", wrong)
    machine = Machine(monkeypatch)
    verdicts = [machine.run({"a": steady(0.004, ratio)}, 25, rng, share=share).verdict for _ in range(runs)]
    allowed = 0.05 if wrong == "same" else 0.05 * share
    assert verdicts.count(wrong) <= stats.binom.ppf(0.999, runs, allowed)


def test_slow_benchmarks_do_not_starve_the_quick_and_a_large_change_in_one_still_shows(monkeypatch):
    costs = {f"quick {n}": steady(0.001) for n in range(6)} | {"slow": steady(2.0), "slower": steady(0.5, 2)}
    changes = Machine(monkeypatch).run(costs, 80, seeded("starving"), spread=0.005)
    verdicts = {name: each.verdict for name, each in changes.operations.items()}
    assert verdicts == dict.fromkeys(costs, "same") | {"slow": "inconclusive", "slower": "slower"}
    assert "for --budget may decide" in changes.advice(costs).worded({"budget": "--budget"})


@pytest.mark.parametrize("seconds", [0.002, 0.01, 0.05])
@pytest.mark.parametrize("budget_seconds", [10, 30, 80])
def test_every_sixtieth_call_being_slow_is_never_called_the_same(monkeypatch, seconds, budget_seconds):
    costs = {f"other {n}": steady(seconds) for n in range(5)}
    costs["rare"] = lambda side, call: seconds * (6 if side and call % 60 == 0 else 1)
    changes = Machine(monkeypatch).run(costs, budget_seconds, seeded("rare", seconds), spread=0.003)
    assert changes.operations["rare"].verdict != "same"


def test_the_default_budget_grows_with_a_large_suite_and_a_given_one_does_not(monkeypatch):
    Machine(monkeypatch)
    default, given = schedule.Schedule(None), schedule.Schedule(budget.Budget(60))
    for each in (default, given):
        each.allow_for(200)
    assert (default.left, default.deadline, given.left, given.deadline) == (499, math.inf, 59, 59)


def test_progress_is_an_occasional_line_where_there_is_no_terminal(capsys):
    with progress.SuiteProgress() as shown:
        for second in range(40):
            shown.show_time("3 of 30 undecided", second, 80 - second)
    lines = [f"timingkit: 3 of 30 undecided, at most {left} s left" for left in (65, 50)]
    assert capsys.readouterr().err.splitlines() == lines


def test_a_tight_budget_still_gives_a_turn_that_is_worth_its_launch(monkeypatch):
    Machine(monkeypatch)
    assert schedule.Schedule(budget.Budget(7)).allowance(waiting=3, launches=0, overhead=1.0).least == pytest.approx(
        0.1
    )
