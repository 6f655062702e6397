"""The pytest plugin's entry point.

It stands outside the package, so that a run that does not use it never imports timingkit: that would take time, and
would read TIMINGKIT_PATH before a conftest.py could set it.
"""

from __future__ import annotations

import importlib
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from timingkit.pytest_plugin.fixture import Timing

# Each option has its placeholder and its help.
_OPTIONS = {
    "against": (
        "REVISION",
        "compare each benchmark with the code at this git revision, and fail those that are slower",
    ),
    "python": ("PATH", "an interpreter or environment for that revision"),
    "timeout": ("TIME", "when a silent worker has hung (default: 60s)"),
    "margin": ("SHARE", "changes within it count as the same, unless a test sets its own (default: 2%%)"),
    "max-time": ("TIME", "for each benchmark, unless a test sets its own (default: 10s, or 17s against a revision)"),
    "report": ("FILE", "save the results as .html, .md, .json, .csv or .txt; repeatable"),
}


def _plugin_module(name: str) -> Any:
    unpatched = importlib.import_module("timingkit.model.unpatched")
    return unpatched.import_safely(f"timingkit.pytest_plugin.{name}")


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("timingkit", "paired benchmarks with the timing fixture")
    for name, (metavar, text) in _OPTIONS.items():
        action = "append" if name == "report" else None
        group.addoption(f"--timingkit-{name}", metavar=metavar, help=text, action=action)


def pytest_configure(config: pytest.Config) -> None:
    config.pluginmanager.register(_ResultsPlugin(config))
    if any(config.getoption(f"--timingkit-{name}") is not None for name in _OPTIONS):
        _plugin_module("options").apply(config)


@pytest.fixture
def timing(request: pytest.FixtureRequest) -> Timing:
    """Benchmarks a function, compares several, or checks require="p95 < 5ms". Its options are those of tk.bench."""
    fixture: Timing = _plugin_module("fixture").Timing(request.node)
    return fixture


class _ResultsPlugin:
    """Gathers the tests' results, and shows them at the end.

    A test with results has a `pack_timings` function. What that returns travels on the test's report, which xdist
    carries to the main process.
    """

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._packed: dict[str, str] = {}
        self._lines: list[str] = []

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: Any) -> Generator[None, Any, None]:
        report = (yield).get_result()
        if call.when == "teardown" and (pack := vars(item).pop("pack_timings", None)):
            report.timingkit = pack()

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if packed := getattr(report, "timingkit", None):
            self._packed[report.nodeid] = packed

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        is_wanted = self._packed or self._config.getoption("--timingkit-report")
        if is_wanted and not hasattr(self._config, "workerinput"):
            self._lines = _plugin_module("summary").finish(session, list(self._packed.values()))

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._lines:
            terminalreporter.section("timingkit")
            for line in self._lines:
                terminalreporter.write_line(line)
