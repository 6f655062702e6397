"""Launches pairs of workers, and has them take turns, until each benchmark has its verdict."""

from __future__ import annotations

import os
import random
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from timingkit.analysis import pairing
from timingkit.analysis.origin import Origin
from timingkit.analysis.results import Changes
from timingkit.driving.bench.meter import MeasuredTime
from timingkit.driving.revisions.benchmark import DEFAULT_MAX_TIME, Benchmark
from timingkit.driving.revisions.trees import Trees, relative_to
from timingkit.driving.revisions.workshop import Worker, WorkerLost, Workshop
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding
from timingkit.model.errors import InputError
from timingkit.recording.clocks import now
from timingkit.recording.machine import describe_machine
from timingkit.rendering.progress import ProgressBar

_Message = dict[str, Any]


class Test:
    """What offers benchmarks: a test, or a function named on the command line."""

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
        self.findings: list[Finding] = []

    @property
    def waiting(self) -> list[Benchmark]:
        return [each for each in self.benchmarks if not (each.result or each.name in self.new or self.broken)]

    def changes(self, revision: str) -> Changes:
        done = [] if self.broken else [each for each in self.benchmarks if each.result]
        found = [catalogue.NEW_BENCHMARK(name, revision=revision, why=why) for name, why in self.new.items()]
        found += [catalogue.OTHER_PROGRAMS(each.name) for each in done if each.started_programs]
        found += dict.fromkeys(self.findings)
        if self.broken:
            found = [catalogue.BROKEN_BENCHMARK(self.name, why=self.broken)]
        origin = Origin.here("benchmark", describe_machine())
        level = min((each.level for each in self.benchmarks), default=0.95)
        return pairing.changes([each.trial(revision) for each in done], level, "processes", origin, found)


class _Ended(Exception):
    """A worker's test ended in the middle of a benchmark."""


class _Side:
    """A worker, within one test."""

    def __init__(self, worker: Worker, check: Callable[[_Message], None]) -> None:
        self.worker = worker
        self._check = check
        self.latest = _Message()
        self.offered: set[str] = set()
        self.has_timed = False
        """Whether it has timed anything of its latest offer."""

    @property
    def has_ended(self) -> bool:
        return "ended" in self.latest

    def ask(self, **order: Any) -> _Message:
        if not self.has_ended:
            self.worker.send(order)
            self.latest = self.worker.receive()
            self._check(self.latest)
            self.has_timed = "reading" in self.latest or (self.has_timed and "offer" not in self.latest)
        return self.latest

    def seek(self, key: str | None) -> bool:
        """Pass over its offers, up to the one with this key or to the end."""
        while not self.has_ended:
            if "offer" in (message := self.ask()):
                self.offered.add(message["key"])
                if message["key"] == key:
                    return True
        return False


class _RemoteSides:
    def __init__(self, sides: Sequence[_Side]) -> None:
        self._sides = sides
        self._random = random.Random()

    @property
    def most_calls(self) -> int | None:
        return min(filter(None, (side.latest.get("most_calls") for side in self._sides)), default=None)

    def begin_round(self, calls: int) -> Callable[[int, int], MeasuredTime]:
        seed = self._random.getrandbits(32)

        def time(side: int, calls: int) -> MeasuredTime:
            if "reading" not in (answer := self._sides[side].ask(calls=calls, seed=seed)):
                raise _Ended
            return MeasuredTime(*answer["reading"])

        return time


class Manager:
    """`job` tells the workers' `server` what to run. `flags` has the caller's words for "python" and "timeout"."""

    def __init__(self, workshop: Workshop, trees: Trees, job: _Message, flags: Mapping[str, str]) -> None:
        self._workshop = workshop
        self._flags = flags
        self._used_code = False
        path = [os.path.abspath(entry) for entry in sys.path if relative_to(trees.working, entry)]
        self._job = job | {"trees": trees._asdict(), "path": path}

    def run(self, names: Sequence[str], of_all: int) -> list[Test]:
        """The confidence level holds for `of_all` tests together."""
        tests = list(map(Test, names))
        began = now()
        with ProgressBar("Launching workers", DEFAULT_MAX_TIME * len(tests), redraws_itself=False) as bar:
            while active := [test for test in tests if test.waiting or not test.was_run]:
                self._launch(active, 1 / of_all)
                left = sum(len(test.waiting) for test in tests)
                bar.show(now() - began, f"Against {self._workshop.revision.name}: {left} still to settle")
        return tests

    def _launch(self, tests: list[Test], share: float) -> None:
        began = now()
        measured = list[Benchmark]()
        try:
            with self._workshop.pair(self._job | {"tests": [test.name for test in tests]}) as workers:
                for test in tests:
                    test.was_run = True
                    self._run_test(test, *(_Side(worker, self._check) for worker in workers))
                    measured += [each for each in test.waiting if each.latest_seconds]
                    for benchmark in test.benchmarks:
                        benchmark.share = share / len(test.benchmarks)
        except WorkerLost as lost:
            test.broken = self._worded(str(lost))
        if measured and not (self._used_code or self._workshop.python):
            raise InputError(
                f"The benchmarks import no code from {self._workshop.revision.root}, so both sides would run the same. "
                "Keep the code apart from the tests and benchmarks, and install it with pip install -e."
            )
        overhead = now() - began - sum(each.latest_seconds for each in measured)
        for benchmark in measured:
            benchmark.conclude(overhead / len(measured))

    def _run_test(self, test: Test, old: _Side, new: _Side) -> None:
        """The working tree's worker goes first at each step, so that a clash over a port or a file hits the other."""
        known = {each.name: each for each in test.benchmarks}
        missed = set(test.waiting)
        unmatched = list[Benchmark]()
        while "offer" in (offer := new.ask()):
            if (benchmark := known.get(offer["offer"])) is None:
                test.benchmarks.append(benchmark := Benchmark(offer))
            benchmark.latest_seconds = 0.0
            if benchmark in test.waiting:
                missed.add(benchmark)
                if old.has_ended or not old.seek(benchmark.key):
                    unmatched.append(benchmark)
                elif self._measure(benchmark, old, new):
                    missed.discard(benchmark)
                    continue
                elif old.has_ended and not (old.has_timed or benchmark.is_measured):
                    test.new[benchmark.name] = old.latest["error"] or "it was skipped"
            new.ask()
        old.seek(None)
        for benchmark in unmatched:
            if benchmark.key in old.offered:  # in another order, so a later launch will come to it
                missed.discard(benchmark)
            elif not benchmark.is_measured:
                test.new[benchmark.name] = old.latest["error"] or "it has no such benchmark"
        test.error = new.latest["error"]
        if missed & set(test.waiting):
            side = new if test.error or not old.latest["error"] else old
            test.broken = f"It stopped in the worker for {side.worker.version} ({side.latest['error'] or 'skipped'})."
        if old.latest["python"] != new.latest["python"]:
            test.findings.append(catalogue.UNLIKE_SIDES(before=[old.latest["python"]], after=[new.latest["python"]]))
        test.findings += [
            catalogue.SHARED_FILE(file=each, revision=old.worker.version) for each in new.latest["shared"]
        ]

    def _measure(self, benchmark: Benchmark, old: _Side, new: _Side) -> bool:
        try:
            benchmark.measure(_RemoteSides((old, new)))
        except _Ended:
            return False
        closing = old.ask(), new.ask()
        benchmark.empty_calls = closing[0].get("empty_call", 0.0), closing[1].get("empty_call", 0.0)
        benchmark.started_programs |= any(each.get("started_programs") for each in closing)
        return True

    def _check(self, message: _Message) -> None:
        if message.get("fault"):
            raise InputError(self._worded(message["fault"]))
        self._used_code |= message.get("used_code", False)

    def _worded(self, text: str) -> str:
        for name, flag in self._flags.items():
            text = text.replace(f"{{{name}}}", flag)
        return text
