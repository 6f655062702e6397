"""Timing a module, a class or a whole program, without editing it. It imports only the standard library."""

from __future__ import annotations

import atexit
import contextlib
import os
from types import ModuleType

from timingkit.api.collector import Collector, default_collector, recorder_of
from timingkit.model.errors import InputError
from timingkit.recording.tracing.scopes import Scope
from timingkit.recording.tracing.tracer import tracer

MATCHED_PREFIX = "matched-"
"""An empty file with this name and a pattern's number says that the pattern matched."""
CALLED_PREFIX = "called-"
"""A file with this name and a process id lists the functions that the process called."""
_MOST_NAMES = 50_000


def time_all_of(target: ModuleType | type, collector: Collector | None) -> None:
    if not isinstance(collector, Collector | None):
        raise InputError(f"collector must be a tk.Collector, but is {collector!r}.")
    tracer.add(Scope.of(target), recorder_of(collector or default_collector()))


def uninstrument(target: ModuleType | type) -> None:
    """Stop timing a module or a class that was given to `tk.instrument`. What was recorded stays."""
    if not (isinstance(target, ModuleType | type) and tracer.remove(Scope.of(target))):
        raise InputError(f"{target!r} is not a module or a class that tk.instrument is timing.")


def time_this_program(patterns: list[str], folder: str) -> None:
    """Each process of `timingkit run --time` begins with this. It leaves in `folder` what the patterns came to."""
    scopes = list(map(Scope, patterns))
    unmatched = dict(zip(scopes, range(len(scopes)), strict=True))
    called: list[str] = []

    def note(name: str, holders: list[Scope]) -> None:
        if len(called) < _MOST_NAMES:
            called.append(name)
        for scope in holders:
            if (number := unmatched.pop(scope, None)) is not None:
                _write(os.path.join(folder, f"{MATCHED_PREFIX}{number}"), "")

    @atexit.register
    def list_the_called() -> None:
        if unmatched:
            _write(os.path.join(folder, f"{CALLED_PREFIX}{os.getpid()}"), "\n".join(called))

    tracer.on_new_function = note
    for scope in scopes:
        tracer.add(scope, recorder_of(default_collector()))


def _write(path: str, text: str) -> None:
    """The folder is gone if this process has outlived the run."""
    with contextlib.suppress(OSError), open(path, "wb") as file:
        file.write(text.encode(errors="backslashreplace"))
