"""Functions that are named as FILE.py:FUNCTION: loading them, here or in a worker."""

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
from timingkit.model.words import describe

if TYPE_CHECKING:
    from timingkit.driving.revisions.repository import Revision
    from timingkit.driving.revisions.worker import Link

_BENCHMARK_FILE = re.compile(r"bench|(^|_)(tests?|perf|speed)($|_)")


class Target(NamedTuple):
    file: Path
    function: str

    @classmethod
    def parsed(cls, text: str) -> Target:
        file, _, function = text.rpartition(":")
        if not file.endswith(".py") or not function:
            raise InputError(f"{text!r} names no function. Write FILE.py:FUNCTION, as in bench.py:parse_large.")
        if not os.path.isfile(file):
            raise InputError(f"{file} does not exist. Check the path.")
        return cls(Path(file).resolve(), function)

    def load(self, locate: Callable[[str], str] = str) -> Any:
        """It can import what lies beside it, and from the current folder."""
        folder = self.file.parent
        parts = [self.file.stem] * (self.file.stem != "__init__")
        while (folder / "__init__.py").exists():
            folder, parts = folder.parent, [folder.name, *parts]
        sys.path[:0] = [str(folder)]
        sys.path += [os.getcwd()]
        is_in_package = folder != self.file.parent
        module = importlib.import_module(".".join(parts)) if is_in_package else _script(locate(str(self.file)))
        try:
            return functools.reduce(getattr, self.function.split("."), module)
        except AttributeError:
            raise InputError(f"{self.file.name} has no function {self.function!r}.") from None

    def is_the_code(self, revision: Revision, old: Path) -> bool:
        """Whether its file is part of what is compared, and not a benchmark that calls that."""
        if not (path := self._ambiguous_path(revision, old)):
            return False
        others = [Path(each) for each in revision.python_files() if Path(each) != path]
        names = {part for each in others for part in each.with_suffix("").parts} - sys.stdlib_module_names
        if self.file.with_name("__init__.py").exists() or not names & _imported_by(self.file):
            return True
        return any(path.stem in _imported_by(revision.root / each) for each in others if each.parent == path.parent)

    def may_hold_changed_code(self, revision: Revision, old: Path) -> bool:
        path = self._ambiguous_path(revision, old, by_file_name=not self.file.with_name("__init__.py").exists())
        return path is not None and (old / path).read_bytes() != self.file.read_bytes()

    def _ambiguous_path(self, revision: Revision, old: Path, by_file_name: bool = True) -> Path | None:
        """None if it is plainly a benchmark, by its name or because the revision lacks it."""
        path = Path(os.path.relpath(self.file, revision.root))
        is_named = (by_file_name and _BENCHMARK_FILE.search(path.stem)) or any(map(is_benchmark_folder, path.parts))
        return None if is_named or path.parts[0] == os.pardir or not (old / path).exists() else path


def _imported_by(file: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    return {name.partition(".")[0] for name in names}


@functools.cache
def _script(path: str) -> Any:
    name = Path(path).stem
    spec = importlib.util.spec_from_file_location(name := f"_{name}" if name in sys.modules else name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def serve(link: Link) -> None:
    job = link.job
    for name in link.tests():
        try:
            function, setup = (
                text and Target.parsed(text).load(link.version.locate) for text in (job["targets"][name], job["setup"])
            )
            link.offer(BenchPlan.checked([function], setup, job["margin"], 1, job["level"]), [name], job["max_time"])
        except Exception as error:
            link.end_test(describe(error))
        else:
            link.end_test(None)
