"""A scratch folder with the old version in it, and the workers that are launched from there."""

from __future__ import annotations

import contextlib
import json
import os
import random
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from timingkit.driving.revisions.repository import Revision
from timingkit.driving.revisions.trees import Trees, packages_of
from timingkit.model.errors import InputError
from timingkit.model.words import duration
from timingkit.recording.clocks import now

_PACKAGE = str(Path(__file__).parents[2] / "__init__.py")
# A worker takes timingkit from here, since the baseline's environment may have none, or another release.
_START = f"""
import importlib.util, sys
spec = importlib.util.spec_from_file_location("timingkit", {_PACKAGE!r})
spec.loader.exec_module(sys.modules.setdefault("timingkit", importlib.util.module_from_spec(spec)))
importlib.import_module("timingkit.driving.revisions.worker").main()
"""
DEFAULT_TIMEOUT = 60.0
_NOT_INHERITED = ("COV_CORE_", "COVERAGE_PROCESS_", "PYTEST_XDIST_", "PYTEST_CURRENT_TEST", "TIMINGKIT_RUN")
# seconds, for a worker that has finished and for one that is interrupted
_TO_EXIT = 10.0
_TO_GIVE_WAY = 2.0
_LOOK_EVERY = 0.1
_LOG_LINES = 4


class WorkerLost(Exception):
    """Its text says which worker, and how."""


def checked_python(given: str) -> str:
    """From an interpreter, or an environment's folder."""
    python = shutil.which(os.path.join(given, "bin", "python") if os.path.isdir(given) else given)
    check = [python or "", "-c", "import sys; sys.exit(sys.version_info < (3, 11))"]
    if not python or subprocess.run(check, capture_output=True, check=False).returncode:
        raise InputError(f"{given} is not Python 3.11 or later. Name an interpreter, or an environment's folder.")
    return os.path.abspath(python)


class Workshop(contextlib.ExitStack):
    def __init__(self, revision: Revision, python: str | None, timeout: float) -> None:
        super().__init__()
        if os.name != "posix":
            raise InputError("Comparing with a revision needs Linux or macOS.")
        self.revision = revision
        self.python = python and checked_python(python)
        self.timeout = timeout
        self._random = random.Random()

    def __enter__(self) -> Self:
        self.folder = Path(tempfile.mkdtemp(prefix="timingkit-")).resolve()
        program = [sys.executable, "-I", "-S", str(Path(__file__).with_name("janitor.py")), str(self.folder)]
        self._janitor = subprocess.Popen(program, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
        self.callback(self._janitor.communicate)
        self.old = self.folder / "old"
        try:
            self.revision.export(self.old)
        except BaseException:
            self.close()
            raise
        return self

    def trees(self, benchmarks: Sequence[Path]) -> Trees:
        root = self.revision.root
        old_files = (str(each.relative_to(self.old)) for each in self.old.rglob("*.py"))
        return Trees(
            working=str(root),
            old=str(self.old),
            bytecode=str(self.folder / "bytecode"),
            revision=self.revision.name,
            benchmarks=[os.path.relpath(each.resolve(), root) for each in benchmarks],
            ignored=self.revision.ignored(),
            packages=packages_of([(root, self.revision.python_files()), (self.old, old_files)]),
        )

    @contextlib.contextmanager
    def pair(self, job: dict[str, Any]) -> Iterator[tuple[Worker, Worker]]:
        """The baseline's worker, and the working tree's."""
        cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [None]
        job = job | {"core": self._random.choice(cores), "seed": self._random.randrange(1, 2**32)}
        workers: dict[bool, Worker] = {}
        try:
            for is_baseline in self._random.sample([True, False], 2):
                workers[is_baseline] = Worker(self, job, is_baseline)
            yield workers[True], workers[False]
        except BaseException:
            for worker in workers.values():
                worker.interrupt()
            raise
        finally:
            for worker in workers.values():
                worker.release()
            for worker in workers.values():
                worker.close()

    def tell_janitor(self, group: int) -> None:
        assert self._janitor.stdin
        self._janitor.stdin.write(f"{group}\n".encode())


class Worker:
    def __init__(self, workshop: Workshop, job: dict[str, Any], is_baseline: bool) -> None:
        self._workshop = workshop
        self._unread = b""
        self._patience = _TO_EXIT
        self.version = workshop.revision.name if is_baseline else "the working tree"
        self._folder = Path(tempfile.mkdtemp(dir=workshop.folder))
        variables = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
        variables = {"PYTHONHASHSEED": str(job["seed"])} | variables | {"TMPDIR": str(self._folder)}
        if variables.get("TIMINGKIT_PATH"):
            variables["TIMINGKIT_PATH"] = str(self._folder / "run")
        python = workshop.python if is_baseline else None
        incoming, self._orders = os.pipe()
        self._answers, outgoing = os.pipe()
        with open(self._folder / "log", "wb") as log:
            self._process = subprocess.Popen(
                [python or sys.executable, "-B", "-P", "-c", _START, str(incoming), str(outgoing)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=(incoming, outgoing),
                cwd=job["folder"],
                env=variables | {"PYTHONDONTWRITEBYTECODE": "1"},
                start_new_session=True,
            )
        workshop.tell_janitor(self._process.pid)
        for descriptor in (incoming, outgoing):
            os.close(descriptor)
        self.send(job | {"is_baseline": is_baseline, "has_own_python": bool(python)})

    def send(self, message: dict[str, Any]) -> None:
        unsent = json.dumps(message).encode() + b"\n"
        with contextlib.suppress(BrokenPipeError):  # the next `receive` says why
            while unsent:
                unsent = unsent[os.write(self._orders, unsent) :]

    def receive(self) -> dict[str, Any]:
        deadline = now() + self._workshop.timeout
        while b"\n" not in self._unread:
            if select.select([self._answers], [], [], _LOOK_EVERY)[0] and (data := os.read(self._answers, 65536)):
                self._unread += data
            elif (status := self._process.poll()) is not None:
                how = f"of {signal.Signals(-status).name}" if status < 0 else f"with status {status}"
                raise WorkerLost(f"The worker for {self.version} died {how}.{self._last_words()}")
            elif now() > deadline:
                limit = duration(self._workshop.timeout)
                raise WorkerLost(f"The worker for {self.version} hung: no answer in {limit} (see {{timeout}}).")
        line, _, self._unread = self._unread.partition(b"\n")
        return dict(json.loads(line))

    def _last_words(self) -> str:
        lines = [line.strip() for line in (self._folder / "log").read_text(errors="replace").splitlines()]
        last = " ".join([line[:200] for line in lines if line][-_LOG_LINES:])
        return f" Its last output: {last}" if last else ""

    def interrupt(self) -> None:
        self._patience = _TO_GIVE_WAY
        self._process.send_signal(signal.SIGINT)

    def release(self) -> None:
        os.close(self._orders)

    def close(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(self._patience)
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._workshop.tell_janitor(-self._process.pid)
        os.close(self._answers)
        shutil.rmtree(self._folder, ignore_errors=True)
