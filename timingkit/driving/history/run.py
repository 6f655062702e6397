"""A history from start to end."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from timingkit.analysis.history.conclusion import Effort, History, conclude, measured_commits
from timingkit.analysis.history.line import Commit, Line
from timingkit.analysis.history.probes import Urgency
from timingkit.analysis.history.search import OVERTIME, Search
from timingkit.analysis.history.track import Track
from timingkit.analysis.operations.origin import Origin
from timingkit.driving.bench.asv_alone import notes_on_a_suite
from timingkit.driving.bench.budget import Budget
from timingkit.driving.history.checkouts import Checkouts
from timingkit.driving.history.discovery import Kind, discover
from timingkit.driving.history.fingerprints import Fingerprints
from timingkit.driving.history.log import Log, Range, is_documentation
from timingkit.driving.history.measurer import Measurer
from timingkit.driving.history.store import Store
from timingkit.driving.history.suites import Suites
from timingkit.driving.revisions.dialogue import Listener
from timingkit.driving.revisions.launcher import Launcher
from timingkit.driving.revisions.versions import Version
from timingkit.driving.revisions.worker_process import OutOfTime
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding, gravest_first
from timingkit.model.errors import InputError
from timingkit.model.formatting import count_of, listing
from timingkit.recording.machine import describe_machine
from timingkit.rendering.progress import SuiteProgress

# These are set by judgement.
_DEFAULT_BUDGET = 600.0
_DEFAULT_SECONDS_TO_SHARPEN_IN = 45.0
_LEAST_LONG_SECONDS = 3.0
_LONG_LAUNCHES_IN_A_BUDGET = 40
_TO_BUILD = 'Give the command that builds it in place, as in --build "python setup.py build_ext --inplace".'
_IF_BUILT = "The command of --build must leave it beside the Python files."


class Settings(NamedTuple):
    """A `budget` that is given is all used if the answer is not sharp, and cuts even a call or a build short."""

    margin: float
    confidence_level: float
    has_a_gate: bool
    budget: float | None
    timeout: float | None
    spacing: int | None
    build: str | None
    store: str | None


class HistoryRun:
    def __init__(self, commits: Range, suites: Suites, settings: Settings) -> None:
        self._range = commits
        self._suites = suites
        self._settings = settings
        self._budget = Budget(settings.budget or _DEFAULT_BUDGET)
        self._deadline = self._budget.deadline if settings.budget else math.inf
        self._store = Store(settings.store) if settings.store else None
        self._launcher = Launcher(settings.timeout)
        advice = _IF_BUILT if settings.build else _TO_BUILD
        self._listener = Listener({"timeout": "--timeout", "build it": advice, "or else": ""})
        self._progress = SuiteProgress()
        self._findings: list[CodedFinding] = []
        self.tracebacks: list[str] = []
        """These are of the benchmarks that could not be measured where it matters."""

    def history(self) -> History:
        """Ctrl-C gives what there is."""
        with self._launcher, self._progress:
            self._progress.show_time("Finding benchmarks", self._budget.spent, self._budget.left)
            try:
                measurer = self._prepare()
            except OutOfTime:
                raise InputError("The budget ended before the benchmarks had been listed. Raise --budget.") from None
            stored = measured_commits(measurer.search)
            try:
                with contextlib.suppress(OutOfTime):
                    self._measure(measurer)
            except KeyboardInterrupt:
                self._findings.append(catalogue.SUITE_INTERRUPTED())
        return self._concluded(measurer, len(stored))

    def _prepare(self) -> Measurer:
        settings = self._settings
        new = self._range.new
        newest = self._launcher.export(new)
        own = self._suites.own
        files = [*(own.benchmark_files(new, newest) if own else ()), *self._suites.test_files]
        working = Version.of(new, newest, files).working_tree
        self._launcher.discard(new.commit)  # A build must not write through its links into the working tree.
        checkouts = Checkouts(self._launcher, new.root, files, settings.build, self._deadline)
        versions: list[Callable[[], Version]] = [lambda: working, lambda: checkouts.version_of(Commit(0, new.commit))]
        jobs = self._suites.jobs(settings.margin, settings.confidence_level)
        kinds = [discover(self._launcher, self._listener, job, versions, self._deadline) for job in jobs]
        tests = self._tests_among(kinds)
        files += {Path(file) for test, file in tests.items() if "::" in test}.difference(files)
        working = working.with_benchmarks(files)

        log = Log(new.root, lambda path: self._is_code(path, working))
        line = self._line(log)
        tracks = [Track(test, test, settings.margin) for test in tests]
        measurer = Measurer(
            search=Search(line, tracks, log.branch_of, settings.confidence_level, settings.has_a_gate),
            launcher=self._launcher,
            checkouts=checkouts,
            listener=self._listener,
            kinds=kinds,
            store=self._store,
            margin=settings.margin,
            has_a_build=bool(settings.build),
            long_seconds=max(_LEAST_LONG_SECONDS, (settings.budget or 0) / _LONG_LAUNCHES_IN_A_BUDGET),
            deadline=self._deadline,
        )
        if self._store:
            for entry in self._store.read(self._fingerprints(tests, working, files, self._store)):
                measurer.take(entry)
                if entry.benchmark != entry.test:
                    measurer.search.drop_if_unmeasured(entry.test)
            self._findings += self._store.findings
        return measurer

    def _tests_among(self, kinds: list[Kind]) -> dict[str, str]:
        """Map each test that is to run to its file, and note what is left out."""
        tests: dict[str, str] = {}
        for kind in kinds:
            inventory = kind.inventory
            tests |= {test: inventory.tests[test] for test in inventory.chosen if self._suites.wants(test)}
            self._findings += notes_on_a_suite(inventory.left_out, [], inventory.unused_settings)
            for file, (why, traceback) in kind.unloaded.items():
                self._findings.append(catalogue.BROKEN_BENCHMARK(file, why=f"It could not be loaded ({why})."))
                self.tracebacks.append(f"From {file}:\n{traceback}")
        if not tests and not self.tracebacks:
            patterns = self._suites.patterns
            what = f"that matches {listing(patterns)}. Check --filter" if patterns else "that timingkit can measure"
            raise InputError(
                f"{self._suites.label} has no benchmark {what}. A benchmark is a test that uses the timing or the "
                "benchmark fixture, a function whose name begins with time_, or one named as in bench.py:parse_large."
            )
        return tests

    def _is_code(self, path: str, working: Version) -> bool:
        # A launch is what shows whether a folder such as perf/ is the project's code, and then warns of that.
        is_doubtful = working.trees.is_shared_by_name_alone(path) and not path.startswith(("test/", "tests/"))
        if is_doubtful or self._listener.files.get(path) == "code":
            return True
        return not (working.trees.is_benchmark(path) or is_documentation(path, self._range.new.root))

    def _line(self, log: Log) -> Line:
        _, old, new = self._range
        line = log.line(old.commit, new.commit, self._settings.spacing)
        assert line
        start = line.whole.before
        if start.hash != old.commit:
            self._findings.append(catalogue.OTHER_START(old=old.name, new=new.name, start=start.short))
        if own := self._suites.own:
            changed = own.doubtful_files(old, self._launcher.export(old))
            self._findings += [catalogue.SHARED_FILE(file=file.name, revision=old.name) for file in changed]
        return line

    def _fingerprints(self, tests: dict[str, str], working: Version, files: list[Path], store: Store) -> dict[str, str]:
        root = self._range.new.root
        inside = [root / path for path in self._range.new.files() if working.trees.is_benchmark(path)]
        outside = [each for file in files if not file.is_relative_to(root) for each in file.parent.iterdir()]
        shared = [each for each in (*files, *inside, *outside) if each.parent != store.folder]
        setup = self._suites.own and self._suites.own.setup
        settings = [self._settings.build or "", setup.function if setup else "", *self._suites.pytest_options(root)]
        fingerprints = Fingerprints(shared, settings)
        return {test: fingerprints.of(test, Path(file), [setup.file] if setup else []) for test, file in tests.items()}

    def _measure(self, measurer: Measurer) -> None:
        budget = self._budget
        search = measurer.search
        spare_time = self._settings.budget or _DEFAULT_SECONDS_TO_SHARPEN_IN
        while budget.left and (plan := search.next_launch(budget.spent / spare_time)):
            measured = f"{len(measured_commits(search))} of {count_of(search.line.length + 1, 'commit')} measured"
            is_sharpening = all(each.urgency == Urgency.SHARPEN for each in plan.probes.values())
            sharpens_until = spare_time if budget.spent < spare_time else OVERTIME * spare_time
            left = min(budget.left, sharpens_until - budget.spent) if is_sharpening else budget.left
            self._progress.show_time(f"{measured}, now {plan.span.name}", budget.spent, left)
            measurer.carry_out(plan)

    def _concluded(self, measurer: Measurer, stored: int) -> History:
        search = measurer.search
        operations, findings = conclude(search)
        unmeasured = [each.operation for each in findings if each.effect.kinds and "why" in dict(each.fields)]
        first_names = {measurer.tracebacks.get(name or ""): name for name in reversed(unmeasured)}
        self.tracebacks += [f"From {name}:\n{text}" for text, name in reversed(first_names.items()) if text]
        return History(
            range=self._range.text,
            line=search.line,
            operations=operations,
            findings=gravest_first([*self._findings, *findings, *measurer.findings]),
            confidence_level=self._settings.confidence_level,
            margin=self._settings.margin,
            effort=Effort(len(measured_commits(search)), stored, measurer.launches, self._budget.spent),
            origin=Origin.here("benchmark", describe_machine()).at(self._suites.label),
        )
