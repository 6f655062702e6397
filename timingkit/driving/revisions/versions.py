"""A version of the project, as a worker is told of it."""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from timingkit.driving.revisions.ignored import link_ignored
from timingkit.driving.revisions.repository import Revision
from timingkit.driving.revisions.trees import Trees, packages_of
from timingkit.model.errors import InputError

WORKING_TREE = "the working tree"
_VERSION_CHECK = "import sys; sys.exit(sys.version_info < (3, 11))"


class Version(NamedTuple):
    """A baseline's code is in the old one of its `trees`. `python` is its interpreter, if it has one of its own."""

    trees: Trees
    is_baseline: bool = True
    python: str | None = None

    @classmethod
    def of(cls, revision: Revision, old: Path, benchmarks: Sequence[Path], python: str | None = None) -> Version:
        """`old` holds the revision's files, and is given those that git ignores."""
        root = revision.root
        old_files = (str(each.relative_to(old)) for each in old.rglob("*.py"))
        trees = Trees(
            working=str(root),
            old=str(old),
            bytecode=str(old.parent / "bytecode"),
            revision=revision.name,
            benchmarks=[],
            ignored=revision.ignored(),
            packages=packages_of([(root, revision.files("*.py")), (old, old_files)]),
        )
        link_ignored(trees.ignored, root, old)
        return cls(trees, python=python).with_benchmarks(benchmarks)

    def with_benchmarks(self, files: Sequence[Path]) -> Version:
        paths = [os.path.relpath(each.resolve(), self.trees.working) for each in files]
        return self._replace(trees=self.trees._replace(benchmarks=paths))

    @property
    def name(self) -> str:
        return self.trees.revision if self.is_baseline else WORKING_TREE

    @property
    def working_tree(self) -> Version:
        return Version(self.trees, is_baseline=False)


def checked_python(given: str | None) -> str | None:
    """Return the absolute path of an interpreter, given it or its environment's folder."""
    if not given:
        return None
    python = shutil.which(os.path.join(given, "bin", "python") if os.path.isdir(given) else given)
    if not python or subprocess.run([python, "-c", _VERSION_CHECK], capture_output=True, check=False).returncode:
        raise InputError(f"{given} is not Python 3.11 or later. Name an interpreter, or an environment's folder.")
    return os.path.abspath(python)
