"""Finds the benchmarks of a suite that was written for asv, by asv's own rules."""

from __future__ import annotations

import importlib
import inspect
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from timingkit.driving.bench import asv_marks
from timingkit.driving.bench.asv_case import AsvCase, first_attribute
from timingkit.driving.bench.names import SteadyNames
from timingkit.model.errors import InputError

_TIMED = re.compile(r"(time_|Time[A-Z_]).+")
_OTHER_KINDS = re.compile(r"((timeraw|mem|peakmem|track)_|(Timeraw|Mem|PeakMem|Track)[A-Z_]).+")
_NAME_OF_A_SUITE = re.compile(r"bench|asv|^(perf|tests?)$")
_DEFINITION = re.compile(rb"\bdef ((time|timeraw|mem|peakmem|track)_|(Time|Timeraw|Mem|PeakMem|Track)[A-Z_])")
_UNUSED_SETTINGS = ("number", "repeat", "rounds", "processes", "min_run_count", "sample_time", "warmup_time", "timeout")
# The file is JSON with comments, and only this one setting is wanted.
_BENCHMARK_FOLDER = re.compile(r'^(?!\s*//).*"benchmark_dir"\s*:\s*"([^"]*)"', re.MULTILINE)
_CONFIGURATIONS = ("asv.conf.json", "asv.conf.jsonc")
_SIGNS_OF_A_PROJECT = ("pyproject.toml", "setup.py", ".git")


def suite_files(path: str) -> list[Path]:
    """List the modules of a file or folder. A project's own folder stands for its benchmarks."""
    place = Path(path).resolve()
    if place.is_file():
        if place.suffix != ".py":
            raise InputError(f"{path} is not a Python file. Name a file or a folder of benchmarks.")
        return [place]
    folder = _benchmark_folder(place)
    files = list(_modules_in(folder)) if folder.is_dir() else []
    if not files:
        raise InputError(f"{os.path.relpath(folder)} has no benchmarks. Name the file or the folder that has them.")
    return files


def belongs_to_the_suite(file: Path, path: str) -> bool:
    """A folder that was named, and has no name like a suite's, may hold the project's code beside its benchmarks."""
    place = Path(path).resolve()
    if place.is_file() or _benchmark_folder(place) != place or _NAME_OF_A_SUITE.search(place.name):
        return True
    return bool(_NAME_OF_A_SUITE.search(file.stem)) or defines_benchmarks(file)


def defines_benchmarks(file: Path) -> bool:
    return bool(_DEFINITION.search(file.read_bytes()))


def _benchmark_folder(folder: Path) -> Path:
    for name in _CONFIGURATIONS:
        if (folder / name).is_file():
            setting = _BENCHMARK_FOLDER.search((folder / name).read_text(errors="replace"))
            return (folder / (setting[1] if setting else "benchmarks")).resolve()
    # Importing all of a project would run its scripts.
    return folder / "benchmarks" if any((folder / name).exists() for name in _SIGNS_OF_A_PROJECT) else folder


def _modules_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.suffix == ".py" and path.is_file() and path.name not in ("__main__.py", "conftest.py"):
            yield path
        elif (path / "__init__.py").is_file():
            yield from _modules_in(path)


class AsvSuite:
    """What the files hold. A file that cannot be loaded is in `errors`, and the others still count."""

    def __init__(
        self,
        files: Iterable[Path],
        names: SteadyNames,
        wants: Callable[[str], bool],
        locate: Callable[[str], str] = str,
    ) -> None:
        """`locate` gives the path of the copy of a file that this process should import."""
        self._wants = wants
        self._names = names
        self.cases: dict[str, AsvCase] = {}
        self.errors: dict[Path, BaseException] = {}
        self.left_out: list[str] = []
        self.unused_settings: list[str] = []
        asv_marks.stand_in_if_missing()
        for file in files:
            try:
                self._add_module(_imported(file, locate), file)
            except (Exception, SystemExit) as error:
                self.errors[file] = error

    def _add_module(self, module: ModuleType, file: Path) -> None:
        place = module.__name__.split(".")[1:]
        for name, member in list(vars(module).items()):
            if name.startswith("_"):
                continue
            if inspect.isfunction(member):
                self._add(".".join([*place, name]), member, file, (module, None, name))
            elif inspect.isclass(member) and not inspect.isabstract(member):
                for method, function in inspect.getmembers(member, _is_function_or_method):
                    self._add(".".join([*place, member.__name__, method]), function, file, (module, member, method))

    def _add(self, name: str, function: Any, file: Path, where: tuple[ModuleType, type | None, str]) -> None:
        name = getattr(function, "benchmark_name", name)
        kind = name.rpartition(".")[2]
        if _OTHER_KINDS.fullmatch(kind) and self._wants(name):
            self.left_out.append(name)
        if not _TIMED.fullmatch(kind):
            return
        plain = AsvCase(file, *where, parameters=())
        sources = [] if plain.is_switched_off else plain.sources()
        given = [each for each in _UNUSED_SETTINGS if isinstance(first_attribute(sources, each), int | float | tuple)]
        for parameters in _combinations(first_attribute(sources, "params")):
            shown = f"({', '.join(map(repr, parameters))})" if parameters else ""
            case = self._names.of(name + shown)
            if self._wants(case) or self._wants(name):
                self.cases[case] = plain._replace(parameters=parameters)
                self.unused_settings += [each for each in given if each not in self.unused_settings]


def _is_function_or_method(member: object) -> bool:
    return inspect.isfunction(member) or inspect.ismethod(member)


def _combinations(params: Any) -> Iterable[tuple[Any, ...]]:
    """`params` has the values of one parameter, or a list of values for each of several."""
    lists = [] if params is None else list(params)
    if lists and not isinstance(lists[0], list | tuple):
        lists = [lists]
    return itertools.product(*lists)


def _imported(file: Path, locate: Callable[[str], str]) -> ModuleType:
    """Import it as a part of its package. A folder that is no package is made into one, as asv does."""
    top = file.parent
    while (top / "__init__.py").exists() and (top.parent / "__init__.py").exists():
        top = top.parent
    package = top.name.replace(".", "_")
    if (top / "__init__.py").exists():
        _put_on_the_path(top.parent, first=True)
    else:
        package = _as_a_package(top, package)
        _put_on_the_path(top, first=True)
    _put_on_the_path(Path.cwd(), first=False)
    parts = [part for part in file.relative_to(top).with_suffix("").parts if part != "__init__"]
    module = importlib.import_module(".".join([package, *parts]))
    if not os.path.samefile(locate(str(file)), module.__file__ or os.devnull):
        raise ImportError(f"{module.__name__} is the name of another module, {module.__file__}")
    return module


def _as_a_package(folder: Path, name: str) -> str:
    """A project's folder often has its package's name, which must stay free."""
    if (folder / name).exists() or (folder / "src" / name).exists() or (folder / f"{name}.py").exists():
        name = f"_{name}"
    while list(getattr(sys.modules.setdefault(name, _package(name, folder)), "__path__", ())) != [str(folder)]:
        name = f"_{name}"
    return name


def _package(name: str, folder: Path) -> ModuleType:
    package = ModuleType(name)
    package.__path__ = [str(folder)]
    return package


def _put_on_the_path(folder: Path, first: bool) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0 if first else len(sys.path), str(folder))
