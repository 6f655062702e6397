"""--timingkit-against: has the workers compare each test's benchmarks before the test runs here."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Sequence

import pytest

from timingkit.analysis.compare.change import Changes
from timingkit.analysis.compare.not_slower import judge_changes
from timingkit.driving.revisions.launcher import DEFAULT_TIMEOUT, Launcher
from timingkit.driving.revisions.manager import ComparedTest, Manager
from timingkit.driving.revisions.repository import Revision
from timingkit.model.errors import InputError
from timingkit.pytest_plugin import summary
from timingkit.pytest_plugin.options import PluginOptions
from timingkit.rendering.documents.comparison import in_a_sentence
from timingkit.rendering.escaping import printable

_FLAGS = {"python": "--timingkit-python", "timeout": "--timingkit-timeout"}


class AgainstRevisionPlugin:
    """It is registered only in pytest's own processes, and never in a worker."""

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._tests: dict[str, ComparedTest] = {}
        # pytest takes the value of an option that it does not know yet for a path, which can lift its root folder.
        here = config.invocation_params.dir
        folder = here if here.is_relative_to(config.rootpath) else config.rootpath
        self._revision = Revision(folder, config.getoption("--timingkit-against"))
        timeout = PluginOptions.of(config).timeout or DEFAULT_TIMEOUT
        self._launcher = Launcher(self._revision, config.getoption("--timingkit-python"), timeout)
        self._is_xdist_worker = hasattr(config, "workerinput")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> None:
        """Compare all the tests together, before any of them runs here."""
        options = self._config.option
        uses_xdist = self._is_xdist_worker or self._config.pluginmanager.has_plugin("dsession")
        collection_failed = session.testsfailed and not options.continue_on_collection_errors
        if uses_xdist or options.collectonly or collection_failed:
            return
        items = _tests_with_timing(session)
        try:
            if not items:
                raise InputError("No selected test uses the timing fixture, so there is nothing to compare.")
            self._compare(items, total_tests=len(items))
        except InputError as error:
            raise pytest.UsageError(printable(f"timingkit: {error}")) from None

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> None:
        """Compare one test at a time under xdist, which hands them out one by one."""
        if not self._is_xdist_worker:
            return
        items = _tests_with_timing(item.session)
        if item in items:
            try:
                self._compare([item], total_tests=len(items))
            except InputError as error:
                test = self._tests.setdefault(item.nodeid, ComparedTest(item.nodeid))
                test.broken = str(error)

    def _compare(self, items: Sequence[pytest.Item], total_tests: int) -> None:
        invocation = self._config.invocation_params
        files = list(dict.fromkeys(item.path for item in items))
        job = {
            "server": "timingkit.pytest_plugin.serving",
            "plugin": sys.modules["pytest_timingkit"].__file__,
            "folder": str(invocation.dir),
            "arguments": [f"--rootdir={self._config.rootpath}", *map(str, invocation.args)],
            "files": list(map(str, files)),
        }
        with self._launcher as launcher:
            manager = Manager(launcher, launcher.trees(files), job, _FLAGS)
            tests = manager.run([item.nodeid for item in items], total_tests)
        self._tests |= {test.name: test for test in tests}

    def _changes(self, test: ComparedTest) -> Changes:
        changes = test.changes(self._revision.name)
        judgements = judge_changes(changes, strict=False) if changes.operations or test.broken else ()
        return dataclasses.replace(changes, judgements=tuple(each for each in judgements if not each.passed))

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        test = self._tests.get(item.nodeid)
        if test is None:
            return
        if test.benchmarks or test.broken:
            item.pack_timings = functools.partial(summary.pack, [self._changes(test)])  # type: ignore[attr-defined]
        if test.broken:  # What killed a worker might kill this process too.
            pytest.fail(printable(f"{item.nodeid} was not compared. {test.broken}"), pytrace=False)

    def judge(self, item: pytest.Item, names: Sequence[str]) -> None:
        """Fail the test if one of these benchmarks is certainly slower, or was never compared."""
        test = self._tests.get(item.nodeid)
        if test is None:
            pytest.fail("To be compared with a revision, a test must name timing among its arguments.", pytrace=False)
        changes = test.changes(self._revision.name)
        missing = [name for name in names if name not in changes.operations and name not in changes.added]
        if missing:
            why = test.error or "it took another course"
            pytest.fail(printable(f"{missing[0]} was not compared: the worker never got to it ({why})."), pytrace=False)
        slower = [each for each in changes.operations.values() if each.name in names and each.verdict == "slower"]
        if slower:
            pytest.fail("\n".join(printable(in_a_sentence(each, changes.statistic)) for each in slower), pytrace=False)


def _tests_with_timing(session: pytest.Session) -> list[pytest.Item]:
    return [item for item in session.items if "timing" in getattr(item, "fixturenames", ())]
