"""pytest inside a worker: it runs the tests that the manager names, each when it is told to."""

from __future__ import annotations

import importlib.util
import itertools
import os
import sys
import tempfile
from collections.abc import Generator
from typing import Any

import pytest

from timingkit.driving.revisions.worker import ManagerConnection
from timingkit.model.formatting import describe
from timingkit.pytest_plugin.options import WORKER_PLUGIN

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
    "timingkit_report": None,
}


class _WorkerPlugin:
    __name__ = WORKER_PLUGIN

    def __init__(self, connection: ManagerConnection) -> None:
        self.connection = connection
        self.has_served = False
        self.error: str | None = None
        """The first exception of the current test, or before any test, of loading and collecting."""

    def pytest_addoption(self, pluginmanager: pytest.PytestPluginManager) -> None:
        """This environment may or may not have the plugin installed. Either way, it loads once."""
        pluginmanager.register(_import_plugin(self.connection.job["plugin"]), "timingkit")
        pluginmanager.set_blocked("pytest_timingkit")

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None, Any, None]:
        vars(early_config.known_args_namespace).update(_SWITCHED_OFF)
        outcome = yield
        if outcome.excinfo:
            _, error, _ = outcome.excinfo
            if error.__cause__:  # pytest wraps what a conftest.py raised.
                self.error = describe(error.__cause__)

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, Any, None]:
        vars(config.option).update(_SWITCHED_OFF)
        tests = self.connection.job["tests"]
        files = self.connection.job["files"]
        needed = [file for file in files if any(os.path.basename(file) in test for test in tests)]
        config.args = needed or files
        yield

    def pytest_exception_interact(self, call: Any) -> None:
        error = call.excinfo.value
        if call.when == "collect" and error.__cause__:
            error = error.__cause__
        self.error = self.error or describe(error)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self.serve({item.nodeid: item for item in session.items})
        return True

    def serve(self, items: dict[str, pytest.Item]) -> None:
        self.has_served = True
        uncollected = self.error or "no such test"
        wanted = [items[name] for name in self.connection.job["tests"] if name in items]
        following = dict(itertools.pairwise(wanted))
        for name in self.connection.tests():
            item = items.get(name)
            self.error = None if item else uncollected
            if item:
                item.ihook.pytest_runtest_protocol(item=item, nextitem=following.get(item))
            self.connection.end_test(self.error)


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
    if not worker.error:
        sys.exit(status)
    # A conftest.py needs what this version lacks, so each test ends with that error.
    worker.serve({})
