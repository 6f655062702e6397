"""The tests of a comparison with a revision, and what has become of each."""

from __future__ import annotations

import dataclasses
import statistics

from timingkit.analysis.compare import pairing
from timingkit.analysis.compare.change import Changes, FilesUsed
from timingkit.analysis.operations.origin import Origin
from timingkit.driving.revisions.benchmark import Benchmark
from timingkit.driving.revisions.failures import Failure
from timingkit.events.benchmark_details import BenchmarkDetails, packed
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.recording.machine import describe_machine

_MOST_LEAD = 2  # A benchmark may have had this many times the usual one's time, and still take part.


class ComparedTest:
    """A source of benchmarks: a pytest test, a case of an asv suite, or a function that was named."""

    def __init__(self, name: str, file: str) -> None:
        self.name = name
        self.file = file
        self.was_run = False
        self.benchmarks: list[Benchmark] = []
        self.new: dict[str, str] = {}
        """Each benchmark that the old code lacks something for, with what that is."""
        self.baseline_lacks: Failure | None = None
        """Why the baseline's worker does not have the test at all."""
        self.failure: Failure | None = None
        """What it raised in the working tree, which may have come after its last benchmark."""
        self.broken: str | None = None
        """Why none of its figures can be had."""
        self.traceback = ""
        """The whole story of why it is broken."""

    @property
    def waiting(self) -> list[Benchmark]:
        """The benchmarks that need another launch."""
        if self.broken:
            return []
        return [each for each in self.benchmarks if not each.result and each.name not in self.new]

    @property
    def is_active(self) -> bool:
        return not self.broken and (not self.was_run or bool(self.waiting))

    def stop(self, version: str, failure: Failure | None) -> None:
        text = failure.text if failure else "it took another course"
        self.broken = f"It stopped in the worker for {version} ({text})."
        self.traceback = failure.traceback if failure else ""


class Suite:
    def __init__(self, revision: str, tests: list[ComparedTest]) -> None:
        self.revision = revision
        self.tests = tests
        self.findings: dict[CodedFinding, None] = {}
        self.files: dict[str, str] = {}
        """This has the role of each file that a worker imported."""
        self.was_interrupted = False

    @property
    def waiting(self) -> list[Benchmark]:
        return [each for test in self.tests for each in test.waiting]

    @property
    def size(self) -> int:
        """Count the benchmarks. A test that has not yet offered any counts as one."""
        return sum(max(len(test.benchmarks), 1) for test in self.tests)

    def next_tests(self) -> list[ComparedTest]:
        """Choose a launch's tests. A slow one sits out until the others have had about as much time as it has."""
        active = [test for test in self.tests if test.is_active]
        usual = statistics.median([each.seconds for each in self.waiting] or [0.0])

        def is_ahead(test: ComparedTest) -> bool:
            return test.was_run and all(each.may_wait and each.seconds > _MOST_LEAD * usual for each in test.waiting)

        return [test for test in active if not is_ahead(test)]

    @property
    def tracebacks(self) -> list[str]:
        """Each comes once, however many tests it stopped."""
        first_tests = {test.traceback: test for test in reversed(self.tests) if test.traceback}
        return [f"From {test.name}:\n{text}" for text, test in reversed(first_tests.items())]

    def changes(self) -> Changes:
        done = [each for test in self.tests if not test.broken for each in test.benchmarks if each.result]
        found = [*self.findings, *(each for test in self.tests for each in self._findings_of(test))]
        found += [catalogue.OTHER_PROGRAMS(each.name) for each in done if each.started_programs]
        if self.was_interrupted:
            found.append(catalogue.SUITE_INTERRUPTED())
        level = min((each.offer.confidence_level for test in self.tests for each in test.benchmarks), default=0.95)
        trials = [each.trial(self.revision) for each in done]
        changes = pairing.changes(trials, level, "processes", Origin.here("benchmark", describe_machine()), found)
        files = FilesUsed(self._files("benchmark"), self._files("code"))
        details = {
            each.name: BenchmarkDetails(averaged=True, values=packed(each.measured.times[:, 1])) for each in trials
        }
        return dataclasses.replace(changes, files=files, details=details)

    def _files(self, role: str) -> tuple[str, ...]:
        return tuple(sorted(file for file, its_role in self.files.items() if its_role == role))

    def _findings_of(self, test: ComparedTest) -> list[CodedFinding]:
        if test.broken:
            return [catalogue.BROKEN_BENCHMARK(test.name, why=test.broken)]
        not_measured = catalogue.NOT_MEASURED_YET if self.was_interrupted else catalogue.NOT_MEASURED
        unreached = [each.name for each in test.waiting] if test.was_run or test.waiting else [test.name]
        found = [catalogue.NEW_BENCHMARK(name, revision=self.revision, why=why) for name, why in test.new.items()]
        return found + [not_measured(name) for name in unreached]
