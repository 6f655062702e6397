"""The names of functions, and which of them are to be timed."""

from __future__ import annotations

import fnmatch
import inspect
import os
import re
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from timingkit.model.errors import InputError

_MAIN_MODULES = ("__main__", "__mp_main__")
_NOT_WRITTEN_AS_A_FUNCTION = re.compile(r"__create_fn__(\..*)?|(.*\.)?(<(?!lambda>)[^>]*>|__annotate__)")
# Recording calls these itself, so each event that was saved would make more.
_USED_BY_THE_RECORDER = frozenset(
    "abc codecs collections contextlib encodings enum functools genericpath importlib logging ntpath os posixpath "  # noqa: SIM905
    "random threading timingkit typing weakref".split()
)


def names_of(code: CodeType, module_globals: dict[str, Any]) -> tuple[str, ...]:
    """Give "module.Class.function", and in the main program also the name in __main__. Other code has none."""
    module = module_globals.get("__name__")
    is_a_function = code.co_flags & inspect.CO_OPTIMIZED and not _NOT_WRITTEN_AS_A_FUNCTION.fullmatch(code.co_qualname)
    if not (is_a_function and isinstance(module, str)) or module.startswith("namedtuple_"):
        return ()
    if _package_of(module) in _USED_BY_THE_RECORDER:
        return ()
    function = _without_locals(code.co_qualname)
    if module not in _MAIN_MODULES:
        return (f"{module}.{function}",)
    return f"{_name_of_the_program(module_globals)}.{function}", f"__main__.{function}"


def _name_of_the_program(module_globals: dict[str, Any]) -> str:
    script = os.path.splitext(os.path.basename(str(module_globals.get("__file__", ""))))[0]
    name = getattr(module_globals.get("__spec__"), "name", None) or script
    return name if name and not name.startswith("<") else "__main__"


def _without_locals(qualified_name: str) -> str:
    return qualified_name.replace(".<locals>", "")


def _package_of(name: str) -> str:
    return name.partition(".")[0]


def is_of_the_standard_library(name: str, code: CodeType) -> bool:
    """A program's own module may have the name of one that is seldom used, such as `code` or `test`."""
    is_built_in = code.co_filename.startswith(("<frozen", os.path.dirname(os.__file__)))
    return is_built_in and _package_of(name) in sys.stdlib_module_names


class Scope(NamedTuple):
    """`pattern` is a glob. A wildcard does not reach into the standard library, unless the package is spelled out."""

    pattern: str

    @classmethod
    def checked(cls, pattern: str) -> Scope:
        if not pattern or "\n" in pattern:
            raise InputError(f"{pattern!r} is not a pattern. Write one such as 'shop.*'.")
        if _package_of(pattern) in _USED_BY_THE_RECORDER:
            raise InputError(f"{_package_of(pattern)} cannot be timed, since the recorder calls it. Time its callers.")
        return cls(pattern)

    @classmethod
    def of(cls, target: ModuleType | type) -> Scope:
        """A package includes its modules, and a class the classes within it."""
        if isinstance(target, ModuleType):
            name = target.__name__
            origin = getattr(target.__spec__, "origin", None) or ""
            if origin == "built-in" or (origin.endswith(tuple(EXTENSION_SUFFIXES)) and not hasattr(target, "__path__")):
                raise InputError(f"{name} is compiled, and only Python code can be followed. Wrap calls in tk.timed.")
        else:
            name = f"{target.__module__}.{_without_locals(target.__qualname__)}"
        return cls.checked(re.sub(r"[*?\[]", r"[\g<0>]", name.replace("__mp_main__", "__main__")) + ".*")

    def holds(self, names: tuple[str, ...], is_standard: bool) -> bool:
        if is_standard and _package_of(self.pattern) != _package_of(names[0]):
            return False
        return any(fnmatch.fnmatchcase(name, self.pattern) for name in names)
