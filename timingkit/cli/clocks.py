"""timingkit clocks."""

from __future__ import annotations

import timeit
from argparse import Namespace

from timingkit.model.formatting import duration
from timingkit.recording import engine
from timingkit.recording.clocks import BUILT_IN

# A read's cost is taken from the quickest of several batches.
_READS_PER_BATCH = 5000
_BATCHES = 7
_MEANINGS = {
    "monotonic": "time passed (the default)",
    "coarse": "time passed, cheaper to read",
    "thread_cpu": "this thread's CPU time",
    "process_cpu": "the whole process's CPU time",
}


def run(arguments: Namespace) -> None:
    print(f"{'clock':<14}{'tick':<10}{'one read':<11}measures")
    for name, clock in BUILT_IN.items():
        cost = min(timeit.repeat(clock.read, number=_READS_PER_BATCH, repeat=_BATCHES)) / _READS_PER_BATCH
        print(f"{name:<14}{duration(clock.tick):<10}{duration(cost, 2):<11}{_MEANINGS[name]}")
    print("\nTicks are measured, not taken on trust. A read's cost is as seen from Python.")
    print(f"Recording uses the {engine.NAME} path.")
    if engine.NAME == "C":
        how = "through the processor's cycle counter" if engine.uses_cycle_counter() else "with clock_gettime"
        print(f"It reads the monotonic clock {how}.")
    else:
        print("The cheaper C path needs Linux, a compiler at install, and TIMINGKIT_PURE_PYTHON unset.")
