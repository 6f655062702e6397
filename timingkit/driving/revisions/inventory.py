"""What a worker found when it loaded the benchmarks' files, and why a test is not among that."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

from timingkit.driving.revisions.failures import Failure
from timingkit.driving.revisions.trees import Trees, relative_to

NO_SUCH_BENCHMARK = Failure("lack", "it has no such benchmark")
_PARAMETERS = re.compile(r"[\[(].*", re.DOTALL)


class Inventory(NamedTuple):
    tests: dict[str, str]
    """This maps each test's name to its file."""
    chosen: list[str]
    """These are the tests that are benchmarks, and that no option has deselected."""
    failures: dict[str, Failure]
    """This has each file or folder that could not be loaded."""
    left_out: list[str]
    """These are benchmarks of kinds that are not measured."""
    unused_settings: list[str]

    @classmethod
    def received(cls, fields: list[Any]) -> Inventory:
        inventory = cls(*fields)
        return inventory._replace(failures={path: Failure(*each) for path, each in inventory.failures.items()})

    def failure_of(self, file: str) -> Failure | None:
        return next((each for path, each in self.failures.items() if Path(file).is_relative_to(path)), None)

    def why_it_lacks(self, name: str, later: Inventory, trees: Trees) -> Failure:
        """Explain a test that only the later version has. It is new, unless it may be here under another name."""
        file = later.tests[name]
        function = _PARAMETERS.sub("", name)
        if failure := self.failure_of(file):
            if failure.kind == "lack" and _was_defined(function, file, trees):
                return failure._replace(kind="error", text=f"{failure.text}, outside any benchmark")
            return failure
        for other in self.tests:
            if other not in later.tests and _PARAMETERS.sub("", other) == function:
                return Failure("error", f"it has {other} instead, and cases are paired by their names")
        return NO_SUCH_BENCHMARK


def _was_defined(function: str, file: str, trees: Trees) -> bool:
    """Say whether the revision's own copy of the file has the benchmark, which then is not new."""
    old = Path(trees.old, relative_to(trees.working, file) or "")
    name = re.split(r"::|\.", function)[-1]
    return old.is_file() and bool(re.search(rf"\bdef {re.escape(name)}\(", old.read_text(errors="replace")))
