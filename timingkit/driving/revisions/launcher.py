"""Keeps a scratch folder with old versions in it, and launches workers. Neither outlasts the run, however it ends."""

from __future__ import annotations

import contextlib
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from timingkit.driving.revisions.repository import Revision
from timingkit.driving.revisions.trees import relative_to
from timingkit.driving.revisions.versions import Version
from timingkit.driving.revisions.worker_process import WorkerProcess
from timingkit.model.errors import InputError

_DEFAULT_TIMEOUT = 60.0  # A worker that is silent for this many seconds has hung.


class Launcher(contextlib.ExitStack):
    """`folder` exists while it is entered."""

    def __init__(self, timeout: float | None) -> None:
        super().__init__()
        if os.name != "posix":
            raise InputError("Comparing with a revision needs Linux or macOS.")
        self._timeout = timeout or _DEFAULT_TIMEOUT
        self._random = random.Random()

    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="timingkit-")).resolve()
        command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("cleanup.py")), str(self.folder)]
        self._cleanup = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
        self.callback(self._cleanup.communicate)
        return self

    def export(self, revision: Revision) -> Path:
        """Give a folder with the revision's files."""
        old = self.folder / revision.commit
        if not old.exists():
            revision.export(old)
        return old

    def discard(self, commit: str) -> None:
        shutil.rmtree(self.folder / commit, ignore_errors=True)

    @contextlib.contextmanager
    def workers(
        self, job: dict[str, Any], versions: Sequence[Version], deadline: float
    ) -> Iterator[list[WorkerProcess]]:
        """Yield a worker for each version. They start in random order, and share a core."""
        cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [None]
        job = job | {"core": self._random.choice(cores), "seed": self._random.randrange(1, 2**32)}
        workers: dict[int, WorkerProcess] = {}
        try:
            for side in self._random.sample(range(len(versions)), len(versions)):
                workers[side] = self._start_worker(job, versions[side], deadline)
            yield [workers[side] for side in sorted(workers)]
        except BaseException:
            for worker in workers.values():
                worker.interrupt()
            raise
        finally:
            for worker in workers.values():
                worker.ask_to_exit()
            for worker in workers.values():
                worker.close()
                self.has_ended(worker.process_group)

    def _start_worker(self, job: dict[str, Any], version: Version, deadline: float) -> WorkerProcess:
        trees = version.trees
        worker = WorkerProcess(
            job,
            version=version.name,
            python=version.python,
            scratch=self.folder,
            timeout=self._timeout,
            deadline=deadline,
        )
        self.has_started(worker.process_group)
        own = {
            "trees": trees._asdict(),
            "path": [os.path.abspath(entry) for entry in sys.path if relative_to(trees.working, entry)],
            "is_baseline": version.is_baseline,
            "has_own_python": bool(version.python),
            "kept": f"{trees.old}.kept" if version.is_baseline else str(self.folder / "working.kept"),
        }
        worker.send(job | own)
        return worker

    def has_started(self, process_group: int) -> None:
        """The group is killed when the run ends, unless it has ended by then."""
        self._tell_cleanup(process_group)

    def has_ended(self, process_group: int) -> None:
        self._tell_cleanup(-process_group)

    def _tell_cleanup(self, signed_group: int) -> None:
        assert self._cleanup.stdin
        self._cleanup.stdin.write(f"{signed_group}\n".encode())
