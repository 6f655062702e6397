"""--timingkit-against: has the workers compare each test's benchmarks before the test runs here."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Sequence

import pytest

from timingkit.analysis import gate
from timingkit.analysis.results import Changes
from timingkit.driving.revisions.manager import Manager, Test
from timingkit.driving.revisions.repository import Revision
from timingkit.driving.revisions.workshop import DEFAULT_TIMEOUT, Workshop
from timingkit.model.errors import InputError
from timingkit.pytest_plugin import summary
from timingkit.pytest_plugin.options import Options
from timingkit.rendering import change_rows
from timingkit.rendering.escaping import printable

_FLAGS = {"python": "--timingkit-python", "timeout": "--timingkit-timeout"}


class Against:
    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._tests = dict[str, Test]()
        # pytest takes the value of an option that it does not know yet for a path, which can lift its root folder.
        here = config.invocation_params.dir
        folder = here if here.is_relative_to(config.rootpath) else config.rootpath
        self._revision = Revision(folder, config.getoption("--timingkit-against"))
        timeout = Options.of(config).timeout or DEFAULT_TIMEOUT
        self._workshop = Workshop(self._revision, config.getoption("--timingkit-python"), timeout)
        self._is_distributed = hasattr(config, "workerinput")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> None:
        is_run_here = not (self._is_distributed or self._config.pluginmanager.has_plugin("dsession"))
        if is_run_here and not self._config.option.collectonly:
            if session.testsfailed and not self._config.option.continue_on_collection_errors:
                return
            try:
                if not (items := _benchmarking(session)):
                    raise InputError("No selected test uses the timing fixture, so there is nothing to compare.")
                self._compare(items, len(items))
            except InputError as error:
                raise pytest.UsageError(printable(f"timingkit: {error}")) from None

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> None:
        """xdist hands out tests one by one."""
        if self._is_distributed and item in (items := _benchmarking(item.session)):
            try:
                self._compare([item], len(items))
            except InputError as error:
                self._tests.setdefault(item.nodeid, Test(item.nodeid)).broken = str(error)

    def _compare(self, items: Sequence[pytest.Item], of_all: int) -> None:
        invocation = self._config.invocation_params
        files = list(dict.fromkeys(item.path for item in items))
        job = {
            "server": "timingkit.pytest_plugin.serving",
            "plugin": sys.modules["pytest_timingkit"].__file__,
            "folder": str(invocation.dir),
            "arguments": [f"--rootdir={self._config.rootpath}", *map(str, invocation.args)],
            "files": list(map(str, files)),
        }
        with self._workshop as workshop:
            tests = Manager(workshop, workshop.trees(files), job, _FLAGS).run([item.nodeid for item in items], of_all)
        self._tests |= {test.name: test for test in tests}

    def _changes(self, test: Test) -> Changes:
        changes = test.changes(self._revision.name)
        judgements = gate.judge_changes(changes, strict=False) if changes.operations or test.broken else ()
        return dataclasses.replace(changes, judgements=tuple(each for each in judgements if not each.passed))

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        if (test := self._tests.get(item.nodeid)) and (test.benchmarks or test.broken):
            item.pack_timings = functools.partial(summary.pack, [self._changes(test)])  # type: ignore[attr-defined]
        if test and test.broken:  # what killed a worker might kill this process too
            pytest.fail(printable(f"{item.nodeid} was not compared. {test.broken}"), pytrace=False)

    def judge(self, item: pytest.Item, names: Sequence[str]) -> None:
        """Fail the test if one of these benchmarks is certainly slower, or was never compared."""
        if not (test := self._tests.get(item.nodeid)):
            pytest.fail("To be compared with a revision, a test must name timing among its arguments.", pytrace=False)
        changes = test.changes(self._revision.name)
        if missing := [name for name in names if name not in changes.operations and name not in changes.added]:
            why = test.error or "it took another course"
            pytest.fail(printable(f"{missing[0]} was not compared: the worker never got to it ({why})."), pytrace=False)
        if slower := [each for each in changes.operations.values() if each.name in names and each.verdict == "slower"]:
            pytest.fail("\n".join(printable(change_rows.of_change(each, "mean")) for each in slower), pytrace=False)


def _benchmarking(session: pytest.Session) -> list[pytest.Item]:
    return [item for item in session.items if "timing" in getattr(item, "fixturenames", ())]
