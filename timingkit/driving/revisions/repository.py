"""Reads a git repository, and writes nothing to it."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path

from timingkit.model.errors import InputError

_SUBMODULE_MODE = "160000"
# Nothing may run hooks or keep files in .git, and a sparse checkout must not thin out the copy.
_SETTINGS = ("core.hooksPath=/dev/null", "core.fsmonitor=false", "core.splitIndex=false", "core.sparseCheckout=false")
# Inside a git hook, these variables would point the commands at the hook's repository and index.
_SET_BY_HOOKS = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")


def environment_for_git() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in _SET_BY_HOOKS}


def git(folder: Path, *arguments: str, **variables: str) -> str:
    command = ["git"]
    for setting in _SETTINGS:
        command += ["-c", setting]
    command += arguments
    variables = environment_for_git() | variables
    try:
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=False)
    except FileNotFoundError:
        raise InputError("Comparing with a revision needs git, which is not on the PATH. Install it.") from None
    if done.returncode:
        raise InputError(f"git failed in {folder}: {os.fsdecode(done.stderr).strip()}")
    return os.fsdecode(done.stdout)


class Revision:
    """A commit of the repository that holds `folder`. `root` is the top of its working tree."""

    def __init__(self, folder: Path, name: str) -> None:
        if ".." in name:
            raise InputError(
                f"{name} is a range of commits, and this needs one revision. To find the commits that changed the "
                f"speed, run: timingkit history {name} TARGET"
            )
        self.name = name
        self.root = Path(git(folder, "rev-parse", "--show-toplevel").rstrip("\n")).resolve()
        try:
            self.commit = git(self.root, "rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}").strip()
        except InputError:
            raise InputError(f"{self.root} has no revision {name!r}. {_how_to_find(self.root, name)}") from None

    @classmethod
    def near(cls, file: Path, name: str) -> Revision:
        """A benchmark may be kept outside the project, and then the current folder says which that is."""
        try:
            return cls(file.parent, name)
        except InputError:
            return cls(Path.cwd(), name)

    def export(self, target: Path) -> None:
        _export(self.root, self.commit, target, index=target.with_suffix(".index"))

    def ignored(self) -> list[str]:
        """List the files and whole folders of the working tree that git ignores."""
        return self._listed("--others", "--ignored", "--directory")

    def files(self, *patterns: str) -> list[str]:
        """List the working tree's files, tracked or not, but for those that git ignores."""
        return self._listed("--cached", "--others", *patterns)

    def _listed(self, *options: str) -> list[str]:
        paths = git(self.root, "ls-files", "-z", "--exclude-standard", *options).split("\0")
        return [path.rstrip("/") for path in paths if path]


def is_shallow(root: Path) -> bool:
    return git(root, "rev-parse", "--is-shallow-repository").strip() == "true"


def how_to_deepen(root: Path) -> str:
    """A shallow clone usually has one branch and no tags, so --unshallow alone may not bring what is missing."""
    remote = next(iter(git(root, "remote").split()), "origin")
    return (
        "This is a shallow clone. In GitHub Actions, set fetch-depth: 0. Elsewhere, run: "
        f'git fetch --unshallow --tags {remote} "+refs/heads/*:refs/remotes/{remote}/*"'
    )


def _how_to_find(root: Path, name: str) -> str:
    for remote in git(root, "remote").split():
        if git(root, "for-each-ref", f"refs/remotes/{remote}/{name}"):
            return f"Write {remote}/{name}."
    return how_to_deepen(root) if is_shallow(root) else "Check the name, or fetch it first."


def _export(root: Path, commit: str, target: Path, index: Path) -> None:
    """Copy a commit out through a temporary index, since git archive would omit what is marked export-ignore."""
    target.mkdir(exist_ok=True)
    git(root, "read-tree", commit, GIT_INDEX_FILE=str(index))
    git(root, "checkout-index", "--all", f"--prefix={target}/", GIT_INDEX_FILE=str(index))
    index.unlink()
    for entry in git(root, "ls-tree", "-rz", commit).split("\0"):
        fields, _, path = entry.partition("\t")
        if fields.startswith(f"{_SUBMODULE_MODE} ") and (root / path / ".git").exists():
            _mode, _type, submodule_commit = fields.split()
            _export(root / path, submodule_commit, target / path, index)
