"""Loads functions that are named as FILE.py:FUNCTION, in this process or in a worker."""

from __future__ import annotations

import ast
import functools
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from timingkit.driving.bench.plan import BenchPlan
from timingkit.driving.revisions.trees import is_benchmark_folder
from timingkit.model.errors import InputError
from timingkit.model.formatting import describe

if TYPE_CHECKING:
    from timingkit.driving.revisions.repository import Revision
    from timingkit.driving.revisions.worker import ManagerConnection

_BENCHMARK_FILE = re.compile(r"bench|(^|_)(tests?|perf|speed)($|_)")


class Target(NamedTuple):
    file: Path
    function: str

    @classmethod
    def parsed(cls, text: str) -> Target:
        """Read FILE.py:FUNCTION, and check that the file exists."""
        file, _, function = text.rpartition(":")
        if not file.endswith(".py") or not function:
            raise InputError(f"{text!r} names no function. Write FILE.py:FUNCTION, as in bench.py:parse_large.")
        if not os.path.isfile(file):
            raise InputError(f"{file} does not exist. Check the path.")
        return cls(Path(file).resolve(), function)

    def load(self, locate: Callable[[str], str] = str) -> Any:
        """Import the function. Its file can import what lies beside it, and from the current folder.

        `locate` gives the path from which to load a file that is in no package.
        """
        folder = self.file.parent
        module_path = [] if self.file.stem == "__init__" else [self.file.stem]
        while (folder / "__init__.py").exists():
            module_path.insert(0, folder.name)
            folder = folder.parent
        sys.path.insert(0, str(folder))
        sys.path.append(os.getcwd())
        if self._is_in_package:
            module = importlib.import_module(".".join(module_path))
        else:
            module = _import_script(locate(str(self.file)))
        try:
            return functools.reduce(getattr, self.function.split("."), module)
        except AttributeError:
            raise InputError(f"{self.file.name} has no function {self.function!r}.") from None

    @property
    def _is_in_package(self) -> bool:
        return self.file.with_name("__init__.py").exists()

    def is_the_code(self, revision: Revision, old: Path) -> bool:
        """Say whether its file is part of what is compared, and not a benchmark that calls that."""
        path = self._ambiguous_path(revision, old, by_file_name=True)
        if path is None:
            return False
        if self._is_in_package:
            return True
        others = [Path(each) for each in revision.python_files() if Path(each) != path]
        project_names = {part for each in others for part in each.with_suffix("").parts} - sys.stdlib_module_names
        imports_the_project = bool(project_names & _imported_by(self.file))
        if not imports_the_project:
            return True
        neighbours = [each for each in others if each.parent == path.parent]
        return any(path.stem in _imported_by(revision.root / each) for each in neighbours)

    def may_hold_changed_code(self, revision: Revision, old: Path) -> bool:
        path = self._ambiguous_path(revision, old, by_file_name=not self._is_in_package)
        return path is not None and (old / path).read_bytes() != self.file.read_bytes()

    def _ambiguous_path(self, revision: Revision, old: Path, by_file_name: bool) -> Path | None:
        """Return its path within the repository, or None if it is plainly a benchmark."""
        path = Path(os.path.relpath(self.file, revision.root))
        if by_file_name and _BENCHMARK_FILE.search(path.stem):
            return None
        if any(is_benchmark_folder(part) for part in path.parts):
            return None
        is_in_revision = path.parts[0] != os.pardir and (old / path).exists()
        return path if is_in_revision else None


def _imported_by(file: Path) -> set[str]:
    """Find the top-level names that a file imports."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    return {name.partition(".")[0] for name in names}


@functools.cache
def _import_script(path: str) -> Any:
    name = Path(path).stem
    if name in sys.modules:
        name = f"_{name}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def serve(connection: ManagerConnection) -> None:
    """Run in a worker, and offer each of the job's functions as a test of one benchmark."""
    job = connection.job
    locate = connection.importer.locate
    for name in connection.tests():
        try:
            function = Target.parsed(job["targets"][name]).load(locate)
            setup = Target.parsed(job["setup"]).load(locate) if job["setup"] else None
            # The manager keeps the time, so the plan's own limit is not used.
            plan = BenchPlan.checked([function], setup, margin=job["margin"], max_time=1, confidence_level=job["level"])
            connection.offer(plan, [name], job["max_time"])
        except Exception as error:
            connection.end_test(describe(error))
        else:
            connection.end_test(None)
