"""Reads lines of commits from git."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from timingkit.analysis.history.line import Commit, Line
from timingkit.driving.revisions.repository import Revision, git, how_to_deepen, is_shallow
from timingkit.model.errors import InputError

# Each commit is its fields and then its files, all ended by a zero byte. A file's name is never empty.
_FORMAT = "%x00%H%x00%P%x00%ct%x00%D%x00%s"
_LOG = ("log", "-z", "--first-parent", "--no-show-signature", "--decorate=short", "--decorate-refs=refs/tags/")
_WITH_FILES = ("-m", "--name-only", "--no-renames", "--no-relative", "--ignore-submodules=none")
_FIELDS = 5
_FOLDER_OF_NO_CODE = re.compile(
    r"docs?|documentation|change(s|log)(\.d)?|news(fragments)?|\.(github|gitlab|circleci|ci)"
)
_FILE_OF_NO_CODE = re.compile(
    r".*\.(md|rst|adoc)|\.(gitignore|editorconfig|mailmap|(pre-commit-config|readthedocs|gitlab-ci)\.ya?ml)|"
    r"(readme|changes|changelog|history|news|notes|todo|authors|contributors|licen[cs]e|copying|notice)(\.txt)?",
    re.IGNORECASE,
)


class Range(NamedTuple):
    text: str
    old: Revision
    new: Revision

    @classmethod
    def parsed(cls, text: str, near: Path) -> Range:
        """An end that is left out is HEAD, as in git."""
        old, dots, new = text.partition("..")
        if not dots or new.startswith(".") or ".." in new:
            raise InputError(f"{text!r} is not a range of commits. Write OLD..NEW, as in v1.0..main or HEAD~50..HEAD.")
        last = Revision.near(near, new or "HEAD")
        return cls(text, Revision(last.root, old or "HEAD"), last)

    def refuse_if_unreadable(self) -> None:
        root = self.new.root
        listed = git(root, "rev-list", "--first-parent", "--parents", f"{self.old.commit}..{self.new.commit}")
        if not listed:
            swapped = f"{self.new.name}..{self.old.name}"
            advice = "Name two different commits." if self.old.commit == self.new.commit else f"Try {swapped}."
            raise InputError(f"{self.text} has no commits. The older one comes first. {advice}")
        _oldest, *parents = listed.splitlines()[-1].split()
        if not parents:
            advice = how_to_deepen(root) if is_shallow(root) else "Name two commits that share a history."
            raise InputError(f"The history of {self.new.name} does not reach back to {self.old.name}. {advice}")


def is_documentation(path: str, working: Path) -> bool:
    """A file inside a package may be data that the code reads, whatever its name."""
    file = PurePosixPath(path)
    if any((working / folder / "__init__.py").exists() for folder in file.parents[:-1]):
        return False
    return bool(_FOLDER_OF_NO_CODE.fullmatch(file.parts[0]) or _FILE_OF_NO_CODE.fullmatch(file.name))


class Log:
    """`is_code` says whether a change to a file, given by its path from `root`, may change the speed."""

    def __init__(self, root: Path, is_code: Callable[[str], bool]) -> None:
        self._root = root
        self._is_code = is_code
        self._branches: dict[str, Line | None] = {}

    def line(self, old: str, new: str, spacing: int | None = None) -> Line | None:
        """It starts at the first parent of the oldest commit that `old` lacks."""
        commits = self._read(f"{old}..{new}")
        if not (commits and commits[0].parents):
            return None
        commits = self._read("--max-count=1", commits[0].parents[0]) + commits
        return Line([each._replace(position=position) for position, each in enumerate(commits)], spacing)

    def branch_of(self, commit: Commit) -> Line | None:
        """Give the line that a merge of two parents brought in."""
        if commit.hash not in self._branches:
            is_a_merge = len(commit.parents) == 2
            self._branches[commit.hash] = self.line(commit.parents[0], commit.parents[1]) if is_a_merge else None
        return self._branches[commit.hash]

    def _read(self, *which: str) -> list[Commit]:
        """The oldest comes first."""
        words = git(self._root, *_LOG, *_WITH_FILES, f"--format={_FORMAT}", *which, "--").split("\0")
        commits = []
        begin = 1
        while begin + _FIELDS <= len(words):
            full_hash, parents, date, refs, subject = words[begin : begin + _FIELDS]
            end = words.index("", begin + _FIELDS)
            files = [each.removeprefix("\n") for each in words[begin + _FIELDS : end]]
            commit = Commit(
                position=0,
                hash=full_hash,
                subject=subject,
                date=int(date),
                tags=tuple(each.removeprefix("tag: ") for each in refs.split(", ") if each.startswith("tag: ")),
                parents=tuple(parents.split()),
                touches_code=any(map(self._is_code, files)),
            )
            commits.append(commit)
            begin = end + 1
        return commits[::-1]
