"""Makes each side pay for its own garbage, and for no one else's."""

from __future__ import annotations

import gc

_FEW_OBJECTS = 20  # so few are the loop's own
_FROZEN_BY_PYTHON = 2000  # 3.12 keeps some hundreds there by itself


class SetAside:
    """Hides the program's objects from the collector.

    A full collection comes less often in proportion to their number, so it costs the same in the long run. But it
    comes as one rare, long pause, which would land on whichever side was running.
    """

    def __enter__(self) -> None:
        self._is_ours = gc.isenabled() and gc.get_freeze_count() < _FROZEN_BY_PYTHON
        if self._is_ours:
            gc.freeze()
            gc.collect()  # instant, and it resets the count that spaces full collections

    def __exit__(self, *exception: object) -> None:
        if self._is_ours:
            gc.unfreeze()


def sweep() -> bool:
    """Whether there was work to do. The count alone misses objects that came from a free list."""
    if not gc.isenabled():
        return False
    are_many = gc.get_count()[0] > _FEW_OBJECTS
    return gc.collect(1) > 0 or are_many
