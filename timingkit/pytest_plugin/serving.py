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

from timingkit.driving.revisions.worker import Link
from timingkit.model.words import describe
from timingkit.pytest_plugin.options import IN_A_WORKER

# What would slow the code down, spread it over processes, wait for a person, or write into the project.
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


class _Worker:
    __name__ = IN_A_WORKER

    def __init__(self, link: Link) -> None:
        self.link = link
        self.has_served = False
        self.error: str | None = None

    def pytest_addoption(self, pluginmanager: pytest.PytestPluginManager) -> None:
        """This environment may or may not have the plugin installed. Either way, it loads once."""
        pluginmanager.register(_loaded(self.link.job["plugin"]), "timingkit")
        pluginmanager.set_blocked("pytest_timingkit")

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None, Any, None]:
        vars(early_config.known_args_namespace).update(_SWITCHED_OFF)
        if (raised := (yield).excinfo) and raised[1].__cause__:
            self.error = describe(raised[1].__cause__)

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, Any, None]:
        vars(config.option).update(_SWITCHED_OFF)
        tests = self.link.job["tests"]
        config.args = [file for file in self.link.job["files"] if any(os.path.basename(file) in each for each in tests)]
        config.args = config.args or self.link.job["files"]
        yield

    def pytest_exception_interact(self, call: Any) -> None:
        error = call.excinfo.value
        self.error = self.error or describe(error.__cause__ if call.when == "collect" and error.__cause__ else error)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self.serve({item.nodeid: item for item in session.items})
        return True

    def serve(self, items: dict[str, pytest.Item]) -> None:
        self.has_served = True
        uncollected = self.error or "no such test"
        wanted = [items[name] for name in self.link.job["tests"] if name in items]
        following = dict(itertools.pairwise(wanted))
        for name in self.link.tests():
            self.error = None if (item := items.get(name)) else uncollected
            if item:
                item.ihook.pytest_runtest_protocol(item=item, nextitem=following.get(item))
            self.link.end_test(self.error)


def _loaded(path: str) -> Any:
    spec = importlib.util.spec_from_file_location("pytest_timingkit", path)
    assert spec and spec.loader
    spec.loader.exec_module(sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec)))
    return sys.modules[spec.name]


def serve(link: Link) -> None:
    worker = _Worker(link)
    cache = os.path.join(tempfile.gettempdir(), "cache")
    arguments = ["--assert=plain", "-o", f"cache_dir={cache}", *link.job["arguments"]]
    status = pytest.main(arguments, plugins=[worker])
    if not worker.has_served and not worker.error:
        sys.exit(status)
    if not worker.has_served:  # a conftest.py needs what this version lacks
        worker.serve({})
