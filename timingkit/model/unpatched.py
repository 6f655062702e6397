"""The standard library as it really is, while gevent, eventlet, freezegun or time-machine has replaced parts of it."""

from __future__ import annotations

import _thread
import contextlib
import importlib
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

_LONGEST_WAIT = 30
_turn = [_thread.RLock()]
_importers: list[None] = []  # one entry for each open `safe_imports`, in any thread


def unpatched(module: str, name: str) -> Any:
    """The standard library's own function, even after gevent, eventlet or freezegun has replaced it."""
    frozen = getattr(sys.modules.get("freezegun.api"), f"real_{name}", None) if module == "time" else None
    if frozen is not None:
        return frozen
    patcher = sys.modules.get("eventlet.patcher")
    if patcher and getattr(patcher, "already_patched", None):
        return getattr(patcher.original(module), name)
    monkey = sys.modules.get("gevent.monkey")
    return monkey.get_original(module, name) if monkey else getattr(__import__(module), name)


def real_epoch_time() -> float:
    """`time.time()`, were nobody travelling. time-machine patches it in C, so that no alias escapes."""
    hatch: Any = getattr(sys.modules.get("time_machine"), "escape_hatch", None)
    if hatch and hatch.is_travelling():
        return float(hatch.time.time())
    if hasattr(time, "clock_gettime"):  # which neither freezegun nor a mock of time.time touches
        return time.clock_gettime(time.CLOCK_REALTIME)
    return float(unpatched("time", "time")())


@contextlib.contextmanager
def safe_imports() -> Iterator[None]:
    """For imports on first use, which may come in several threads at once, or in the middle of a freeze.

    NumPy breaks if two threads load it together, and pandas crashes the interpreter if it loads under freezegun's
    classes. So threads take turns, and datetime's real classes are put back for the block.
    """
    turn = _turn[0]
    has_turn = turn.acquire(timeout=_LONGEST_WAIT)  # the holder may be waiting for a module that this thread is loading
    _importers.append(None)
    _set_datetime_classes("real_date", "real_datetime")
    try:
        yield
    finally:
        _importers.pop()
        if not _importers:
            _set_datetime_classes("FakeDate", "FakeDatetime")
        if has_turn:
            turn.release()


def import_safely(module: str) -> Any:
    with safe_imports():
        return importlib.import_module(module)


def _set_datetime_classes(date: str, datetime: str) -> None:
    freezegun = sys.modules.get("freezegun.api")
    if getattr(freezegun, "freeze_factories", None):
        vars(sys.modules["datetime"]).update(date=getattr(freezegun, date), datetime=getattr(freezegun, datetime))


if hasattr(os, "register_at_fork"):  # the thread whose turn it was does not exist in the child
    os.register_at_fork(after_in_child=lambda: _turn.insert(0, type(_turn[0])()))
