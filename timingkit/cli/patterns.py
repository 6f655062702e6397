"""--time: has every Python process of a program time the functions that match, and says which patterns did not."""

from __future__ import annotations

import difflib
import os
from collections.abc import Sequence
from pathlib import Path

from timingkit.api import tracing
from timingkit.model.errors import InputError
from timingkit.model.formatting import listing
from timingkit.recording.tracing.scopes import Scope

_PACKAGE_FILE = str(Path(tracing.__file__).parents[1] / "__init__.py")
# Python runs this as it starts. It takes timingkit from here, since a child's environment may have none.
_SITE_CUSTOMIZE = """\
import importlib.util, os, sys

sys.path[:] = [each for each in sys.path if each != {folder!r}]
if sys.version_info >= (3, 11) and "timingkit" not in sys.modules:
    spec = importlib.util.spec_from_file_location("timingkit", {package!r})
    spec.loader.exec_module(sys.modules.setdefault("timingkit", importlib.util.module_from_spec(spec)))
if sys.version_info >= (3, 11):
    importlib.import_module("timingkit.api.tracing").time_this_program({patterns!r}, {folder!r})

# The environment may have a module of this name too.
ours = sys.modules.pop("sitecustomize")
try:
    if importlib.util.find_spec("sitecustomize"):
        import sitecustomize
finally:
    sys.modules.setdefault("sitecustomize", ours)
"""
_MOST_SUGGESTIONS = 3


class Patterns:
    """`folder` is an empty one, for this run alone."""

    def __init__(self, patterns: Sequence[str], folder: str) -> None:
        self._patterns = [Scope.checked(each).pattern for each in dict.fromkeys(patterns)]
        self._folder = Path(folder)

    def environment(self) -> dict[str, str]:
        if not self._patterns:
            return {}
        text = _SITE_CUSTOMIZE.format(folder=str(self._folder), package=_PACKAGE_FILE, patterns=self._patterns)
        (self._folder / "sitecustomize.py").write_text(text, encoding="utf-8")
        return {"PYTHONPATH": os.pathsep.join(filter(None, [str(self._folder), os.environ.get("PYTHONPATH")]))}

    @property
    def unmatched(self) -> list[str]:
        marks = (self._folder / f"{tracing.MATCHED_PREFIX}{number}" for number in range(len(self._patterns)))
        return [pattern for pattern, mark in zip(self._patterns, marks, strict=True) if not mark.exists()]

    @property
    def have_all_failed(self) -> bool:
        return bool(self._patterns) and self.unmatched == self._patterns

    def refuse_the_unmatched(self, has_failed: bool) -> None:
        if not self.unmatched:
            return
        lists = self._folder.glob(f"{tracing.CALLED_PREFIX}*")
        called = list(dict.fromkeys(name for each in lists for name in each.read_text("utf-8").splitlines()))
        sentences = ["The program failed, perhaps before it got that far."] if has_failed else []
        raise InputError(" ".join([*(_why_unmatched(each, called) for each in self.unmatched), *sentences]))


def _why_unmatched(pattern: str, called: list[str]) -> str:
    problem = f"No function that the program called matches --time {pattern!r}."
    if not called:
        return f"{problem} Check that it is a Python program, that it ended normally, and that it has no -I or -E flag."
    parts = [name.split(".") for name in called]
    globs = list(dict.fromkeys(".".join([*each[:length], "*"]) for each in parts for length in range(1, len(each))))
    with_this_end = [name for name in [*globs, *called] if name.endswith((f".{pattern}", f".{pattern}.*"))]
    near = with_this_end or difflib.get_close_matches(pattern, [*globs, *called], _MOST_SUGGESTIONS)
    if near:
        return f"{problem} Did you mean {' or '.join(map(repr, near[:_MOST_SUGGESTIONS]))}?"
    # A program's own code is the last to be called for the first time, after all that it imports.
    packages = list(dict.fromkeys(f"{each[0]}.*" for each in reversed(parts) if not each[0].startswith("_")))
    return f"{problem} It called {listing(list(map(repr, packages)), 8) or 'nothing else'}."
