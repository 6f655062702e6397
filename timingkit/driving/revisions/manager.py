"""Launches pairs of workers, and has them take turns, until each benchmark has its verdict or the time is up."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping

from timingkit.driving.revisions.benchmark import Benchmark
from timingkit.driving.revisions.dialogue import Dialogue, Listener, Message, RemoteSides, TestEnded
from timingkit.driving.revisions.failures import Failure
from timingkit.driving.revisions.inventory import NO_SUCH_BENCHMARK, Inventory
from timingkit.driving.revisions.launcher import Launcher
from timingkit.driving.revisions.schedule import Schedule
from timingkit.driving.revisions.suite import ComparedTest, Suite
from timingkit.driving.revisions.turn import Offer
from timingkit.driving.revisions.versions import WORKING_TREE, Version
from timingkit.driving.revisions.worker_process import OutOfTime, WorkerLost, WorkerProcess
from timingkit.findings import catalogue
from timingkit.recording.clocks import now
from timingkit.rendering.progress import SuiteProgress

_UNSTEADY_NAME = Failure("error", "it has no test of this name, so the name may differ from one run to the next")


class Manager:
    """Compares tests' benchmarks between the two versions. Each pair of workers runs all that are still undecided.

    `job` tells the workers what to run, and its "server" names the module whose `serve` function runs that.
    `flags` has the caller's spellings of the options "python" and "timeout", for use in messages.
    """

    def __init__(
        self, launcher: Launcher, baseline: Version, job: Message, flags: Mapping[str, str], schedule: Schedule
    ) -> None:
        self._launcher = launcher
        self._baseline = baseline
        self._job = job
        self._schedule = schedule
        elsewhere = f"{baseline.name} in another environment, and name its Python with {flags['python']}."
        self._listener = Listener(
            {"timeout": flags["timeout"], "build it": f"Install {elsewhere}", "or else": f"Or install {elsewhere}"}
        )
        self._suite = Suite(baseline.name, [])
        self._progress = SuiteProgress()
        self._current: ComparedTest | None = None
        self._launches = 0
        self._overhead = 0.0
        """The seconds that the latest launch took besides measuring."""
        self._sharers = 1
        """How many benchmarks share the current launch."""
        self.inventory: Inventory | None = None
        """What the working tree's first worker found."""

    def run(self, tests: Mapping[str, str] | None) -> Suite:
        """`tests` maps names to files. With None, they are all that a worker finds. Ctrl-C gives what there is."""
        suite = self._suite
        suite.tests = [ComparedTest(name, file) for name, file in (tests or {}).items()]
        try:
            with self._progress, contextlib.suppress(OutOfTime):
                self._launch(discovers=tests is None)
                while any(test.is_active for test in suite.tests):
                    self._launch(discovers=False)
        except KeyboardInterrupt:
            suite.was_interrupted = True
        for benchmark in suite.waiting:
            benchmark.conclude()
        suite.files = self._listener.files
        return suite

    def _launch(self, discovers: bool) -> None:
        """Run the tests once, in a new pair of workers."""
        began = now()
        for benchmark in self._suite.waiting:
            benchmark.latest_seconds = 0.0
        files = list(dict.fromkeys(test.file for test in self._suite.next_tests()))
        job = self._job if discovers else self._job | {"files": files}
        versions = (self._baseline, self._baseline.working_tree)
        try:
            with self._launcher.workers(job, versions, self._schedule.deadline) as (old, new):
                self._run_tests(old, new, discovers, began)
        except WorkerLost as lost:
            self._note_the_loss(lost)
        finally:
            measured = [each for each in self._suite.waiting if each.latest_seconds]
            self._overhead = now() - began - sum(each.latest_seconds for each in measured)
            self._launches += 1
            for benchmark in measured:
                benchmark.end_launch(self._overhead / len(measured))
        if measured and not self._baseline.python:
            self._listener.refuse_if_no_code_is_used(self._baseline.trees.working)
        if self._schedule.left < self._overhead:
            if self._schedule.is_strict:
                raise OutOfTime
            for benchmark in self._suite.waiting:
                benchmark.end_with_the_budget()

    def _run_tests(self, old: WorkerProcess, new: WorkerProcess, discovers: bool, began: float) -> None:
        self._show_progress()
        self._current = None
        new_inventory = self._listener.inventory_of(new)
        if discovers:
            self._take_all(new_inventory)
        tests = self._runnable(self._listener.inventory_of(old), new_inventory)
        self._overhead = self._overhead or now() - began
        self._schedule.allow_for(self._suite.size)
        self._sharers = sum(max(len(test.waiting), 1) for test in tests)
        old.send({"tests": [test.name for test in tests if not test.baseline_lacks]})
        new.send({"tests": [test.name for test in tests]})
        for test in tests:
            self._current = test
            test_began = now()
            self._run_test(test, Dialogue(old, self._listener), Dialogue(new, self._listener))
            _charge_the_fixtures(test, now() - test_began)

    def _take_all(self, inventory: Inventory) -> None:
        self.inventory = inventory
        self._suite.tests = [ComparedTest(name, file) for name, file in inventory.tests.items()]
        self._suite.tests += [ComparedTest(os.path.relpath(file), file) for file in inventory.failures]

    def _runnable(self, old: Inventory, new: Inventory) -> list[ComparedTest]:
        tests = self._suite.next_tests()
        for test in tests:
            if test.name not in new.tests:
                test.stop(WORKING_TREE, new.failure_of(test.file) or _UNSTEADY_NAME)
            elif test.name not in old.tests:
                test.baseline_lacks = old.why_it_lacks(test.name, new, self._baseline.trees)
        return [test for test in tests if test.is_active]

    def _note_the_loss(self, lost: WorkerLost) -> None:
        """A worker that never got to a test would be lost again, so then every test is broken."""
        suite = self._suite
        suite.tests = suite.tests or [ComparedTest(self._job["label"], "")]
        for test in [self._current] if self._current else [each for each in suite.tests if each.is_active]:
            test.broken = self._listener.worded(str(lost))
            test.traceback = lost.output

    def _run_test(self, test: ComparedTest, old: Dialogue, new: Dialogue) -> None:
        """The working tree's worker goes first at each step, so that a clash over a port or a file hits the other."""
        if test.baseline_lacks:
            old.end_before_it_begins(test.baseline_lacks)
        known = {each.name: each for each in test.benchmarks}
        missed = set(test.waiting)  # These should be measured in this launch, and have not been.
        unreached: list[Benchmark] = []  # Only the working tree's worker could make a call of these.
        while "offer" in (message := new.ask()):
            offer = Offer.received(message)
            benchmark = known.get(offer.name) or self._add_benchmark(test, offer)
            if benchmark in test.waiting:
                missed.add(benchmark)
                is_offered = old.skip_to(offer.key)
                if is_offered and self._measure(benchmark, old, new):
                    missed.discard(benchmark)
                    continue
                never_began = not is_offered or (old.has_ended and not old.has_timed)
                if not is_offered and offer.key in old.offered_keys:
                    missed.discard(benchmark)  # It came in another order, so a later launch will reach it.
                elif never_began and "reading" in new.ask(calls=1, seed=0):
                    unreached.append(benchmark)
            new.ask()  # This declines the offer.
        old.skip_to(None)
        test.was_run = True
        test.failure = new.failure
        why = old.failure or NO_SUCH_BENCHMARK
        if why.kind != "error":
            test.new |= {each.name: why.text for each in unreached if not each.is_measured}
        if new.failure and new.failure.kind == "skip" and not any(each.is_measured for each in test.benchmarks):
            test.benchmarks.clear()
        if missed & set(test.waiting):
            stopped = old if old.failure and not new.failure else new
            test.stop(stopped.worker.version, stopped.failure)
        else:
            self._note_differences(test, old, new)

    def _add_benchmark(self, test: ComparedTest, offer: Offer) -> Benchmark:
        benchmark = Benchmark(offer, self._schedule)
        test.benchmarks.append(benchmark)
        for each in test.benchmarks:
            each.error_share = 1 / (len(self._suite.tests) * len(test.benchmarks))
        return benchmark

    def _measure(self, benchmark: Benchmark, old: Dialogue, new: Dialogue) -> bool:
        """Measure a benchmark that both workers have just offered. Return False if either's test ends first."""
        self._show_progress()
        if benchmark.shares_the_budget:
            allowance = self._schedule.allowance(self._sharers, self._launches, self._overhead)
        else:
            allowance = self._schedule.unhurried(self._sharers, self._overhead)
        try:
            benchmark.measure(RemoteSides((old, new)), allowance)
        except TestEnded:
            return False
        old_closing = old.ask()
        new_closing = new.ask()
        benchmark.empty_calls = (old_closing.get("empty_call", 0.0), new_closing.get("empty_call", 0.0))
        if old_closing.get("started_programs") or new_closing.get("started_programs"):
            benchmark.started_programs = True
        return True

    def _note_differences(self, test: ComparedTest, old: Dialogue, new: Dialogue) -> None:
        """Add findings for what may make the comparison unfair, from the messages that ended the test."""
        revision = old.worker.version
        found = [catalogue.SHARED_FILE(file=file, revision=revision) for file in new.latest["shared"]]
        if old.latest.get("python", new.latest["python"]) != new.latest["python"]:
            found.append(catalogue.UNLIKE_SIDES(before=[old.latest["python"]], after=[new.latest["python"]]))
        is_first_failure = self._launches == 0 and old.failure and not (new.failure or test.new)
        if is_first_failure and old.failure and any(each.is_measured for each in test.benchmarks):
            found.append(catalogue.FAILED_AFTERWARDS(test.name, revision=revision, why=old.failure.text))
        self._suite.findings |= dict.fromkeys(found)

    def _show_progress(self) -> None:
        tests = self._suite.tests
        undecided = len(self._suite.waiting) + sum(test.is_active and not test.benchmarks for test in tests)
        total = self._suite.size
        text = f"Against {self._suite.revision}: {undecided} of {total} undecided" if tests else "Finding benchmarks"
        self._progress.show_time(text, self._schedule.spent, self._seconds_left())

    def _seconds_left(self) -> float:
        if not self._launches:
            return self._schedule.left
        waiting = self._suite.waiting
        shared = sum(each.seconds_left for each in waiting if each.shares_the_budget)
        return min(shared, self._schedule.left) + sum(
            each.seconds_left for each in waiting if not each.shares_the_budget
        )


def _charge_the_fixtures(test: ComparedTest, seconds: float) -> None:
    """Share out what the test took besides measuring."""
    measured = [each for each in test.waiting if each.latest_seconds]
    besides = seconds - sum(each.latest_seconds for each in measured)
    for benchmark in measured:
        benchmark.latest_seconds += besides / len(measured)
