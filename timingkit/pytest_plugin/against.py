"""--timingkit-against: has the workers compare all the benchmarks, before any test runs here."""

from __future__ import annotations

import dataclasses
import json
import math
import sys
import tempfile
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from timingkit.analysis.compare.change import Change, Changes
from timingkit.analysis.compare.not_slower import judge_changes
from timingkit.driving.revisions.launcher import Launcher
from timingkit.driving.revisions.manager import Manager
from timingkit.driving.revisions.repository import Revision
from timingkit.driving.revisions.schedule import Schedule
from timingkit.driving.revisions.suite import ComparedTest
from timingkit.driving.revisions.versions import Version, checked_python
from timingkit.model.errors import InputError
from timingkit.pytest_plugin.measuring import TestBenchmarks
from timingkit.pytest_plugin.options import PluginOptions, usage_errors
from timingkit.pytest_plugin.run import SHARE_FOR_THE_TESTS, RunPlugin, benchmarks_among, name_of
from timingkit.rendering.documents.comparison import in_a_sentence
from timingkit.rendering.escaping import printable

_FLAGS = {"python": "--timingkit-python", "timeout": "--timingkit-timeout"}
_OUT_OF_TIME = "the time ran out, so raise --timingkit-budget"
_FAR_SLOWER = 2  # a ratio
_EXCHANGE = "timingkit_exchange"


class _Outcome(NamedTuple):
    """What the workers found of one test. It fails for each of the `faults`, and `reached` names its benchmarks."""

    broken: str | None
    faults: list[str]
    reached: list[str]
    why_it_ended: str

    @classmethod
    def of(cls, test: ComparedTest, changes: Changes) -> _Outcome:
        names = [each.name for each in test.benchmarks]
        own = [changes.operations[name] for name in names if name in changes.operations]
        faults = [in_a_sentence(each, changes.statistic) for each in own if each.verdict == "slower"]
        cut_short = [each.name for each in test.waiting] + [each.name for each in own if _is_unproven_slowdown(each)]
        faults += [f"{name} was not compared: {_OUT_OF_TIME}." for name in cut_short]
        why_it_ended = test.failure.text if test.failure else "it took another course"
        return cls(test.broken, faults, names, why_it_ended if test.was_run else _OUT_OF_TIME)


def _is_unproven_slowdown(change: Change) -> bool:
    """A run that was cut off before it had any interval must not pass what looks far slower."""
    return math.isinf(change.ratio.high) and change.ratio.value > _FAR_SLOWER


class AgainstRevisionPlugin:
    """It is registered only in pytest's own processes, and never in a worker.

    Under xdist, the main process compares while the others wait. They exchange files in a temporary folder.
    """

    def __init__(self, config: pytest.Config, run: RunPlugin) -> None:
        self._config = config
        self._run = run
        self._outcomes: dict[str, _Outcome] | None = None
        self.changes: Changes | None = None
        self.tracebacks: list[str] = []
        # pytest takes the value of an option that it does not know yet for a path, which can lift its root folder.
        here = config.invocation_params.dir
        self._revision = Revision(
            here if here.is_relative_to(config.rootpath) else config.rootpath, _option(config, "against")
        )
        self._launcher = Launcher(PluginOptions.of(config).timeout)
        self._python = checked_python(_option(config, "python"))
        self._xdist_input: dict[str, Any] = getattr(config, "workerinput", {})
        self._exchange = Path(self._xdist_input[_EXCHANGE]) if self._xdist_input else None

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> None:
        collection_failed = session.testsfailed and not self._config.option.continue_on_collection_errors
        if not (self._exchange or collection_failed):
            self._compare(_files_of_benchmarks(session))

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        if not self._exchange:
            folder = tempfile.TemporaryDirectory(prefix="timingkit-")
            self._config.add_cleanup(folder.cleanup)
            self._exchange = Path(folder.name)
        node.workerinput[_EXCHANGE] = str(self._exchange)

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> None:
        if self._exchange and self._xdist_input:
            (self._exchange / self._xdist_input["workerid"]).write_text(json.dumps(_files_of_benchmarks(session)))

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, node: Any) -> None:
        if self._exchange and self._outcomes is None:
            self._compare(json.loads((self._exchange / node.workerinput["workerid"]).read_text()))
            (self._exchange / "outcomes").write_text(json.dumps(self._outcomes))

    def _compare(self, tests: Mapping[str, str]) -> None:
        self._outcomes = {}
        if self._runs_no_test:
            return
        invocation = self._config.invocation_params
        job = {
            "server": "timingkit.pytest_plugin.serving",
            "plugin": sys.modules["pytest_timingkit"].__file__,
            "folder": str(invocation.dir),
            "arguments": [f"--rootdir={self._config.rootpath}", *map(str, invocation.args)],
        }
        with usage_errors(), self._launcher as launcher:
            if not tests:
                raise InputError(
                    "No selected test uses the timing fixture, or the benchmark fixture or marker, so there is nothing "
                    "to compare."
                )
            files = list(map(Path, dict.fromkeys(tests.values())))
            baseline = Version.of(self._revision, launcher.export(self._revision), files, self._python)
            schedule = Schedule(self._run.budget, kept_back=SHARE_FOR_THE_TESTS)
            suite = Manager(launcher, baseline, job, _FLAGS, schedule).run(tests)
        changes = suite.changes()
        judgements = judge_changes(changes, strict=False) if changes.obstacles else ()
        self.changes = dataclasses.replace(changes, judgements=tuple(each for each in judgements if not each.passed))
        self.tracebacks = suite.tracebacks
        self._outcomes = {test.name: _Outcome.of(test, changes) for test in suite.tests}
        if suite.was_interrupted:
            raise pytest.Session.Interrupted("Ctrl-C")

    @property
    def _runs_no_test(self) -> bool:
        return any(self._config.getoption(name, False) for name in ("collectonly", "setuponly", "setupplan"))

    def _outcome_of(self, item: pytest.Item) -> _Outcome | None:
        if self._outcomes is None and self._exchange:
            saved = json.loads((self._exchange / "outcomes").read_text())
            self._outcomes = {name: _Outcome(*fields) for name, fields in saved.items()}
        return (self._outcomes or {}).get(name_of(item))

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        outcome = self._outcome_of(item)
        if outcome and outcome.broken:  # What killed a worker might kill this process too.
            _fail(f"{name_of(item)} was not compared. {outcome.broken}")

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, Any, None]:
        """Once the test has passed, fail it if a benchmark is certainly slower, or was never compared."""
        yield
        names = TestBenchmarks.of(item).names
        outcome = self._outcome_of(item)
        if outcome is None:
            if names:
                _fail("To be compared with a revision, a test must name timing or benchmark among its arguments.")
            return
        if outcome.faults:
            _fail(*outcome.faults)
        for name in names:
            if name not in outcome.reached:
                _fail(f"{name} was not compared: the worker never got to it ({outcome.why_it_ended}).")

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """A mark such as xfail excuses a test's failure, but not a slowdown."""
        if self.changes and self.changes.verdict == "slower":
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED


def _option(config: pytest.Config, name: str) -> Any:
    return config.getoption(f"--timingkit-{name}")


def _files_of_benchmarks(session: pytest.Session) -> dict[str, str]:
    return {name_of(item): str(item.path) for item in benchmarks_among(session)}


def _fail(*lines: str) -> None:
    pytest.fail("\n".join(map(printable, lines)), pytrace=False)
