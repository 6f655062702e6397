"""Makes a worker import its own version of the project, however that is installed, and checks that it did."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType

from timingkit.driving.revisions.trees import Trees, relative_to


class OwnVersion:
    """An import hook. `has_own_python` is for a baseline with an environment of its own, where it may be installed."""

    def __init__(self, trees: Trees, is_baseline: bool, has_own_python: bool) -> None:
        self._trees = trees
        self._is_baseline = is_baseline
        self._has_own_python = has_own_python
        self._root = trees.old if is_baseline else trees.working
        self._version = trees.revision if is_baseline else "the working tree"
        self._unbuilt: str | None = None
        self._checked: set[str] = set()
        self._relative = functools.cache(relative_to)
        self.changed_but_shared: list[str] = []
        """Files that count as benchmarks only by their folder's name, and so may really be code."""
        self.used_code = False
        """Whether any of the project's code has been seen, other than benchmarks."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        others = (each for each in sys.meta_path if each is not self and hasattr(each, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
        if self._is_baseline:
            spec = self._of_baseline(name, path, spec)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader and self._in_a_tree(spec.origin):
            spec.loader = _CachedApart(spec.loader, self._trees.bytecode)
        return spec

    def _of_baseline(self, name: str, path: Sequence[str] | None, usual: ModuleSpec | None) -> ModuleSpec | None:
        trees = self._trees
        if path is not None:
            if not (folders := [*filter(None, map(self._in_a_tree, path))]):
                return usual
            current = _find(name, trees.working, folders)
        else:
            places = [*filter(None, map(self._in_a_tree, _places(usual)))]
            if usual and not places:
                return usual
            if self._has_own_python and name in trees.packages and (installed := self._installed(name)):
                return installed
            on_path = [] if usual else [*filter(None, map(self._in_a_tree, sys.path))]
            folders = [*(os.path.dirname(each) or "." for each in places), *trees.packages.get(name, ()), *on_path]
            current = usual or _find(name, trees.working, folders)
        file = self._in_a_tree(current.origin) if current and current.origin else None
        if file and trees.is_benchmark(file):
            return current
        old = _find(name, trees.old, folders)
        if file and not (old and old.origin) and os.path.isfile(counterpart := os.path.join(trees.old, file)):
            old = spec_from_file_location(name, counterpart)  # an install may give a folder another name
        if _is_compiled(current) and not _is_compiled(old):
            self._unbuilt = name
        elif old and old.origin:
            return old
        elif not file or trees.is_ignored(file):  # a namespace, or a generated file such as _version.py
            return current or old
        elif old:
            return old
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)

    def _installed(self, name: str) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, [entry for entry in sys.path if not self._in_a_tree(entry)])
        return spec if spec and spec.origin else None

    def _in_a_tree(self, path: str) -> str | None:
        return self._relative(self._trees.old, path) or self._relative(self._trees.working, path)

    def locate(self, path: str) -> str:
        """This version's copy of a file of the working tree."""
        file = self._in_a_tree(path)
        return os.path.join(self._root, file) if file and not self._trees.is_benchmark(file) else path

    def fault(self) -> str | None:
        """Why what has been imported so far is not this version."""
        if self._unbuilt:
            return (
                f"{self._unbuilt} is compiled, and has not been built for {self._version}. Install {self._version} in "
                "another environment, and name its Python with {python}."
            )
        return next(self._faults(), None)

    def _faults(self) -> Iterator[str]:
        trees = self._trees
        for name, module in list(sys.modules.items()):
            # Not getattr, which would wake a lazy module.
            path = (
                object.__getattribute__(module, "__dict__").get("__file__")
                if issubclass(type(module), ModuleType)
                else None
            )
            if not isinstance(path, str) or path in self._checked:
                continue
            self._checked.add(path)
            if not (file := self._in_a_tree(path)):
                yield from self._of_installed(name, Path(path))
            elif trees.is_benchmark(file) or trees.is_ignored(file):
                self.changed_but_shared += [file] if trees.may_be_changed_code(file) else []
            elif self._relative(self._root, path):
                self.used_code = True
            elif os.path.exists(os.path.join(self._root, file)):
                yield (
                    f"The worker for {self._version} loaded {path}, which is the other version's. Import it by its "
                    "name, and not by its path or when Python starts."
                )

    def _of_installed(self, name: str, path: Path) -> Iterator[str]:
        top = name.partition(".")[0]
        depth = name.count(".") + (path.stem == "__init__")
        if top not in self._trees.packages or depth >= len(path.parents):
            return
        base = path.parents[depth]
        homes = [Path(self._root, folder) for folder in self._trees.packages[top]]
        if not (home := next((each for each in homes if _is_copy(each, base, top)), None)):
            return
        self.used_code = True
        own = home / path.relative_to(base)
        if self._is_baseline and not self._has_own_python:
            yield (
                f"Both workers would import the copy of {top} that is installed in {base}. Install the project with "
                f"pip install -e, or install {self._version} in another environment and name that with {{python}}."
            )
        elif path.suffix == ".py" and own.exists() and own.read_bytes().splitlines() != path.read_bytes().splitlines():
            yield f"The worker for {self._version} imported {path}, which differs from that version. Install it again."


def _is_copy(home: Path, base: Path, top: str) -> bool:
    """Whether an installed package is the project's, and not another that shares a name with one of its folders."""
    files = [each.relative_to(home) for each in (*home.glob(f"{top}.py"), *home.glob(f"{top}/*.py"))]
    return 2 * sum((base / each).exists() for each in files) > len(files)


def _find(name: str, root: str, folders: Sequence[str]) -> ModuleSpec | None:
    return PathFinder.find_spec(name, [os.path.normpath(os.path.join(root, folder)) for folder in folders])


def _places(spec: ModuleSpec | None) -> list[str]:
    """A package's folders, or a module's file."""
    return list(spec.submodule_search_locations or filter(None, [spec.origin])) if spec else []


def _is_compiled(spec: ModuleSpec | None) -> bool:
    return bool(spec and spec.origin and spec.origin.endswith(tuple(EXTENSION_SUFFIXES)))


class _CachedApart(SourceFileLoader):
    """Keeps bytecode out of the checkout, and has both versions load alike."""

    def __init__(self, usual: SourceFileLoader, folder: str) -> None:
        super().__init__(usual.name, usual.path)
        self._folder = folder

    def get_code(self, fullname: str) -> CodeType | None:
        before = sys.pycache_prefix, sys.dont_write_bytecode
        sys.pycache_prefix = self._folder
        sys.dont_write_bytecode = False
        try:
            return super().get_code(fullname)
        finally:
            sys.pycache_prefix, sys.dont_write_bytecode = before
