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
    """Paths other than the first three are relative to a tree."""

    working: str
    old: str
    bytecode: str
    revision: str
    benchmarks: list[str]
    ignored: list[str]
    packages: dict[str, list[str]]
    """For each top-level name that either version offers, the folders that hold it."""

    def is_benchmark(self, path: str) -> bool:
        """Such files come from the working tree on both sides."""
        if path in self.benchmarks or PurePosixPath(path).name == "conftest.py":
            return True
        return any(
            len(folder.parts) == 1 or any(PurePosixPath(each).is_relative_to(folder) for each in self.benchmarks)
            for folder in PurePosixPath(path).parents
            if is_benchmark_folder(folder.name)
        )

    def may_be_changed_code(self, path: str) -> bool:
        top = PurePosixPath(path).parts[0]
        old = Path(self.old, path)
        is_apart = is_benchmark_folder(top) and not any(PurePosixPath(each).parts[0] == top for each in self.benchmarks)
        return is_apart and old.is_file() and old.read_bytes() != Path(self.working, path).read_bytes()

    def is_ignored(self, path: str) -> bool:
        return any(str(each) in self.ignored for each in (PurePosixPath(path), *PurePosixPath(path).parents))


def relative_to(root: str, path: str) -> str | None:
    """None for what lies outside the tree, or in a Python environment that is kept inside it."""
    if path in ("built-in", "frozen") or not (real := Path(path).resolve()).is_relative_to(root):
        return None
    prefixes = [Path(each).resolve() for each in (sys.prefix, sys.base_prefix)]
    if any(real.is_relative_to(each) and not Path(root).is_relative_to(each) for each in prefixes):
        return None
    relative = real.relative_to(root)
    return None if "site-packages" in relative.parts else str(relative)


def is_benchmark_folder(name: str) -> bool:
    return bool(_BENCHMARK_FOLDER.fullmatch(name))


def packages_of(trees: Iterable[tuple[Path, Iterable[str]]]) -> dict[str, list[str]]:
    """From each tree's root and Python files: what an install of it would be likely to offer."""
    found: dict[str, list[str]] = {}
    for root, files in trees:
        for file in map(PurePosixPath, files):
            module = file.parent if file.name == "__init__.py" else file.with_suffix("")
            name = module.name
            folder = module.parent
            if name.isidentifier() and name not in sys.stdlib_module_names and not is_benchmark_folder(name):
                is_new = str(folder) not in found.get(name, ())
                if is_new and not (root / folder / "__init__.py").exists() and _is_a_root(root, folder):
                    found.setdefault(name, []).append(str(folder))
    return found


def _is_a_root(root: Path, folder: PurePosixPath) -> bool:
    project = folder.parent if folder.name in _SOURCE_FOLDERS else folder
    return not project.parts or any((root / project / name).exists() for name in ("pyproject.toml", "setup.py"))
