"""Makes a worker import its own version of the project, however that is installed, and checks that it did."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Literal

from timingkit.driving.revisions.trees import Trees, relative_to

Role = Literal["benchmark", "code"]
"""Both sides take a benchmark's file from the working tree, and each has its own version of the code."""


class VersionImporter:
    """An import hook. `has_own_python` is for a baseline with an environment of its own, where it may be installed."""

    def __init__(self, trees: Trees, is_baseline: bool, has_own_python: bool) -> None:
        self._trees = trees
        self._is_baseline = is_baseline
        self._has_own_python = has_own_python
        self._root = trees.old if is_baseline else trees.working
        self._version = trees.revision if is_baseline else "the working tree"
        self._unbuilt_module: str | None = None
        self._refused: set[str] = set()
        self._checked_paths: set[str] = set()
        self._relative = functools.cache(relative_to)
        self.changed_but_shared: list[str] = []
        """Files that count as benchmarks only by their folder's name, and so may really be code."""
        self.files: dict[str, Role] = {}
        """The project's files that have been imported since the caller last emptied this."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        spec = self._usual_spec(name, path)
        if self._is_baseline:
            spec = self._baseline_spec(name, path, spec)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader and self._path_in_tree(spec.origin):
            spec.loader = _ScratchBytecodeLoader(spec.loader, self._trees.bytecode)
        return spec

    def _usual_spec(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """Find what Python would import without this hook."""
        for finder in sys.meta_path:
            if finder is not self and hasattr(finder, "find_spec"):
                spec = finder.find_spec(name, path)
                if spec:
                    return spec
        return None

    def _baseline_spec(self, name: str, path: Sequence[str] | None, usual: ModuleSpec | None) -> ModuleSpec | None:
        trees = self._trees
        if path is not None:  # It is a submodule, and `path` has its package's folders.
            folders = self._paths_in_tree(path)
            if not folders:
                return usual
            return self._choose_version(name, folders, current=_find(name, trees.working, folders))

        locations = self._paths_in_tree(_locations(usual))
        if usual and not locations:  # It is no part of the project.
            return usual
        if self._has_own_python and name in trees.packages and (installed := self._installed_spec(name)):
            return installed
        folders = [os.path.dirname(each) or "." for each in locations]
        folders += trees.packages.get(name, ())
        if not usual:
            folders += self._paths_in_tree(sys.path)
        return self._choose_version(name, folders, current=usual or _find(name, trees.working, folders))

    def _choose_version(self, name: str, folders: Sequence[str], current: ModuleSpec | None) -> ModuleSpec | None:
        """Choose between the old tree's module, which is sought in `folders`, and the working tree's `current`."""
        trees = self._trees
        file = self._path_in_tree(current.origin) if current and current.origin else None
        if file and trees.is_benchmark(file):
            return current
        old = _find(name, trees.old, folders)
        if file and not (old and old.origin):
            # An install may give a folder another name, so the same file is tried too.
            counterpart = os.path.join(trees.old, file)
            if os.path.isfile(counterpart):
                old = spec_from_file_location(name, counterpart)
        if _is_compiled(current) and not _is_compiled(old):
            self._unbuilt_module = name
        elif old and old.origin:
            return old
        elif not file or trees.is_ignored(file):  # It is a namespace, or a generated file such as _version.py.
            return current or old
        elif old:
            return old
        self._refused.add(name)
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)

    def _installed_spec(self, name: str) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, [entry for entry in sys.path if not self._path_in_tree(entry)])
        return spec if spec and spec.origin else None

    def _path_in_tree(self, path: str) -> str | None:
        """Return the path relative to the tree that holds it, or None if neither does."""
        return self._relative(self._trees.old, path) or self._relative(self._trees.working, path)

    def _paths_in_tree(self, paths: Sequence[str]) -> list[str]:
        return [relative for path in paths if (relative := self._path_in_tree(path))]

    def locate(self, path: str) -> str:
        """Return this version's copy of a file of the working tree."""
        file = self._path_in_tree(path)
        return os.path.join(self._root, file) if file and not self._trees.is_benchmark(file) else path

    def role_of(self, path: str) -> Role | None:
        """Say what a file is to the project, or give None for another's."""
        if not os.path.isabs(path):  # It is such as <string>.
            return None
        if file := self._path_in_tree(path):
            return "benchmark" if self._trees.is_benchmark(file) else "code"
        package = path.partition(f"site-packages{os.sep}")[2].split(os.sep)[0].removesuffix(".py")
        return "code" if package in self._trees.packages else None

    def is_the_projects(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if module in self._refused or package in self._trees.packages:
            return True
        return self.role_of(_file_of(sys.modules.get(package)) or "") == "code"

    def fault(self) -> str | None:
        """Say why what has been imported so far is not this version, if it is not.

        A `Listener` replaces each placeholder in the text with the advice that its command can give.
        """
        if self._unbuilt_module:
            return f"{self._unbuilt_module} is compiled, and has not been built for {self._version}. {{build it}}"
        for name, module in list(sys.modules.items()):
            path = _file_of(module)
            if path is None or path in self._checked_paths:
                continue
            self._checked_paths.add(path)
            file = self._path_in_tree(path)
            fault = self._check_tree_file(path, file) if file else self._check_installed_file(name, Path(path))
            if fault:
                return fault
        return None

    def _check_tree_file(self, path: str, file: str) -> str | None:
        """Note what kind of file has been imported, and return its fault if it has one."""
        trees = self._trees
        if trees.is_benchmark(file) or trees.is_ignored(file):
            self.files[file] = "benchmark"
            if trees.may_be_changed_code(file):
                self.changed_but_shared.append(file)
        elif self._relative(self._root, path):
            self.files[file] = "code"
        elif os.path.exists(os.path.join(self._root, file)):
            return (
                f"The worker for {self._version} loaded {path}, which is the other version's. Import it by its "
                "name, and not by its path or when Python starts."
            )
        return None

    def _check_installed_file(self, name: str, path: Path) -> str | None:
        """Return the fault of a module from outside both trees, if it is a wrong copy of the project's code."""
        package = name.partition(".")[0]
        depth = name.count(".")
        if path.stem == "__init__":
            depth += 1
        if package not in self._trees.packages or depth >= len(path.parents):
            return None
        install_folder = path.parents[depth]
        source_folders = [Path(self._root, folder) for folder in self._trees.packages[package]]
        source_folder = next((each for each in source_folders if _is_copy(each, install_folder, package)), None)
        if source_folder is None:
            return None
        source = source_folder / path.relative_to(install_folder)
        self.files[os.path.relpath(source, self._root)] = "code"
        if self._is_baseline and not self._has_own_python:
            return (
                f"Both workers would import the copy of {package} that is installed in {install_folder}. Install the "
                "project with pip install -e. {or else}"
            )
        if path.suffix == ".py" and source.exists() and _lines_of(source) != _lines_of(path):
            return f"The worker for {self._version} imported {path}, which differs from that version. Install it again."
        return None


def _file_of(module: object) -> str | None:
    if not issubclass(type(module), ModuleType):
        return None
    path = object.__getattribute__(module, "__dict__").get("__file__")  # getattr would wake a lazy module.
    return path if isinstance(path, str) else None


def _lines_of(file: Path) -> list[bytes]:
    return file.read_bytes().splitlines()


def _is_copy(source_folder: Path, install_folder: Path, package: str) -> bool:
    """Take an installed package for the project's if it has most of its files. Another may merely share its name."""
    sources = [*source_folder.glob(f"{package}.py"), *source_folder.glob(f"{package}/*.py")]
    installed = [each for each in sources if (install_folder / each.relative_to(source_folder)).exists()]
    return len(installed) > len(sources) / 2


def _find(name: str, root: str, folders: Sequence[str]) -> ModuleSpec | None:
    return PathFinder.find_spec(name, [os.path.normpath(os.path.join(root, folder)) for folder in folders])


def _locations(spec: ModuleSpec | None) -> list[str]:
    """List a package's folders, or a module's file."""
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return list(spec.submodule_search_locations)
    return [spec.origin] if spec.origin else []


def _is_compiled(spec: ModuleSpec | None) -> bool:
    return bool(spec and spec.origin and spec.origin.endswith(tuple(EXTENSION_SUFFIXES)))


class _ScratchBytecodeLoader(SourceFileLoader):
    """Keeps bytecode out of the checkout, and has both versions load alike."""

    def __init__(self, usual: SourceFileLoader, folder: str) -> None:
        super().__init__(usual.name, usual.path)
        self._folder = folder

    def get_code(self, fullname: str) -> CodeType | None:
        usual_prefix = sys.pycache_prefix
        usual_dont_write = sys.dont_write_bytecode
        sys.pycache_prefix = self._folder
        sys.dont_write_bytecode = False
        try:
            return super().get_code(fullname)
        finally:
            sys.pycache_prefix = usual_prefix
            sys.dont_write_bytecode = usual_dont_write
