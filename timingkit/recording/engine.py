"""Chooses between the C and Python hot paths, and holds the switch that turns both off."""

from __future__ import annotations

import gc
import importlib
import sys
from collections.abc import Callable
from typing import Any

from timingkit.model import record
from timingkit.recording import clocks, forks, innermost, portable, spans
from timingkit.recording.clocks import Clock, SystemClock
from timingkit.recording.nesting import Nesting
from timingkit.recording.platforms import is_set, why_not_c
from timingkit.recording.portable import Destination, Probe
from timingkit.recording.timed_callable import TimedCallable
from timingkit.recording.window import Window as Window


def _load_native() -> tuple[Any, str]:
    """Give the C module, or else the reason that there is none."""
    if reason := why_not_c():
        return None, reason
    try:
        module = importlib.import_module("timingkit.recording._native")
    except ModuleNotFoundError:
        return None, "the C recorder was not built at install, which takes a C compiler and Python's headers"
    except ImportError as error:
        return None, f"the C recorder cannot be loaded: {error}"
    module.configure(clocks.epoch, clocks.follow_the_wall_clock, spans.DONE, forks.same_process, forks.notice)
    if sys.version_info < (3, 12):
        gc.callbacks.append(module.note_collection)
    return module, ""


# On PyPy, as without a GIL, a thread can be interrupted within what is a single step on CPython.
HAS_ATOMIC_STEPS: bool = sys.implementation.name == "cpython" and getattr(sys, "_is_gil_enabled", lambda: True)()
native, WHY_NOT_C = _load_native() if HAS_ATOMIC_STEPS else (None, why_not_c())
if not HAS_ATOMIC_STEPS:
    portable.lock_buffers()
NAME = "C" if native else "Python"
innermost_probe = (native or innermost).innermost_probe
range_of_ends = native.range_of_ends if native else record.range_of_ends
sums_by_code = native.sums_by_code if native else record.sums_by_code


def make_window() -> Window:
    return native.Window() if native else Window()


def make_probe(channel: object, destination: Destination, code: int, clock: Clock, nesting: Nesting) -> Probe:
    if native and isinstance(clock, SystemClock):
        return native.Probe(channel, *destination, code, clock.clock_id, *nesting)  # type: ignore[no-any-return]
    return Probe(channel, destination, code, clock, nesting)


def timed_callable(probe: Probe, wrapped: Callable[..., Any], twin: Callable[..., Any]) -> Any:
    """Time `wrapped`. The result passes for `twin`, which is a real function that does the same more slowly."""
    if isinstance(probe, Probe):
        return TimedCallable(probe, wrapped, twin, probe.inlined(wrapped, twin))
    return native.TimedCallable(probe, wrapped, twin)


def timed_async_function(probe: Probe, wrapped: Callable[..., Any], twin: Callable[..., Any]) -> Any:
    """Do as `timed_callable` does, for a coroutine function. The Python path has nothing quicker than `twin`."""
    if isinstance(probe, Probe):
        return twin
    is_async = True  # The C type takes no keywords.
    return native.TimedCallable(probe, wrapped, twin, is_async)


def with_shortcut(probes: dict[Any, Probe], timed: Callable[..., Any]) -> Any:
    """Wrap `timed` so that it finds a name in `probes` without running any Python."""
    return native.TimedCallable(probes, timed, timed) if native else timed


def uses_cycle_counter() -> bool:
    return bool(native and native.uses_counter())


def _switch(on: bool) -> None:
    portable.enabled = on
    if native:
        native.set_enabled(on)


def disable() -> None:
    """Stop recording in every collector of this process. Timed code runs as before."""
    _switch(False)


def enable() -> None:
    """Record again, after `disable()` or `TIMINGKIT_DISABLE=1`."""
    _switch(True)


_switch(not is_set("TIMINGKIT_DISABLE"))
