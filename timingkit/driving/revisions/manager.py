"""Launches pairs of workers, and has them take turns, until each benchmark has its verdict."""

from __future__ import annotations

import os
import random
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from timingkit.analysis.compare import pairing
from timingkit.analysis.compare.change import Changes
from timingkit.analysis.operations.origin import Origin
from timingkit.driving.bench.meter import MeasuredTime
from timingkit.driving.revisions.benchmark import DEFAULT_MAX_TIME, Benchmark
from timingkit.driving.revisions.launcher import Launcher
from timingkit.driving.revisions.trees import Trees, relative_to
from timingkit.driving.revisions.worker_process import WorkerLost, WorkerProcess
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model.errors import InputError
from timingkit.recording.clocks import now
from timingkit.recording.machine import describe_machine
from timingkit.rendering.progress import ProgressBar

_Message = dict[str, Any]


class ComparedTest:
    """A source of benchmarks: a pytest test, or a function that was named on the command line."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.was_run = False
        self.benchmarks: list[Benchmark] = []
        self.new: dict[str, str] = {}
        """Each benchmark that the old code cannot run, with the reason."""
        self.error: str | None = None
        """What it raised in the working tree, which may have come after its last benchmark."""
        self.broken: str | None = None
        """Why none of its figures can be had."""
        self.findings: list[CodedFinding] = []

    @property
    def waiting(self) -> list[Benchmark]:
        """The benchmarks that need another launch."""
        if self.broken:
            return []
        return [each for each in self.benchmarks if not each.result and each.name not in self.new]

    def changes(self, revision: str) -> Changes:
        done = [] if self.broken else [each for each in self.benchmarks if each.result]
        found = [catalogue.NEW_BENCHMARK(name, revision=revision, why=why) for name, why in self.new.items()]
        found += [catalogue.OTHER_PROGRAMS(each.name) for each in done if each.started_programs]
        found += dict.fromkeys(self.findings)
        if self.broken:
            found = [catalogue.BROKEN_BENCHMARK(self.name, why=self.broken)]
        origin = Origin.here("benchmark", describe_machine())
        level = min((each.confidence_level for each in self.benchmarks), default=0.95)
        return pairing.changes([each.trial(revision) for each in done], level, "processes", origin, found)


class _TestEnded(Exception):
    """A worker's test ended in the middle of a benchmark."""


class _WorkerDialogue:
    """The messages to and from one worker, during one test. `worker.py` describes them."""

    def __init__(self, worker: WorkerProcess, check: Callable[[_Message], None]) -> None:
        self.worker = worker
        self._check = check
        self.latest: _Message = {}
        self.offered_keys: set[str] = set()
        self.has_timed = False
        """Whether it has timed anything of its latest offer."""

    @property
    def has_ended(self) -> bool:
        return "ended" in self.latest

    @property
    def error(self) -> str | None:
        """What the test raised. This is known only once it has ended."""
        error: str | None = self.latest["error"]
        return error

    def ask(self, **order: Any) -> _Message:
        """Send an order, and return the answer. An empty order tells the worker to go on to its next step."""
        if not self.has_ended:
            self.worker.send(order)
            self.latest = self.worker.receive()
            self._check(self.latest)
            if "reading" in self.latest:
                self.has_timed = True
            elif "offer" in self.latest:
                self.has_timed = False
        return self.latest

    def skip_to(self, key: str | None) -> bool:
        """Pass over offers until the one with this key. Return False if the test ends first."""
        while not self.has_ended:
            message = self.ask()
            if "offer" in message:
                self.offered_keys.add(message["key"])
                if message["key"] == key:
                    return True
        return False


class _RemoteSides:
    """Implements `rounds.Sides` for a pair of workers."""

    def __init__(self, dialogues: Sequence[_WorkerDialogue]) -> None:
        self._dialogues = dialogues
        self._random = random.Random()

    @property
    def most_calls(self) -> int | None:
        limits = [each.latest.get("most_calls") for each in self._dialogues]
        return min((limit for limit in limits if limit), default=None)

    def begin_round(self, calls: int) -> Callable[[int, int], MeasuredTime]:
        seed = self._random.getrandbits(32)  # With one seed, a random setup gives both sides the same arguments.

        def time(side: int, calls: int) -> MeasuredTime:
            answer = self._dialogues[side].ask(calls=calls, seed=seed)
            if "reading" not in answer:
                raise _TestEnded
            return MeasuredTime(*answer["reading"])

        return time


class Manager:
    """Compares tests' benchmarks between the two versions.

    `job` tells the workers what to run, and its "server" names the module whose `serve` function runs that.
    `flags` has the caller's spellings of the options "python" and "timeout", for use in messages.
    """

    def __init__(self, launcher: Launcher, trees: Trees, job: _Message, flags: Mapping[str, str]) -> None:
        self._launcher = launcher
        self._flags = flags
        self._used_code = False
        path = [os.path.abspath(entry) for entry in sys.path if relative_to(trees.working, entry)]
        self._job = job | {"trees": trees._asdict(), "path": path}

    def run(self, names: Sequence[str], total_tests: int) -> list[ComparedTest]:
        """Compare the named tests. The confidence level holds for `total_tests` of them together."""
        tests = [ComparedTest(name) for name in names]
        began = now()
        with ProgressBar("Launching workers", DEFAULT_MAX_TIME * len(tests), redraws_itself=False) as bar:
            while active := [test for test in tests if test.waiting or not test.was_run]:
                self._launch(active, error_share=1 / total_tests)
                left = sum(len(test.waiting) for test in tests)
                bar.show(now() - began, f"Against {self._launcher.revision.name}: {left} still to settle")
        return tests

    def _launch(self, tests: list[ComparedTest], error_share: float) -> None:
        """Run each test once in a new pair of workers. `error_share` is each test's part of the chance of error."""
        began = now()
        measured: list[Benchmark] = []
        job = self._job | {"tests": [test.name for test in tests]}
        try:
            with self._launcher.pair(job) as (old_worker, new_worker):
                for test in tests:
                    test.was_run = True
                    old = _WorkerDialogue(old_worker, self._check)
                    new = _WorkerDialogue(new_worker, self._check)
                    self._run_test(test, old, new)
                    _note_differences(test, old, new)
                    measured += [each for each in test.waiting if each.latest_seconds]
                    for benchmark in test.benchmarks:
                        benchmark.error_share = error_share / len(test.benchmarks)
        except WorkerLost as lost:
            test.broken = self._with_flags(str(lost))
        if measured and not (self._used_code or self._launcher.python):
            raise InputError(
                f"The benchmarks import no code from {self._launcher.revision.root}, so both sides would run the same. "
                "Keep the code apart from the tests and benchmarks, and install it with pip install -e."
            )
        overhead = now() - began - sum(each.latest_seconds for each in measured)
        for benchmark in measured:
            benchmark.end_launch(overhead / len(measured))

    def _run_test(self, test: ComparedTest, old: _WorkerDialogue, new: _WorkerDialogue) -> None:
        """The working tree's worker goes first at each step, so that a clash over a port or a file hits the other."""
        known = {each.name: each for each in test.benchmarks}
        missed = set(test.waiting)  # These should be measured in this launch, and have not been.
        unmatched: list[Benchmark] = []  # The baseline's worker ended without offering these in their turn.
        while "offer" in (offer := new.ask()):
            benchmark = known.get(offer["offer"])
            if benchmark is None:
                benchmark = Benchmark(offer)
                test.benchmarks.append(benchmark)
            benchmark.latest_seconds = 0.0
            if benchmark in test.waiting:
                missed.add(benchmark)
                if not old.skip_to(benchmark.key):
                    unmatched.append(benchmark)
                elif _measure(benchmark, old, new):
                    missed.discard(benchmark)
                    continue
                elif old.has_ended and not (old.has_timed or benchmark.is_measured):
                    test.new[benchmark.name] = old.error or "it was skipped"
            new.ask()  # This declines the offer.
        old.skip_to(None)
        for benchmark in unmatched:
            if benchmark.key in old.offered_keys:  # It came in another order, so a later launch will reach it.
                missed.discard(benchmark)
            elif not benchmark.is_measured:
                test.new[benchmark.name] = old.error or "it has no such benchmark"
        test.error = new.error
        if missed & set(test.waiting):
            stopped = old if old.error and not new.error else new
            test.broken = f"It stopped in the worker for {stopped.worker.version} ({stopped.error or 'skipped'})."

    def _check(self, message: _Message) -> None:
        if message.get("fault"):
            raise InputError(self._with_flags(message["fault"]))
        self._used_code |= message.get("used_code", False)

    def _with_flags(self, text: str) -> str:
        for name, flag in self._flags.items():
            text = text.replace(f"{{{name}}}", flag)
        return text


def _measure(benchmark: Benchmark, old: _WorkerDialogue, new: _WorkerDialogue) -> bool:
    """Measure a benchmark that both workers have just offered. Return False if either's test ends first."""
    try:
        benchmark.measure(_RemoteSides((old, new)))
    except _TestEnded:
        return False
    old_closing = old.ask()
    new_closing = new.ask()
    benchmark.empty_calls = (old_closing.get("empty_call", 0.0), new_closing.get("empty_call", 0.0))
    if old_closing.get("started_programs") or new_closing.get("started_programs"):
        benchmark.started_programs = True
    return True


def _note_differences(test: ComparedTest, old: _WorkerDialogue, new: _WorkerDialogue) -> None:
    """Add findings for what may make the comparison unfair, from the messages that ended the test."""
    if old.latest["python"] != new.latest["python"]:
        test.findings.append(catalogue.UNLIKE_SIDES(before=[old.latest["python"]], after=[new.latest["python"]]))
    for file in new.latest["shared"]:
        test.findings.append(catalogue.SHARED_FILE(file=file, revision=old.worker.version))
