"""Notices that this process is a forked child, even if the fork ran none of Python's hooks, as uWSGI's do not."""

from __future__ import annotations

import contextlib
import mmap
import os
import sys
from collections.abc import Callable
from typing import Any

from timingkit.recording.ticket_lock import TicketLock

_WIPE_ON_FORK = 18  # Linux's MADV_WIPEONFORK
_PATIENCE = 5.0
_process = os.getpid()
_lock = TicketLock()
listeners: list[Callable[[], None]] = []


class _ByProcessId:
    def __getitem__(self, index: int) -> bool:
        return os.getpid() == _process

    def __setitem__(self, index: int, value: int) -> None:
        pass


def _flag() -> Any:
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            page = mmap.mmap(-1, mmap.PAGESIZE, flags=mmap.MAP_PRIVATE)
            page.madvise(_WIPE_ON_FORK)
            page[0] = 1
            return page
    return _ByProcessId()


same_process = _flag()
"""`same_process[0]` is false from a fork until `notice` has dealt with it. The kernel clears it."""


def notice() -> bool:
    """Tell the listeners of a fork, once. True when what they hold is this process's own."""
    if os.getpid() != _process:
        _lock.run(_tell_listeners, _PATIENCE)
    same_process[0] = is_own = os.getpid() == _process
    return is_own


def _tell_listeners() -> None:
    global _process
    if os.getpid() != _process:
        for listener in listeners:
            listener()
        _process = os.getpid()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=notice)
