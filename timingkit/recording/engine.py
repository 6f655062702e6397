"""Chooses between the C and Python hot paths, and holds the switch that turns both off."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Callable
from typing import Any

from timingkit.recording import portable
from timingkit.recording.clocks import EPOCH_OFFSET, Clock, SystemClock
from timingkit.recording.portable import Probe


def _flag(variable: str) -> bool:
    return os.environ.get(variable, "").strip().lower() not in ("", "0", "false", "no", "off")


def _load_native() -> Any:
    if _flag("TIMINGKIT_PURE_PYTHON") or sys.byteorder != "little":
        return None
    try:
        return importlib.import_module("timingkit.recording._native")
    except ImportError:
        return None


_native = _load_native()
NAME = "C" if _native else "Python"


def make_probe(channel: object, buffer: bytearray, spill: Callable[[], None], code: int, clock: Clock) -> Probe:
    if _native and isinstance(clock, SystemClock):
        return _native.Probe(channel, buffer, spill, code, clock.clock_id)  # type: ignore[no-any-return]
    return portable.probe_type(clock)(channel, buffer, spill, code, clock)


def timed_callable(probe: Probe, wrapped: Callable[..., Any], twin: Callable[..., Any]) -> Any:
    return (portable if isinstance(probe, Probe) else _native).TimedCallable(probe, wrapped, twin)


def with_shortcut(probes: dict[Any, Probe], timed: Callable[..., Any]) -> Any:
    """`timed`, but finding a known name without running any Python."""
    return _native.TimedCallable(probes, timed, timed) if _native else timed


def _switch(on: bool) -> None:
    portable.enabled = on
    if _native:
        _native.configure(on, EPOCH_OFFSET, portable.DONE)


def disable() -> None:
    """Stop recording in every collector of this process. Timed code runs as before."""
    _switch(False)


def enable() -> None:
    """Record again, after `disable()` or `TIMINGKIT_DISABLE=1`."""
    _switch(True)


def is_enabled() -> bool:
    return portable.enabled


_switch(not _flag("TIMINGKIT_DISABLE"))
