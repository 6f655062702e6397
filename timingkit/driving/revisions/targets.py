"""What `timingkit bench` is asked to run: functions named as FILE.py:FUNCTION, and the files of asv suites."""

from __future__ import annotations

import ast
import functools
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from timingkit.driving.bench.asv_case import Skipped
from timingkit.driving.bench.asv_suite import AsvSuite, belongs_to_the_suite, suite_files
from timingkit.driving.bench.plan import BenchPlan
from timingkit.driving.revisions.failures import Failure, mark_as_a_lack
from timingkit.driving.revisions.inventory import Inventory
from timingkit.driving.revisions.trees import is_benchmark_folder
from timingkit.model.errors import InputError
from timingkit.model.formatting import distinct, listing
from timingkit.model.labels import matches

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
            raise InputError(
                f"{text!r} names no function, file or folder. Check the path, or write FILE.py:FUNCTION, as in "
                "bench.py:parse_large."
            )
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
            raise mark_as_a_lack(InputError(f"{self.file.name} has no function {self.function!r}.")) from None

    @property
    def _is_in_package(self) -> bool:
        return self.file.with_name("__init__.py").exists()

    def is_the_code(self, revision: Revision, old: Path) -> bool:
        """Say whether its file is an ordinary module of the project, and so is part of what is compared."""
        path = self._ordinary_path(revision, old)
        return bool(path and not _BENCHMARK_FILE.search(path.stem) and not self._is_a_script(path, revision))

    def may_hold_changed_code(self, revision: Revision, old: Path) -> bool:
        """Outside a package, a benchmark's name leaves no doubt."""
        path = self._ordinary_path(revision, old)
        if path is None or (_BENCHMARK_FILE.search(path.stem) and not self._is_in_package):
            return False
        return (old / path).read_bytes() != self.file.read_bytes()

    def _ordinary_path(self, revision: Revision, old: Path) -> Path | None:
        """Give its path within the repository, if the revision has it, and not in a folder of benchmarks."""
        path = Path(os.path.relpath(self.file, revision.root))
        is_in_revision = path.parts[0] != os.pardir and (old / path).exists()
        return path if is_in_revision and not any(map(is_benchmark_folder, path.parts)) else None

    def _is_a_script(self, path: Path, revision: Revision) -> bool:
        """A script imports the project, and is no part of it."""
        others = [Path(each) for each in revision.files("*.py") if Path(each) != path]
        project_names = {part for each in others for part in each.with_suffix("").parts} - sys.stdlib_module_names
        if self._is_in_package or not project_names & _imported_by(self.file):
            return False
        neighbours = [each for each in others if each.parent == path.parent]
        return not any(path.stem in _imported_by(revision.root / each) for each in neighbours)


class Targets(NamedTuple):
    functions: dict[str, Target]
    setup: Target | None
    suite_files: dict[Path, str]
    """This maps each module of a suite to the path that was given for it."""
    patterns: list[str]
    """If there are any, only the benchmarks of a suite that match one are run."""
    label: str
    given: tuple[Sequence[str], str | None, Sequence[str] | None]
    """These are the arguments of `parsed`."""

    @classmethod
    def parsed(cls, texts: Sequence[str], setup: str | None, patterns: Sequence[str] | None) -> Targets:
        paths = [text for text in texts if os.path.exists(text)]
        named = [text for text in texts if text not in paths]
        functions = [Target.parsed(text) for text in named]
        names = [each.function for each in functions]
        names = distinct(names if len(set(names)) == len(set(functions)) else named)
        if setup and paths:
            raise InputError("--setup is for functions that you name. A suite has its own setup.")
        if patterns and not paths:
            raise InputError("--filter chooses among a suite's benchmarks. Name a file or a folder, or leave it out.")
        places = [*(each.file.name for each in functions), *(Path(path).resolve().name for path in paths)]
        return cls(
            functions=dict(zip(names, functions, strict=True)),
            setup=Target.parsed(setup) if setup else None,
            suite_files={file: path for path in paths for file in suite_files(path)},
            patterns=list(patterns or ()),
            label=listing(list(dict.fromkeys(places))),
            given=(texts, setup, patterns),
        )

    @property
    def files(self) -> list[Path]:
        return [*(each.file for each in self._named), *self.suite_files]

    @property
    def _named(self) -> list[Target]:
        return [*self.functions.values(), *filter(None, [self.setup])]

    def job(self, margin: float, max_time: float | None, confidence_level: float) -> dict[str, Any]:
        """This is what `serve` is given."""
        return {
            "server": __name__,
            "label": self.label,
            "folder": os.getcwd(),
            "files": list(map(str, self.suite_files)),
            "targets": self.given,
            "terms": [margin, max_time, confidence_level],
        }

    def wants(self, name: str) -> bool:
        return not self.patterns or any(matches(name, pattern, may_be_split=False) for pattern in self.patterns)

    def benchmark_files(self, revision: Revision, old: Path) -> list[Path]:
        named = [each.file for each in self._named if not each.is_the_code(revision, old)]
        return named + [file for file, path in self.suite_files.items() if belongs_to_the_suite(file, path)]

    def doubtful_files(self, revision: Revision, old: Path) -> list[Path]:
        """These count as benchmarks, and yet have changed and may be code."""
        shared = [each for each in self._named if not each.is_the_code(revision, old)]
        return sorted({each.file for each in shared if each.may_hold_changed_code(revision, old)})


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
    """Run in a worker, and offer each function and each case of a suite as a test of one benchmark."""
    job = connection.job
    importer = connection.importer
    chosen = Targets.parsed(*job["targets"])
    with connection.loading():
        needed = [file for file in chosen.suite_files if str(file) in job["files"]]
        suite = AsvSuite(needed, connection.names, chosen.wants, importer.locate)
    files = {name: str(target.file) for name, target in chosen.functions.items()}
    files |= {name: str(case.file) for name, case in suite.cases.items()}
    failures = {str(file): Failure.of(error, importer) for file, error in suite.errors.items()}
    margin, max_time, confidence_level = job["terms"]
    terms = BenchPlan.terms(margin, 1, confidence_level)  # The manager keeps the time.
    for name in connection.announce(Inventory(files, list(files), failures, suite.left_out, suite.unused_settings)):
        connection.begin_test()
        try:
            if name in chosen.functions:
                with connection.loading():
                    function = chosen.functions[name].load(importer.locate)
                    setup = chosen.setup and chosen.setup.load(importer.locate)
                connection.offer(BenchPlan.checked([function], setup, margin, 1, confidence_level), [name], max_time)
            else:
                with suite.cases[name].prepared(name, terms, Path(job["kept"])) as plan:
                    connection.offer(plan, [name], max_time)
        except Skipped as reason:
            connection.end_test(Failure.of_a_skip(reason))
        except Exception as error:
            connection.end_test(Failure.of(error, importer))
        else:
            connection.end_test(None)
