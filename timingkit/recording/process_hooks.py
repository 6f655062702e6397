"""Saves what sinks hold at every kind of normal exit, and gives a forked child files of its own."""

from __future__ import annotations

import atexit
import contextlib
import multiprocessing.util
import os
import signal
import sys
import weakref
from typing import Any, Protocol

from timingkit.model.unpatched import unpatched


class Saver(Protocol):
    def begin_process(self) -> None: ...
    def exclusive(self) -> contextlib.AbstractContextManager[bool]: ...
    def is_writing_here(self) -> bool: ...
    def flush(self, wait: bool = True, settle: bool = False) -> None: ...
    def close(self) -> None: ...


_sleep = unpatched("time", "sleep")
_sinks: weakref.WeakSet[Saver] = weakref.WeakSet()  # an open one is kept alive by its thread
_held_over_fork: list[contextlib.ExitStack] = []


def watch(sink: Saver) -> None:
    _sinks.add(sink)
    multiprocessing.util.register_after_fork(sink, _prepare_worker)
    if _is_worker():
        _prepare_worker(sink)


def settle_all() -> None:
    for sink in list(_sinks):
        sink.flush(settle=True)


def _close_all() -> None:
    for sink in list(_sinks):
        sink.close()


def _prepare_worker(sink: Saver) -> None:
    # multiprocessing workers leave by os._exit, which skips atexit, or by a pool's SIGTERM.
    multiprocessing.util.Finalize(None, sink.close, exitpriority=-100)
    _close_on_sigterm()


def _is_worker() -> bool:
    return multiprocessing.parent_process() is not None or "--multiprocessing-fork" in sys.orig_argv


def _close_on_sigterm() -> None:
    """Save, then die of the signal as before. A thread does it, since the main one may be deep in C code."""
    if sys.platform == "win32" or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        return

    def save_and_die() -> None:
        _close_all()
        os.kill(os.getpid(), signal.SIGTERM)

    def handler(number: int, frame: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        unpatched("_thread", "start_new_thread")(save_and_die, ())
        # The program goes no further, unless the signal came in the middle of a write that it must finish.
        if not any(sink.is_writing_here() for sink in list(_sinks)):
            _sleep(1)

    def listen() -> None:
        while signal.SIGTERM not in read(wakeups, 64) or signal.getsignal(signal.SIGTERM) is not handler:
            pass
        _close_all()
        _sleep(0.2)
        os._exit(128 + signal.SIGTERM)

    with contextlib.suppress(ValueError):  # only the main thread may set handlers
        signal.signal(signal.SIGTERM, handler)
        read = unpatched("os", "read")
        wakeups, waker = os.pipe()
        os.set_blocking(waker, False)
        if (previous := signal.set_wakeup_fd(waker, warn_on_full_buffer=False)) != -1:
            signal.set_wakeup_fd(previous)
        else:
            unpatched("_thread", "start_new_thread")(listen, ())


def _before_fork() -> None:
    # A child forked in the middle of a write would inherit the allocator's locks as held.
    stack = contextlib.ExitStack()
    for sink in list(_sinks):
        stack.enter_context(sink.exclusive())
    _held_over_fork.append(stack)


def _after_fork_in_parent() -> None:
    _held_over_fork.pop().close()


def _after_fork_in_child() -> None:
    _after_fork_in_parent()
    for sink in list(_sinks):  # closed ones too: no child may append to its parent's file
        sink.begin_process()


atexit.register(_close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
