"""Helpers that several test modules share."""

import contextlib
import io
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
from scipy import stats

from timingkit.cli import main

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT.parent / "shared" / "samples"
needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason="there is no folder of sample files beside the checkout"
)


def python(*arguments, check=True, **options):
    result = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def command(*arguments):
    """The exit code, standard output and standard error of `timingkit`, run in this process."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()


def script(folder, source, name="program.py"):
    (folder / name).write_text(textwrap.dedent(source))
    return folder / name


def codes(result):
    return {finding.code for finding in result.findings}


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def assert_share_at_least(flags, target):
    """Fails when so few successes would come once in a thousand tries at the target rate."""
    assert sum(flags) >= stats.binom.ppf(0.001, len(flags), target), f"{sum(flags)} of {len(flags)}"


def assert_share_at_most(flags, target):
    assert_share_at_least([not flag for flag in flags], 1 - target)


def spin(seconds):
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def background(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
            process.kill()
