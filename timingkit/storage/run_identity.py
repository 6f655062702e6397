"""Decides which run a process belongs to, so that workers share one and separate launches never do."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import time
import zlib

from timingkit.model.unpatched import real_epoch_time

_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, in the flags of /proc/<pid>/stat


def join_run(folder: str) -> str:
    if chosen := os.environ.get("TIMINGKIT_RUN"):
        return re.sub(r"[^\w-]", "_", chosen)[:80]
    run, _, founder = os.environ.get(_variable(folder), "").partition(":")
    if run and founder != str(os.getpid()):
        return run
    return found_run(folder, None if run else _family_run())


def found_run(folder: str, run: str | None = None) -> str:
    """Begin a run, and leave its id in the environment for child processes."""
    run = run or f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime(real_epoch_time()))}-{os.urandom(3).hex()}"
    os.environ[_variable(folder)] = f"{run}:{os.getpid()}"
    return run


def _variable(folder: str) -> str:
    return f"TIMINGKIT_RUN_{zlib.crc32(os.fsencode(folder)):08X}"


def _family_run() -> str | None:
    """One id for the workers of a server whose master never imported us, such as gunicorn without preload."""
    with contextlib.suppress(OSError, ValueError, IndexError):
        if int(_process_status("self")[6]) & _FORKED_WITHOUT_EXEC or "--multiprocessing-fork" in sys.orig_argv:
            parent = os.getppid()
            return f"workers-{parent}-{_process_status(parent)[19]}"  # its start time, since process ids recur
    return None


def _process_status(process: int | str) -> list[str]:
    with open(f"/proc/{process}/stat") as status:
        return status.read().rpartition(")")[2].split()
