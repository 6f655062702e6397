"""Sorts a history's targets into those that `timingkit bench` runs and those that pytest does."""

from __future__ import annotations

import importlib.util
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from timingkit.driving.bench.asv_suite import defines_benchmarks, suite_files
from timingkit.driving.revisions.ignored import is_of_a_tool
from timingkit.driving.revisions.targets import Targets
from timingkit.model.errors import InputError
from timingkit.model.formatting import listing
from timingkit.model.labels import matches

_SIGN_OF_A_TEST = re.compile(rb"\bdef test\w*\(")
_SIGN_OF_A_BENCHMARK = re.compile(rb"[(,]\s*(codspeed_benchmark|benchmark|timing)\s*[,:)]|\bmark\.\w*benchmark\b")
_PYTEST_CONFIGURATIONS = ("pytest.ini", "pytest.toml", "pyproject.toml", "tox.ini", "setup.cfg")
_ADDOPTS = re.compile(r"^addopts\b.*(?:\n[ \t].*)*", re.MULTILINE)


class Suites(NamedTuple):
    own: Targets | None
    tests: list[str]
    """These are paths and ids for pytest."""
    test_files: list[Path]
    """These seem to hold the benchmarks among `tests`."""
    patterns: list[str]
    label: str

    @classmethod
    def parsed(cls, texts: Sequence[str], setup: str | None, patterns: Sequence[str] | None) -> Suites:
        """A folder may hold benchmarks of both kinds."""
        test_files = {text: files for text in texts if (files := _test_files(text))}
        others = [text for text in texts if text not in test_files or _has_asv_benchmarks(text)]
        if test_files and not importlib.util.find_spec("pytest"):
            raise InputError(f"{next(iter(test_files))} has benchmarks for pytest. Run: pip install pytest")
        if setup and not others:
            raise InputError("--setup is for functions that you name. Tests have their fixtures.")
        has_a_suite = any(map(os.path.exists, others))
        own = Targets.parsed(others, setup, patterns if has_a_suite or not test_files else None) if others else None
        places = [Path(_path_of(text)).resolve().name for text in test_files]
        label = listing(list(dict.fromkeys([*([own.label] if own else []), *places])))
        files = [file for each in test_files.values() for file in each]
        return cls(own, list(test_files), files, list(patterns or ()), label)

    @property
    def files(self) -> list[Path]:
        return [*(self.own.files if self.own else ()), *self.test_files]

    def jobs(self, margin: float, confidence_level: float) -> list[dict[str, Any]]:
        """There is one for each kind of worker."""
        jobs = [self.own.job(margin, None, confidence_level)] if self.own else []
        if self.tests:
            plugin = importlib.util.find_spec("pytest_timingkit")
            assert plugin
            job = {
                "server": "timingkit.pytest_plugin.serving",
                "plugin": plugin.origin,
                "folder": os.getcwd(),
                "files": self.tests,
                "arguments": ["--timingkit", f"--timingkit-margin={100 * margin:.12f}%", *self.tests],
            }
            jobs.append(job)
        return jobs

    def pytest_options(self, root: Path) -> list[str]:
        """Give the options that pytest gets from elsewhere, since they can change what a test does."""
        if not self.tests:
            return []
        files = [folder / name for folder in dict.fromkeys([root, Path.cwd()]) for name in _PYTEST_CONFIGURATIONS]
        texts = [file.read_text(errors="replace") for file in files if file.is_file()]
        return [os.environ.get("PYTEST_ADDOPTS", ""), *(each for text in texts for each in _ADDOPTS.findall(text))]

    def wants(self, test: str) -> bool:
        """A worker for `own` filters by itself."""
        is_a_test = "::" in test
        return not (is_a_test and self.patterns) or any(matches(test, each, False) for each in self.patterns)


def _path_of(text: str) -> str:
    return text.partition("::")[0]


def _test_files(text: str) -> list[Path]:
    path = Path(_path_of(text)).resolve()
    if "::" in text and not path.exists():
        raise InputError(f"{_path_of(text)} does not exist. Check the path.")
    sources = {file: file.read_bytes() for file in _python_files(path)}
    tests = [file for file, source in sources.items() if _SIGN_OF_A_TEST.search(source)]
    benchmarks = [file for file in tests if _SIGN_OF_A_BENCHMARK.search(sources[file])]
    # A fixture may do the timing, so tests that show no sign of it are still left to pytest to judge.
    return benchmarks or ([] if _has_asv_benchmarks(text) else tests)


def _has_asv_benchmarks(text: str) -> bool:
    return "::" not in text and any(
        defines_benchmarks(file) and not _SIGN_OF_A_BENCHMARK.search(file.read_bytes())
        for file in _asv_files(text)
        if not file.name.startswith("test_")
    )


def _asv_files(text: str) -> list[Path]:
    try:
        return suite_files(text)
    except InputError:
        return []


def _python_files(path: Path) -> Iterator[Path]:
    if path.is_file() and path.suffix == ".py":
        yield path
    elif path.is_dir() and not is_of_a_tool(path):
        for each in sorted(path.iterdir()):
            if not (each.is_symlink() and each.is_dir()):
                yield from _python_files(each)
