"""The two versions of a project on disk, and which of its files are benchmarks and which are the code."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_BENCHMARK_FOLDER = re.compile(r"tests?|testing|bench(es|marks?)?|perf")
_SOURCE_FOLDERS = ("src", "lib", "python")


class Trees(NamedTuple):
    """`working`, `old` and `bytecode` are absolute folders. Every other path is relative to a tree."""

    working: str
    old: str
    bytecode: str
    revision: str
    benchmarks: list[str]
    """The files that hold the benchmarks which were asked for."""
    ignored: list[str]
    """The files and folders that git ignores."""
    packages: dict[str, list[str]]
    """For each top-level name that either version offers, the folders that hold it."""

    def is_benchmark(self, path: str) -> bool:
        """Say whether both workers take this file from the working tree."""
        file = PurePosixPath(path)
        if path in self.benchmarks or file.name == "conftest.py":
            return True
        for folder in file.parents:
            is_top_level = len(folder.parts) == 1
            if is_benchmark_folder(folder.name) and (is_top_level or self._holds_a_benchmark(folder)):
                return True
        return False

    def is_shared_by_name_alone(self, path: str) -> bool:
        """Say whether a file counts as a benchmark only by the name of its top folder."""
        top = PurePosixPath(path).parts[0]
        return is_benchmark_folder(top) and not self._holds_a_benchmark(PurePosixPath(top))

    def may_be_changed_code(self, path: str) -> bool:
        if not self.is_shared_by_name_alone(path):
            return False
        old = Path(self.old, path)
        return old.is_file() and old.read_bytes() != Path(self.working, path).read_bytes()

    def is_ignored(self, path: str) -> bool:
        file = PurePosixPath(path)
        return any(str(each) in self.ignored for each in (file, *file.parents))

    def _holds_a_benchmark(self, folder: PurePosixPath) -> bool:
        return any(PurePosixPath(each).is_relative_to(folder) for each in self.benchmarks)


def relative_to(root: str, path: str) -> str | None:
    """Return None for what lies outside the tree, or in a Python environment that is kept inside it."""
    if path in ("built-in", "frozen"):
        return None
    real = Path(path).resolve()
    if not real.is_relative_to(root):
        return None
    prefixes = [Path(each).resolve() for each in (sys.prefix, sys.base_prefix)]
    if any(real.is_relative_to(each) and not Path(root).is_relative_to(each) for each in prefixes):
        return None
    relative = real.relative_to(root)
    return None if "site-packages" in relative.parts else str(relative)


def is_benchmark_folder(name: str) -> bool:
    return bool(_BENCHMARK_FOLDER.fullmatch(name))


def packages_of(trees: Iterable[tuple[Path, Iterable[str]]]) -> dict[str, list[str]]:
    """Work out `Trees.packages` from each tree's root and Python files, as what an install would be likely to offer."""
    found: dict[str, list[str]] = {}
    for root, files in trees:
        for file in map(PurePosixPath, files):
            module = file.parent if file.name == "__init__.py" else file.with_suffix("")
            name = module.name
            folder = module.parent
            if not name.isidentifier() or name in sys.stdlib_module_names or is_benchmark_folder(name):
                continue
            is_known = str(folder) in found.get(name, ())
            if not is_known and _is_import_root(root, folder):
                found.setdefault(name, []).append(str(folder))
    return found


def _is_import_root(root: Path, folder: PurePosixPath) -> bool:
    """Say whether an install would offer what is in this folder under top-level names."""
    if (root / folder / "__init__.py").exists():
        return False
    project = folder.parent if folder.name in _SOURCE_FOLDERS else folder
    return not project.parts or any((root / project / name).exists() for name in ("pyproject.toml", "setup.py"))
