"""A worker as the manager sees it: a process, and a pipe in each direction."""

from __future__ import annotations

import contextlib
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from timingkit.model.formatting import duration
from timingkit.recording.clocks import now

_PACKAGE_FILE = str(Path(__file__).parents[2] / "__init__.py")
# A worker takes timingkit from here, since the baseline's environment may have none, or another release.
_START_SCRIPT = f"""
import importlib.util, sys
spec = importlib.util.spec_from_file_location("timingkit", {_PACKAGE_FILE!r})
spec.loader.exec_module(sys.modules.setdefault("timingkit", importlib.util.module_from_spec(spec)))
importlib.import_module("timingkit.driving.revisions.worker").main()
"""
# Variables that begin so would make a worker part of the caller's coverage run, test or recording.
_NOT_INHERITED = ("COV_CORE_", "COVERAGE_PROCESS_", "PYTEST_XDIST_", "PYTEST_CURRENT_TEST", "TIMINGKIT_RUN")
# These are set by judgement.
_SECONDS_TO_EXIT = 10.0  # A worker has this long to tear its fixtures down before it is killed.
_SECONDS_TO_EXIT_IF_INTERRUPTED = 2.0
_POLL_SECONDS = 0.1  # A silent worker is checked for life this often.
_READ_BYTES = 65536  # This is as much as a pipe holds.
_MOST_OUTPUT_BYTES = 50_000  # This holds any traceback, and not all that a talkative benchmark printed before it.


class WorkerLost(Exception):
    """The worker for a `version` died or hung. `output` is what it printed in its last test."""

    def __init__(self, version: str, how: str, output: str) -> None:
        super().__init__(f"The worker for {version} {how}.")
        self.version = version
        self.how = how
        self.output = output


class OutOfTime(Exception):
    """The suite's budget is spent."""


def send_line(descriptor: int, message: dict[str, Any]) -> None:
    unsent = json.dumps(message).encode() + b"\n"
    with contextlib.suppress(BrokenPipeError):  # The next read says why.
        while unsent:
            written = os.write(descriptor, unsent)
            unsent = unsent[written:]


class WorkerProcess:
    """`version` names its code in messages. `python` is its interpreter, or None for this process's own.

    It has hung if it is silent for `timeout` seconds. Nothing waits for it beyond the `deadline`.
    """

    def __init__(
        self, job: dict[str, Any], *, version: str, python: str | None, scratch: Path, timeout: float, deadline: float
    ) -> None:
        self.version = version
        self._timeout = timeout
        self._deadline = deadline
        self._unread = b""
        self._forgotten_bytes = 0
        self._seconds_to_exit = _SECONDS_TO_EXIT
        self._folder = Path(tempfile.mkdtemp(dir=scratch))
        incoming, self._orders = os.pipe()
        self._answers, outgoing = os.pipe()
        with open(self._folder / "log", "wb") as log:
            self._process = subprocess.Popen(
                [python or sys.executable, "-B", "-P", "-c", _START_SCRIPT, str(incoming), str(outgoing)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=(incoming, outgoing),
                cwd=job["folder"],
                env=self._environment(job["seed"]),
                start_new_session=True,
            )
        os.close(incoming)
        os.close(outgoing)

    @property
    def process_group(self) -> int:
        return self._process.pid

    def _environment(self, seed: int) -> dict[str, str]:
        variables = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
        variables.setdefault("PYTHONHASHSEED", str(seed))
        variables["PYTHONDONTWRITEBYTECODE"] = "1"
        variables["TMPDIR"] = str(self._folder)
        if variables.get("TIMINGKIT_PATH"):
            variables["TIMINGKIT_PATH"] = str(self._folder / "run")
        return variables

    def send(self, message: dict[str, Any]) -> None:
        send_line(self._orders, message)

    def receive(self) -> dict[str, Any]:
        began = now()
        while b"\n" not in self._unread:
            if now() > self._deadline:
                raise OutOfTime
            readable, _, _ = select.select([self._answers], [], [], _POLL_SECONDS)
            data = os.read(self._answers, _READ_BYTES) if readable else b""
            if data:
                self._unread += data
            elif (status := self._process.poll()) is not None:
                how = f"of {signal.Signals(-status).name}" if status < 0 else f"with status {status}"
                raise WorkerLost(self.version, f"died {how}", self._output())
            elif now() > began + self._timeout:
                why = f"no answer in {duration(self._timeout)} (see {{timeout}})"
                raise WorkerLost(self.version, f"hung: {why}", self._output())
        line, _, self._unread = self._unread.partition(b"\n")
        return dict(json.loads(line))

    def forget_output(self) -> None:
        self._forgotten_bytes = (self._folder / "log").stat().st_size

    def _output(self) -> str:
        with open(self._folder / "log", "rb") as log:
            log.seek(max(self._forgotten_bytes, log.seek(0, os.SEEK_END) - _MOST_OUTPUT_BYTES))
            return log.read().decode(errors="replace").strip()

    def interrupt(self) -> None:
        self._seconds_to_exit = _SECONDS_TO_EXIT_IF_INTERRUPTED
        self._process.send_signal(signal.SIGINT)

    def ask_to_exit(self) -> None:
        os.close(self._orders)

    def close(self) -> None:
        """Wait for it to exit, kill whatever is left of its process group, and delete its files."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(self._seconds_to_exit)
        with contextlib.suppress(OSError):
            os.killpg(self.process_group, signal.SIGKILL)
        self._process.wait()
        os.close(self._answers)
        shutil.rmtree(self._folder, ignore_errors=True)
