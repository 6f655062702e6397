"""A hash of all that a benchmark is made of, so that a store can tell when it has been edited."""

from __future__ import annotations

import ast
import collections
import functools
import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

_DIGITS = 16
_NAME_OF_A_BENCHMARK = re.compile(r"time_|test")
_WORD = re.compile(r"\w+")
_PARAMETERS = re.compile(r"[\[(].*", re.DOTALL)
_LOADED_UNNAMED = ("conftest.py", "__init__.py")


class Fingerprints:
    """`shared` has the files that every commit takes from the working tree. `settings` bear on every benchmark.

    A benchmark is made of its own file, less the other benchmarks in that, and of the shared files that it names.
    """

    def __init__(self, shared: Iterable[Path], settings: Sequence[str]) -> None:
        self._shared = {file for file in shared if file.is_file()}
        self._settings = settings
        self._by_name: dict[str, set[Path]] = collections.defaultdict(set)
        for file in self._shared:
            is_a_module = file.suffix == ".py" and file.name != "__init__.py"
            # Data is often found through its folder.
            for name in [file.stem] if is_a_module else [file.stem, file.parent.name]:
                self._by_name[_first_word(name)].add(file)
        self._source = functools.cache(_source)
        self._words = functools.cache(_quoted_and_imported)
        self._of_a_function = functools.cache(self._hashed)

    def of(self, test: str, file: Path, also: Sequence[Path] = ()) -> str:
        function = re.split(r"::|\.", _PARAMETERS.sub("", test))[-1]
        return self._of_a_function(function, file, tuple(also))

    def _hashed(self, function: str, file: Path, also: tuple[Path, ...]) -> str:
        own = _without_other_benchmarks(self._source(file), function) if file in self._shared else b""
        waiting = [*also, *(folder / name for folder in file.parents for name in _LOADED_UNNAMED), *self._named_in(own)]
        parts = {file: own}
        while waiting:
            each = waiting.pop()
            if each in self._shared and each not in parts:
                parts[each] = self._source(each)
                waiting += self._named_in(parts[each]) if each.suffix == ".py" else []
        # The paths are left out, since the project lies elsewhere on each machine.
        hashes = sorted(hashlib.sha256(each).hexdigest() for each in parts.values())
        return hashlib.sha256(repr([hashes, self._settings]).encode()).hexdigest()[:_DIGITS]

    def _named_in(self, source: bytes) -> list[Path]:
        return [file for word in self._words(source) for file in self._by_name.get(word, ())]


def _first_word(name: str) -> str:
    return next(iter(_WORD.findall(name)), name)


def _source(file: Path) -> bytes:
    """Data is given by its hash, since it may be large."""
    if file.suffix == ".py":
        return b"\n".join(line for line in file.read_bytes().splitlines() if line.strip())
    with open(file, "rb") as data:
        return hashlib.file_digest(data, "sha256").digest()


def _nodes(source: bytes) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []


def _quoted_and_imported(source: bytes) -> set[str]:
    texts = []
    for node in _nodes(source):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.append(node.value)
        elif isinstance(node, ast.alias):
            texts.append(node.name)
        elif isinstance(node, ast.ImportFrom):
            texts.append(node.module or "")
    return set(_WORD.findall(" ".join(texts)))


def _without_other_benchmarks(source: bytes, function: str) -> bytes:
    """A function stays if anything names it, or if it may be a fixture."""
    functions = [each for each in _nodes(source) if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef)]
    definitions = collections.Counter(each.name for each in functions)
    if function not in definitions:
        return source
    uses = collections.Counter(_WORD.findall(source.decode(errors="replace")))
    dropped: set[int] = set()
    for each in functions:
        is_another = each.name != function and _NAME_OF_A_BENCHMARK.match(each.name)
        is_a_fixture = any("fixture" in ast.unparse(decorator) for decorator in each.decorator_list)
        if is_another and not is_a_fixture and uses[each.name] == definitions[each.name]:
            first = min(node.lineno for node in [each, *each.decorator_list])
            dropped.update(range(first, (each.end_lineno or first) + 1))
    return b"\n".join(line for number, line in enumerate(source.split(b"\n"), 1) if number not in dropped)
