"""pytest inside a worker: it runs the tests that the manager names, each when it is told to."""

from __future__ import annotations

import importlib.util
import itertools
import os
import sys
import tempfile
import unittest
from collections.abc import Generator
from typing import Any

import pytest

from timingkit.driving.revisions.failures import Failure
from timingkit.driving.revisions.inventory import Inventory
from timingkit.driving.revisions.worker import ManagerConnection
from timingkit.pytest_plugin.options import RUN_PLUGIN, WORKER_PLUGIN
from timingkit.pytest_plugin.run import RunPlugin, benchmarks_among, name_of

# These options would slow the code down, spread it over processes, wait for a person, or write into the project.
_SWITCHED_OFF = {
    "numprocesses": 0,
    "dist": "no",
    "tx": [],
    "cov_source": [],
    "usepdb": False,
    "trace": False,
    "xmlpath": None,
    "basetemp": None,
    "log_file": os.devnull,
    "timeout": 0,
    "lf": False,
    "stepwise": False,
    "maxfail": 0,
    "reruns": 0,
    "forked": False,
    "looponfail": False,
    "debug": None,
    "pastebin": None,
    "htmlpath": None,
    "json_report": False,
    "report_log": None,
    "timingkit_report": None,
}


class _WorkerPlugin:
    __name__ = WORKER_PLUGIN

    def __init__(self, connection: ManagerConnection) -> None:
        self.connection = connection
        self.has_served = False
        self._root = ""
        self._run = RunPlugin(connection.names, budget=None)
        self.load_failures: dict[str, Failure] = {}
        self._failure: Failure | None = None
        """The first exception of the current test."""

    def pytest_addoption(self, parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
        """This environment may or may not have the plugin installed. Either way, it loads once."""
        pluginmanager.register(_import_plugin(self.connection.job["plugin"]), "timingkit")
        pluginmanager.register(object(), "pytest_timingkit")  # -p may ask for it by this name too.
        pluginmanager.register(self._run, RUN_PLUGIN)
        parser.addini("cache_dir", "It is set for a worker, and must be known even with -p no:cacheprovider.")

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None, Any, None]:
        vars(early_config.known_args_namespace).update(_SWITCHED_OFF)
        with self.connection.loading():
            outcome = yield
        if outcome.excinfo:
            _, error, _ = outcome.excinfo
            if error.__cause__:  # pytest wraps what a conftest.py raised.
                self.load_failures[os.sep] = self._failure_of(error.__cause__)

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, Any, None]:
        vars(config.option).update(_SWITCHED_OFF)
        self._root = str(config.rootpath)
        config.args = self.connection.job["files"]
        yield

    @pytest.hookimpl(hookwrapper=True)
    def pytest_collection(self) -> Generator[None, Any, None]:
        with self.connection.loading():
            yield

    def pytest_exception_interact(self, node: pytest.Item | pytest.Collector, call: Any) -> None:
        if call.when == "collect":
            error = call.excinfo.value
            is_wrapped = isinstance(error, pytest.Collector.CollectError) or type(error).__name__.startswith("Conftest")
            self.load_failures[str(node.path)] = self._failure_of((is_wrapped and error.__cause__) or error)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.skipped and isinstance(report.longrepr, tuple):
            file = os.path.join(self._root, report.fspath)
            self.load_failures[file] = Failure.of_a_skip(report.longrepr[-1].removeprefix("Skipped: "))

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> Generator[None, Any, None]:
        yield  # Only then does the call have a unittest case's exception.
        if call.excinfo and not self._failure:
            self._failure = self._failure_of(call.excinfo.value)

    def _failure_of(self, error: BaseException) -> Failure:
        if isinstance(error, pytest.skip.Exception | pytest.xfail.Exception | unittest.SkipTest):
            return Failure.of_a_skip(error)
        return Failure.of(error, self.connection.importer)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        items = self._run.collected | {name_of(item): item for item in session.items}
        self.serve(items, [name_of(item) for item in benchmarks_among(session)])
        return True

    def serve(self, items: dict[str, pytest.Item], chosen: list[str]) -> None:
        self.has_served = True
        files = {name: str(item.path) for name, item in items.items()}
        inventory = Inventory(files, chosen, self.load_failures, [], [])
        wanted = [items[name] for name in self.connection.announce(inventory)]
        for item, following in itertools.zip_longest(wanted, wanted[1:]):
            self.connection.begin_test()
            self._failure = None
            item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
            self.connection.end_test(self._failure)


def _import_plugin(path: str) -> Any:
    spec = importlib.util.spec_from_file_location("pytest_timingkit", path)
    assert spec and spec.loader
    module = sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    return sys.modules[spec.name]


def serve(connection: ManagerConnection) -> None:
    worker = _WorkerPlugin(connection)
    cache = os.path.join(tempfile.gettempdir(), "cache")
    arguments = ["--assert=plain", "-o", f"cache_dir={cache}", *connection.job["arguments"]]
    status = pytest.main(arguments, plugins=[worker])
    if worker.has_served:
        return
    if not worker.load_failures:
        sys.exit(status)
    # A conftest.py could not be loaded, which explains why there is no test.
    worker.serve({}, [])
