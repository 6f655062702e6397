"""Copies commits out of git, and builds them."""

from __future__ import annotations

import contextlib
import math
import os
import re
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

from timingkit.analysis.history.line import Commit
from timingkit.driving.revisions.launcher import Launcher
from timingkit.driving.revisions.repository import Revision, environment_for_git
from timingkit.driving.revisions.versions import Version
from timingkit.driving.revisions.worker_process import OutOfTime
from timingkit.model.errors import InputError
from timingkit.recording.clocks import now

_MOST_KEPT = 40  # A copy of a large project takes room. One that was built is too dear to throw away.
_LINES_OF_A_FAILED_BUILD = 30
_INSTALLS = re.compile(r"\bpip[\d.]* install\b|\buv sync\b|\bsetup\.py (install|develop)\b|\bmaturin develop\b")
_INSTALLS_ELSEWHERE = re.compile(r"\s(-t|--target|--prefix|--root)\b")


class BuildFailed(Exception):
    def __init__(self, commit: Commit, status: int, output: str) -> None:
        super().__init__(f"its build ended with status {status}")
        self.commit = commit
        self.output = output


def check_build(command: str | None) -> None:
    if command and _INSTALLS.search(command) and not _INSTALLS_ELSEWHERE.search(command):
        raise InputError(
            "That --build would replace your own install with a copy that is then deleted. Build in place, as with "
            '"python setup.py build_ext --inplace" or "pip install --no-deps --upgrade --target src .", where src '
            "is the folder that holds your package."
        )


class Checkouts:
    """`benchmarks` are the files that every version takes from the working tree. `build` is a shell command."""

    def __init__(
        self, launcher: Launcher, root: Path, benchmarks: Sequence[Path], build: str | None, deadline: float
    ) -> None:
        self._launcher = launcher
        self.root = root
        self._benchmarks = benchmarks
        self._build = build
        self._deadline = deadline
        self._versions: dict[str, Version] = {}
        """The one that was used last comes last."""
        self._failures: dict[str, BuildFailed] = {}

    def version_of(self, commit: Commit) -> Version:
        if commit.hash in self._failures:
            raise self._failures[commit.hash]
        version = self._versions.pop(commit.hash) if commit.hash in self._versions else self._made(commit)
        self._versions[commit.hash] = version
        if len(self._versions) > _MOST_KEPT and not self._build:
            stalest = next(iter(self._versions))
            del self._versions[stalest]
            self._launcher.discard(stalest)
        return version

    def _made(self, commit: Commit) -> Version:
        revision = Revision(self.root, commit.hash)
        revision.name = commit.short
        folder = self._launcher.export(revision)
        if self._build:  # It comes first, since it could write through the links to the working tree's ignored files.
            self._run(self._build, commit, folder)
        return Version.of(revision, folder, self._benchmarks)

    def _run(self, command: str, commit: Commit, folder: Path) -> None:
        log = self._launcher.folder / "build.log"
        variables = environment_for_git() | {"TIMINGKIT_COMMIT": commit.hash, "TMPDIR": str(self._launcher.folder)}
        with open(log, "wb") as output:
            process = subprocess.Popen(
                command,
                shell=True,
                cwd=folder,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._launcher.has_started(process.pid)
        try:
            status = process.wait(self._deadline - now() if math.isfinite(self._deadline) else None)
        except subprocess.TimeoutExpired:
            raise OutOfTime from None
        finally:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            self._launcher.has_ended(process.pid)
        if status:
            lines = log.read_text(errors="replace").splitlines()[-_LINES_OF_A_FAILED_BUILD:]
            self._failures[commit.hash] = BuildFailed(commit, status, "\n".join(lines))
            raise self._failures[commit.hash]
