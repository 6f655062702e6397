"""Makes each side pay for its own garbage, and for no one else's."""

from __future__ import annotations

import gc

_FEW_OBJECTS = 20  # The timing loop itself may make this many.
_FROZEN_BY_PYTHON = 2000  # Python 3.12 freezes some hundreds of objects. More mean that the program froze its own.


class FrozenHeap:
    """Hides the program's objects from the collector.

    A full collection comes less often in proportion to their number, so it costs the same in the long run. But it
    comes as one rare, long pause, which would land on whichever side was running.
    """

    def __enter__(self) -> None:
        self._is_ours = gc.isenabled() and gc.get_freeze_count() < _FROZEN_BY_PYTHON
        if self._is_ours:
            gc.freeze()
            gc.collect()  # This is instant, and resets the count that spaces full collections.

    def __exit__(self, *exception: object) -> None:
        if self._is_ours:
            gc.unfreeze()


def collect_young() -> bool:
    """Collect the two young generations, and say whether there was work to do."""
    if not gc.isenabled():
        return False
    are_many = gc.get_count()[0] > _FEW_OBJECTS
    # The count alone misses objects that came from a free list.
    return gc.collect(1) > 0 or are_many
