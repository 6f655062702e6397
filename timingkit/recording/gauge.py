"""Watches a load generator's own use of the processor and its lag, while it has users. It needs no thread."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

from timingkit.events.generator_load import FULL_CORE, NOTABLE_LAG, GeneratorLoad
from timingkit.recording.clocks import BUILT_IN, EPOCH_OFFSET, now

# By judgement, in seconds.
_SPELL = 0.5
_BRIEFEST_SPELL = 0.1
TICK = 0.02
_cpu = BUILT_IN["process_cpu"].read


class GeneratorLoadGauge:
    """`note` is told of each spell in which the process was strained."""

    def __init__(self, note: Callable[[GeneratorLoad], None]) -> None:
        self._note = note
        self._users = set[int]()
        self._loop: Any = None
        self._timer: Any = None
        self._begin_spell()

    def _begin_spell(self) -> None:
        self._began = now()
        self._cpu = _cpu()
        self._late = 0.0
        self._ticks = 0

    def enter(self, user: object) -> None:
        if not self._users:
            self._begin_spell()
        self._users.add(id(user))
        loop = (asyncio := sys.modules.get("asyncio")) and asyncio._get_running_loop()
        if loop and (self._loop is None or not self._loop.is_running()):
            self._loop = loop
            self._timer = loop.call_later(TICK, self._tick, loop, now() + TICK)

    def leave(self, user: object) -> None:
        self._users.discard(id(user))
        if not self._users:
            self.look(_BRIEFEST_SPELL)
            timer = self._timer
            self._loop = None
            self._timer = None
            if timer:
                timer.cancel()

    def _tick(self, loop: Any, due: float) -> None:
        if loop is self._loop:
            self.woke(now() - due)
            self._timer = loop.call_later(TICK, self._tick, loop, now() + TICK)

    def woke(self, late: float) -> None:
        self._late = self._late + max(late, 0.0)
        self._ticks = self._ticks + 1
        self.look()

    def look(self, spell: float = _SPELL) -> None:
        if (seconds := now() - self._began) >= spell:
            lag = self._late / self._ticks if self._ticks else math.nan
            load = GeneratorLoad(self._began + EPOCH_OFFSET, seconds, (_cpu() - self._cpu) / seconds, lag)
            self._begin_spell()
            if load.cpu >= FULL_CORE or lag >= NOTABLE_LAG:
                self._note(load)

    def end_spell(self) -> None:
        self.look(_BRIEFEST_SPELL)
